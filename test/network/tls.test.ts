import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { connect } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { MOST_STRANGERS } from '../../node/worker/tls-endpoint.ts';
import { connectHost, createHost, requirePrivateNetwork } from '../../scripts/namespaces.mjs';
import {
  expectWholeRun,
  largestDifference,
  startTraining,
  startWorker,
  tableFile,
  train,
  until,
  withFault,
} from '../support/cli.ts';

const JOB = ['--hidden', 64, '--optimizer', 'sgd', '--batch-size', 32, '--micro-batch', 8, '--epochs', 5];
const REMOTE_PAIR = ['--workers', 0, '--min-workers', 2];
const PORT = 8472;
const data = tableFile(128);
let reference;

async function host() {
  const made = await createHost();
  onTestFinished(() => void made.close());
  return made;
}

async function expectLinks(run, link) {
  expectWholeRun(await run.succeeded(), 20, 640);
  expect(run.done.workers.map((worker) => worker.link)).toEqual([link, link]);
  reference ??= await train(data, ...JOB);
  expect(largestDifference(run.out, reference.out)).toBeLessThan(1e-5);
}

/** The TCP addresses at which one of this test's workers listens. */
function listenersOf({ child }, prefix = []) {
  const [command, ...args] = [...prefix, 'ss', '--listening', '--tcp', '--numeric', '--processes'];
  const lines = execFileSync(command, args, { encoding: 'utf8' }).split('\n');
  return lines
    .filter((line) => line.includes(`pid=${child.pid},`))
    .map((line) => new URL(`tcp://${line.split(/\s+/)[3]}`));
}

const dropInput = (rule) =>
  `nft 'add table inet t; add chain inet t in { type filter hook input priority 0; }; add rule inet t in ${rule} drop'`;
// With sets, since some versions of nft merge two plain comparisons into one that means less.
const ALL_TCP_BUT_CONTROL = `tcp sport != { 0, ${PORT} } tcp dport != { 0, ${PORT} }`;

/** A worker that keeps its invitation back, and so listens until it gets SIGUSR2. */
const startListener = (join, name, where) =>
  startWorker(join, name, [], { ...where, ...withFault('wait relay 0') });

test('workers listen on loopback alone, and strangers, slow ones and a flood change nothing', async () => {
  requirePrivateNetwork();
  const run = startTraining(data, [...JOB, ...REMOTE_PAIR, '--transport', 'tls']);
  const { join } = await run.event('listening');
  const workers = ['a', 'b'].map((name) => startListener(join, name));
  const listeners = await Promise.all(workers.map((worker) => until(() => listenersOf(worker)[0])));
  expect(listeners.map(({ hostname }) => hostname)).toEqual(['127.0.0.1', '127.0.0.1']);

  // Nothing, the start of a handshake, and garbage.
  const openings = [new Uint8Array(0), Uint8Array.of(22, 3, 1, 2, 0, 1), randomBytes(2000)];
  const strangers = listeners.flatMap(({ hostname, port }) =>
    Array.from({ length: 150 }, (_, index) => {
      const socket = connect(Number(port), hostname).on('error', () => socket.destroy());
      onTestFinished(() => void socket.destroy());
      socket.write(openings[index % openings.length]);
      return socket.resume();
    }),
  );
  await until(() => strangers.filter(({ closed }) => !closed).length <= 2 * MOST_STRANGERS);
  for (const { child } of workers) child.kill('SIGUSR2');
  await expectLinks(run, 'tls');
  expect(run.notices()).not.toMatch(/left|removed|relays/);
});

test('a worker has no port open once it is linked, nor under the default transport', async () => {
  for (const flags of [['--transport', 'tls'], []]) {
    const run = startTraining(data, [...JOB, ...REMOTE_PAIR, '--epochs', 1e5, ...flags]);
    const { join } = await run.event('listening');
    const workers = ['a', 'b'].map((name) => startWorker(join, name));
    await run.event('step');
    expect([run, ...workers].map((each) => listenersOf(each).length)).toEqual([1, 0, 0]);
    run.child.kill('SIGKILL');
  }
});

