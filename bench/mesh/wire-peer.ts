/**
 * Two processes that take turns at a raw stream and at our allreduce of an `mlp` gradient. Usage: `tls`,
 * or WebRTC's MTU. Prints both rates, in bytes a second each way, and the milliseconds of processor
 * time that one process spends on a megabyte of allreduce.
 */
import { fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { NodeTlsEndpoint } from '../../node/worker/tls-endpoint.ts';
import { Exchange } from '../../shared/mesh/exchange/exchange.ts';
import { decodeChunk, MOST_FRAME_BYTES, type Chunk } from '../../shared/mesh/exchange/frame.ts';
import { schemeFor } from '../../shared/mesh/exchange/schemes.ts';
import type { TrainingSpec } from '../../shared/mesh/protocol/spec.ts';
import type { Channel } from '../../shared/mesh/worker/channel.ts';
import { Link } from '../../shared/mesh/worker/link.ts';
import { interleaved } from '../setting.ts';
import { asChannel, describe, newConnection } from './channel.ts';

const ROUNDS = 9;
const GRADIENTS = 8;
const KEY = new Uint8Array(32);
const HOST = '127.0.0.1';
const weightShapes = [[784, 512], [512], [512, 256], [256], [256, 10], [10]];
const sums = new Float32Array(535_820);
const leads = !process.send;
const other = leads ? fork(import.meta.filename, process.argv.slice(2)) : process;
const vanish = (): void => void process.kill(process.pid, 'SIGKILL');
const ignore = (): void => undefined;
other.on('disconnect', vanish);

async function openWebRtc(): Promise<Channel[]> {
  const connection = newConnection(Number(process.argv[2]));
  const channels: RTCDataChannel[] = leads
    ? ['raw', 'ring'].map((label) => connection.createDataChannel(label))
    : [];
  connection.ondatachannel = ({ channel }) => channels.push(channel);
  // The offer names no candidate, so that the leader's checks are the first.
  if (leads) other.send?.((await connection.createOffer()) as object);
  const [description] = (await once(other, 'message')) as [{ type: 'offer' | 'answer'; sdp: string }];
  await connection.setRemoteDescription(description);
  if (!leads) other.send?.(await describe(connection));
  while (channels.filter(({ readyState }) => readyState === 'open').length < 2)
    await new Promise(setImmediate);
  return channels.sort((a, b) => a.label.localeCompare(b.label)).map(asChannel);
}

/** The leader listens, and the other dials. That one has its channel only once the leader has sent on it. */
function openTls(): Promise<Channel> {
  return new Promise((connected) => {
    const endpoint = new NodeTlsEndpoint(
      { local: HOST, remote: HOST },
      { key: KEY, leads, route: { host: HOST, coordinator: HOST } },
      { listening: (port) => leads && other.send?.(port), connected },
    );
    if (!leads) other.once('message', (port: number) => endpoint.dial(port));
  });
}

const dataChannels = process.argv[2] === 'tls' ? [] : await openWebRtc();
const raw = dataChannels.at(0) ?? (await openTls());
const arrivals = new EventEmitter();
let rawFrames = 0;
let step = 0;
raw.start({
  opened: ignore,
  drained: ignore,
  failed: vanish,
  frame() {
    rawFrames++;
    arrivals.emit('raw');
  },
});

/** One unbroken stream in each direction. */
async function stream(): Promise<void> {
  const frames = Math.round((GRADIENTS * sums.byteLength) / MOST_FRAME_BYTES);
  const frame = new Uint8Array(MOST_FRAME_BYTES);
  for (let sent = 0; sent < frames; sent++) raw.send(frame);
  while (rawFrames < frames) await once(arrivals, 'raw');
  rawFrames -= frames;
}

const chunks: Chunk[] = [];
const link = new Link(
  { key: KEY, leads, tryWebRtc: ignore },
  {
    frame: (frame) => arrivals.emit('chunk', chunks.push(decodeChunk(frame))),
    relay: vanish,
    broken: vanish,
    unreachable: vanish,
  },
);
const { phases } = schemeFor({ compression: 'none', weightShapes } as TrainingSpec, sums);

async function allreduce(): Promise<void> {
  for (const end = step + GRADIENTS; step < end; step++) {
    const exchange = new Exchange(phases, { generation: 0, step, rank: Number(leads), size: 2 });
    for (let frames = exchange.sumsFinalFrom(0); ;) {
      for (const frame of frames) link.send(frame);
      if (exchange.done) break;
      if (chunks.length === 0) await once(arrivals, 'chunk');
      frames = exchange.receive(chunks.splice(0, 1)[0]);
    }
  }
}

const rateOf = (work: () => Promise<void>) => async (): Promise<number> => {
  const start = performance.now();
  await work();
  return (1000 * GRADIENTS * sums.byteLength) / (performance.now() - start);
};
await stream();
link.attach(dataChannels.at(1) ?? (await openTls()));
const rates = await interleaved(ROUNDS, { allreduce: rateOf(allreduce), raw: rateOf(stream) });
const before = process.cpuUsage();
for (let round = 0; round < ROUNDS; round++) await allreduce();
const { user, system } = process.cpuUsage(before);
const cost = (1000 * (user + system)) / (ROUNDS * GRADIENTS * sums.byteLength);
if (leads)
  process.stdout.write(JSON.stringify({ ...rates, cost }), () => setTimeout(() => process.exit(), 200));
