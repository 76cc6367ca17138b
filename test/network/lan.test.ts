import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ARRIVAL_SECONDS } from '../../node/cli/lan-advice.ts';
import { startOwnMesh } from '../../node/cli/own-mesh.ts';
import { connectHost, createHost } from '../../scripts/namespaces.mjs';
import { start, startWorker } from '../support/cli.ts';

async function host() {
  const made = await createHost();
  onTestFinished(() => void made.close());
  return made;
}

test('--lan offers the address that another host reaches, lists the rest, and sends nothing to find out', async () => {
  const laptop = await host();
  for (const [name, subnet] of [
    ['docker0', 21],
    ['wg0', 22],
    ['eth1', 23],
  ])
    laptop.run(`ip link add ${name} type veth peer name end-${subnet}
      ip address add 10.77.${subnet}.2/24 dev ${name}
      ip link set ${name} up; ip link set end-${subnet} up
      timeout 10 sh -c "until ip link show ${name} | grep -q 'state UP'; do sleep 0.05; done"`);
  connectHost(laptop, 20);
  laptop.run(`nft 'add table inet t; add chain inet t out { type filter hook output priority 0; };
    add rule inet t out meta l4proto { tcp, udp, icmp } counter'`);
  const run = start(['coordinator', '--lan'], laptop);
  await run.said(/Submit jobs/);
  expect(laptop.run('nft list ruleset')).toContain('packets 0');
  const [, join] = /Watch or join: +(\S+)/.exec(run.stdout);
  expect(new URL(join).hostname).toBe('10.77.20.2');
  expect([...run.stdout.matchAll(/^ {2}(.*): +(https\S+)/gm)].map((match) => match.slice(1))).toEqual([
    ['eth1 (network)', join.replace('.20.2:', '.23.2:')],
    ['wg0 (VPN)', join.replace('.20.2:', '.22.2:')],
    ['docker0 (virtual)', join.replace('.20.2:', '.21.2:')],
  ]);
  await startWorker(join, 'guest').said(/Connected/);
});

test.each([
  ['only this machine has connected', false, 11],
  ['another device has connected', true, 12],
])('the firewall is named only if nobody arrives: %s', async (_, arrives, subnet) => {
  const phone = await host();
  const address = connectHost(phone, subnet);
  const notices = [];
  let link;
  const terminal = {
    json: true,
    say: () => undefined,
    notice: (text) => notices.push(text),
    event: ({ join }) => {
      link = new URL(join);
    },
  };
  const flags = { lan: true, port: 0, workers: 0, backend: 'wasm' };
  const mesh = await startOwnMesh(flags, terminal, {
    standing: true,
    isSpare: () => false,
    fail: expect.fail,
  });
  onTestFinished(() => mesh.close());
  vi.useFakeTimers({ toFake: ['setTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  mesh.announce();

  // The server closes what is not TLS, which shows that it has seen the connection.
  await once(connect(Number(link.port), address).end('hello\n').resume(), 'close');
  const knock = `require('net').connect(${link.port}, '${address}').end('hello\\n').resume()`;
  const [command, ...args] = [...phone.prefix, process.execPath, '-e', knock];
  if (arrives) await promisify(execFile)(command, args);
  expect(notices).toEqual([]);
  vi.advanceTimersByTime(1000 * ARRIVAL_SECONDS);
  expect(notices).toEqual(arrives ? [] : [expect.stringContaining(`open TCP port ${link.port}`)]);
});