test('a worker on a network listens only at the address from which it reaches the coordinator', async () => {
  const far = await host();
  const address = connectHost(far, 31);
  const run = startTraining(data, [...JOB, ...REMOTE_PAIR, '--transport', 'tls', '--lan', '--host', address]);
  const { join } = await run.event('listening');
  const workers = [startListener(join, 'near'), startListener(join, 'far', far)];
  const listeners = [
    await until(() => listenersOf(workers[0])[0]),
    await until(() => listenersOf(workers[1], far.prefix)[0]),
  ];
  expect(listeners.map(({ hostname }) => hostname)).toEqual([address, '10.77.31.2']);
  for (const { child } of workers) child.kill('SIGUSR2');
  await expectLinks(run, 'tls');
});

test.each([
  ['coordinator', 32],
  ['other device', 33],
])('under --lan, TLS links a local worker though a firewall guards the %s', async (guarded, subnet) => {
  const laptop = await host();
  const device = await host();
  laptop.run(`ip link add eth0 type veth peer name eth0 netns ${device.pid}`);
  for (const [index, each] of [laptop, device].entries())
    each.run(`ip address add 10.77.${subnet}.${index + 1}/24 dev eth0; ip link set eth0 up`);
  laptop.run(`timeout 10 sh -c "until ip link show eth0 | grep -q 'state UP'; do sleep 0.05; done"`);
  const firewall = dropInput(`iifname eth0 tcp flags == syn tcp dport != ${PORT}`);
  (guarded === 'coordinator' ? laptop : device).run(firewall);
  const flags = ['--min-workers', 2, '--transport', 'tls', '--lan', '--port', PORT];
  const run = startTraining(data, [...JOB, ...flags], laptop);
  startWorker((await run.event('listening')).join, 'device', [], device);
  await expectLinks(run, 'tls');
});

test('where TCP is blocked, auto takes WebRTC', async () => {
  const blocked = await host();
  blocked.run(dropInput(ALL_TCP_BUT_CONTROL));
  const flags = ['--workers', 2, '--transport', 'auto', '--port', PORT];
  await expectLinks(startTraining(data, [...JOB, ...flags], blocked), 'webrtc');
});

test('under auto, a TLS link that dies in the middle of a job gives way to WebRTC', async () => {
  const flaky = await host();
  const run = startTraining(data, [...JOB, ...REMOTE_PAIR, '--transport', 'auto', '--port', PORT], flaky);
  const { join } = await run.event('listening');
  startWorker(join, 'a', [], flaky);
  const held = startWorker(join, 'b', [], { ...flaky, ...withFault('wait vote 5') });
  await run.event('step');
  flaky.run(dropInput(ALL_TCP_BUT_CONTROL));
  held.child.kill('SIGUSR2');
  await expectLinks(run, 'webrtc');
});

async function startApart(transport, subnet) {
  const hosts = [await host(), await host()];
  const [address] = hosts.map((each, index) => connectHost(each, subnet + index));
  const flags = ['--transport', transport, '--lan', '--host', address];
  const run = startTraining(data, [...JOB, ...REMOTE_PAIR, ...flags]);
  const { join } = await run.event('listening');
  hosts.forEach((each, index) => startWorker(join, `host-${index}`, [], each));
  return run;
}

test('auto relays between hosts that cannot reach each other', async () => {
  const run = await startApart('auto', 34);
  await expectLinks(run, 'relay');
  expect(run.notices()).toContain('the coordinator relays its gradients');
});

test('tls gives up one of two such hosts, and says what to do', async () => {
  const run = await startApart('tls', 36);
  await run.said(
    /TLS cannot link it to worker "host-\d".*10\.77\.3[67]\.2.*set --transport to auto[^]*Paused/,
  );
  expect(run.all('step')).toEqual([]);
});

test('tls fails a job whose own workers cannot link', async () => {
  const blocked = await host();
  blocked.run(dropInput(ALL_TCP_BUT_CONTROL));
  const run = startTraining(data, [...JOB, '--workers', 2, '--transport', 'tls', '--port', PORT], blocked);
  await run.exited;
  expect([run.status, run.stderr]).toEqual([1, expect.stringContaining('TLS cannot link it to worker')]);
});
