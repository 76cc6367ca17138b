import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { launchChromium } from '../../scripts/chromium.mjs';
import { formatCount, formatRate } from '../../shared/base/format.ts';
import { MOST_FRAME_BYTES } from '../../shared/mesh/exchange/frame.ts';
import { BUFFERED_BYTES } from '../../shared/mesh/worker/channel.ts';
import { runScript } from '../command.ts';
import { interleaved, percent, terminal } from '../setting.ts';
import { describe, newConnection } from './channel.ts';

export async function allreduceRate(): Promise<void> {
  const rows = [
    ['Node to Node, each way at once', 'raw channel', 'allreduce', 'share', 'processor time a megabyte'],
  ];
  for (const [name, link] of [
    ['WebRTC, packets of 1280 bytes', 1280],
    ['WebRTC, packets of 4000 bytes (loopback)', 4000],
    ['TLS', 'tls'],
  ] as const) {
    const { raw, allreduce, cost } = JSON.parse(await runScript('mesh/wire-peer.ts', [link])) as Record<
      string,
      number
    >;
    rows.push([
      name,
      formatRate(raw),
      formatRate(allreduce),
      percent(allreduce / raw),
      `${cost.toFixed(1)} ms`,
    ]);
  }
  terminal.table(rows);
}

interface Sending {
  readonly frameBytes: number;
  readonly bufferedBytes: number;
  readonly channels: number;
}

/** Runs in the page, so it is text: it answers, and then sends on every channel as fast as pacing allows. */
const sender = (offer: unknown, { frameBytes, bufferedBytes }: Sending): string => `(async () => {
  const connection = (globalThis.kept = new RTCPeerConnection());
  const frame = new Uint8Array(${frameBytes});
  connection.ondatachannel = ({ channel }) => {
    channel.bufferedAmountLowThreshold = ${bufferedBytes / 4};
    (channel.onbufferedamountlow = () => { while (channel.bufferedAmount < ${bufferedBytes}) channel.send(frame); })();
  };
  await connection.setRemoteDescription(${JSON.stringify(offer)});
  await connection.setLocalDescription();
  while (connection.iceGatheringState !== 'complete') await new Promise((resolve) => setTimeout(resolve, 20));
  return connection.localDescription.toJSON();
})()`;

/** Busy processor time in seconds, and the UDP datagrams sent in this network namespace. */
function counters(): [seconds: number, datagrams: number] {
  const [user, nice, system, , , irq, softIrq] = readFileSync('/proc/stat', 'utf8')
    .split(/\s+/)
    .slice(1)
    .map(Number);
  const datagrams = /^Udp: \d+ \d+ \d+ (\d+)/m.exec(readFileSync('/proc/net/snmp', 'utf8'))?.[1];
  return [(user + nice + system + irq + softIrq) / 100, Number(datagrams)];
}

export async function chromiumRate(): Promise<void> {
  const browser = await launchChromium();
  const page = await browser.newPage();
  await page.route('**', (route) => route.fulfill({ body: '' }));
  await page.goto('http://localhost/');
  // A browser that has just started is busy with itself.
  await sleep(3000);
  const costs = new Map<string, string[]>();
  const measure = (name: string, sending: Sending) => async (): Promise<number> => {
    const connection = newConnection();
    const channels = Array.from({ length: sending.channels }, (_, index) =>
      connection.createDataChannel(String(index)),
    );
    let bytes = 0;
    for (const channel of channels)
      channel.onmessage = (): number => {
        bytes += sending.frameBytes;
        return bytes;
      };
    await connection.setRemoteDescription(await page.evaluate(sender(await describe(connection), sending)));
    await once(channels[0], 'message');
    await sleep(300);
    const start = performance.now();
    const before = counters();
    const from = bytes;
    await sleep(1200);
    const seconds = (performance.now() - start) / 1000;
    const [busy, datagrams] = counters().map((value, index) => (value - before[index]) / seconds);
    costs.set(name, [formatCount(datagrams), busy.toFixed(1)]);
    const rate = (bytes - from) / seconds;
    connection.close();
    await page.evaluate('kept.close()');
    return rate;
  };
  const usual = { frameBytes: MOST_FRAME_BYTES, bufferedBytes: BUFFERED_BYTES.browser, channels: 1 };
  const trials = Object.entries({
    'as a tab sends: frames of 64 KiB, one buffered, one channel': {},
    'frames of 16 KiB': { frameBytes: 16384 },
    'frames of 256 KiB': { frameBytes: 262144 },
    '1 MiB buffered': { bufferedBytes: 2 ** 20 },
    '4 MiB buffered': { bufferedBytes: 2 ** 22 },
    'four channels': { channels: 4 },
  }).map(([name, change]) => [name, measure(name, { ...usual, ...change })] as const);
  const rates = await interleaved(3, Object.fromEntries(trials));
  await browser.close();
  terminal.table([
    ['Chromium to Node', 'rate', 'datagrams a second', 'cores busy'],
    ...Object.entries(rates).map(([name, rate]) => [name, formatRate(rate), ...(costs.get(name) ?? [])]),
  ]);
}
