import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { PassThrough } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { generateCertificate } from '../../node/coordinator/address.ts';
import { TlsChannel } from '../../node/worker/tls-channel.ts';
import { hostsOf, MOST_STRANGERS, NodeTlsEndpoint } from '../../node/worker/tls-endpoint.ts';
import { WorkerRegistry } from '../../shared/mesh/coordinator/worker-registry.ts';
import { Link } from '../../shared/mesh/worker/link.ts';
import { newInvitation } from '../../shared/mesh/worker/tls-negotiation.ts';
import { until } from '../support/cli.ts';

const HOST = '127.0.0.1';
const ROUTE = { host: HOST, coordinator: HOST };
const portIn = (invitation) => Buffer.from(invitation).readUInt16LE(2);

/** One end of a link, on real sockets. The test carries its invitations, as the relay would. */
function end({ key, leads, required = true }) {
  const seen = { frames: [], invitations: [], broken: [], unreachable: [], channels: [], webrtc: 0 };
  const open = (events) =>
    new NodeTlsEndpoint(
      { local: HOST, remote: HOST },
      { key, leads, route: ROUTE },
      {
        ...events,
        connected(channel) {
          seen.channels.push(channel);
          events.connected(channel);
        },
      },
    );
  const link = new Link(
    { key, leads, tryWebRtc: () => seen.webrtc++, tls: { required, open } },
    {
      frame: (frame) => seen.frames.push(frame),
      relay(frame) {
        seen.invitations.push(frame);
        seen.onInvitation?.(frame);
      },
      broken: (reason) => seen.broken.push(reason),
      unreachable: (reason) => seen.unreachable.push(reason),
    },
  );
  onTestFinished(() => link.close());
  return Object.assign(seen, { link, port: async () => portIn(await until(() => seen.invitations.at(-1))) });
}

function pair(settings = {}) {
  const key = randomBytes(32);
  return [true, false].map((leads) => end({ key, leads, ...settings }));
}

function carry(from, to) {
  from.onInvitation = (frame) => to.link.receiveInvitation(frame);
  from.invitations.forEach(from.onInvitation);
}

async function expectLinked(...ends) {
  const frames = Array.from(
    { length: 60 },
    (_, index) => new Uint8Array(randomBytes(index % 3 === 0 ? 2 + index : 65_536)),
  );
  for (const each of ends) {
    each.frames.length = 0;
    for (const frame of frames) each.link.send(frame);
  }
  await until(() => ends.every((each) => each.frames.length === frames.length));
  for (const each of ends) {
    expect(each.link.state).toBe('tls');
    expect(each.frames.every((frame, index) => Buffer.compare(frame, frames[index]) === 0)).toBe(true);
  }
}

/** A connection to a port that this test has opened. */
function visit(port, host = HOST) {
  const socket = connect(port, host).resume();
  onTestFinished(() => void socket.destroy());
  socket.on('error', (error) => {
    socket.code = error.code;
  });
  socket.gone = new Promise((resolve) => socket.once('close', () => resolve(socket.code)));
  return socket;
}

async function serve(server) {
  onTestFinished(() => void server.close());
  await once(server.listen(0, HOST), 'listening');
  return server.address().port;
}

test('two ends that both dial agree on one connection, and then close their ports', async () => {
  const [a, b] = pair();
  const ports = [await a.port(), await b.port()];
  expect(await visit(ports[0], '127.0.0.2').gone).toBe('ECONNREFUSED');
  carry(a, b);
  carry(b, a);
  await expectLinked(a, b);
  expect([a, b].map(({ channels, broken, webrtc }) => [channels.length, broken, webrtc])).toEqual(
    Array(2).fill([1, [], 0]),
  );
  for (const port of ports) expect(await visit(port).gone).toBe('ECONNREFUSED');
});

test.each([0, 1])('it is enough that end %i can be reached', async (reached) => {
  const ends = pair();
  carry(ends[reached], ends[1 - reached]);
  await expectLinked(...ends);
});

test('a connection that breaks is reported, and made again', async () => {
  const [a, b] = pair();
  carry(a, b);
  carry(b, a);
  await expectLinked(a, b);
  for (const { link } of [a, b]) link.tick();
  b.channels[0].close();
  await until(() => a.broken.length > 0 && b.broken.length > 0);
  await expectLinked(a, b);
  expect([a.broken.length, b.broken.length]).toEqual([1, 1]);
});

test('strangers, slow ones and a flood get no frame in, and do not keep the peer out', async () => {
  const [a, b] = pair();
  const port = await a.port();
  const garbage = visit(port);
  garbage.write(randomBytes(10_000));
  const guessers = [{}, { pskCallback: () => ({ identity: 'w1', psk: randomBytes(32) }) }].map((options) =>
    once(tls.connect({ port, host: HOST, rejectUnauthorized: false, ...options }), 'error'),
  );
  await Promise.all([garbage.gone, ...guessers]);

  const flood = Array.from({ length: 300 }, () => visit(port));
  // The start of a handshake that never goes on.
  for (const socket of flood.slice(150)) socket.write(Uint8Array.of(22, 3, 1, 2, 0, 1));
  await until(() => flood.filter(({ closed }) => !closed).length <= MOST_STRANGERS);
  expect([a.channels, a.frames]).toEqual([[], []]);

  carry(a, b);
  flood.push(...Array.from({ length: 100 }, () => visit(port)));
  const clock = setInterval(() => b.link.tick(), 1000);
  onTestFinished(() => clearInterval(clock));
  await expectLinked(a, b);
  await Promise.all(flood.map(({ gone }) => gone));
  expect([a.broken, b.broken]).toEqual([[], []]);
});

async function expectNoLink(one, port, cause) {
  one.link.send(Uint8Array.of(1, 2, 3));
  one.link.receiveInvitation(newInvitation(port, 1));
  while (one.unreachable.length === 0) {
    await sleep(50);
    one.link.tick();
  }
  for (let ticks = 0; ticks < 40; ticks++) one.link.tick();
  expect(one).toMatchObject({ channels: [], webrtc: 0, unreachable: [expect.stringMatching(cause)] });
  expect([one.link.state, one.invitations.length]).toEqual(['connecting', 1]);
}

test("required TLS says why it fails: another pair's key, a certificate, its own port, or no answer", async () => {
  const [other] = pair();
  const [wrongKey, mirrored] = pair();
  const [certified, ignored] = pair();
  const impostor = await serve(tls.createServer(await generateCertificate([])));
  const silent = await serve(createServer((socket) => socket.on('error', () => undefined).resume()));
  await Promise.all([
    expectNoLink(wrongKey, await other.port(), /^ERR_SSL/),
    expectNoLink(mirrored, await mirrored.port(), /^ERR_SSL/),
    expectNoLink(certified, impostor, /^DEPTH_ZERO_SELF_SIGNED_CERT/),
    expectNoLink(ignored, silent, /^no answer from 127.0.0.1/),
  ]);
  expect(other.channels).toEqual([]);
});

test('auto turns to WebRTC three ticks after an invitation that leads nowhere, and then to the relay', async () => {
  const [a] = pair({ required: false });
  const port = await a.port();
  for (let ticks = 0; ticks < 20; ticks++) a.link.tick();
  a.link.receiveInvitation(newInvitation(await serve(createServer((socket) => socket.resume())), 1));
  const states = Array.from({ length: 8 }, () => {
    a.link.tick();
    return `${a.webrtc} ${a.link.state}`;
  });
  expect(states).toEqual([...Array(2).fill('0 connecting'), ...Array(5).fill('1 connecting'), '1 relay']);
  expect(await visit(port).gone).toBe('ECONNREFUSED');
});

test('a peer cannot have a worker dial a low port, or dial and listen more than once a tick', () => {
  const dialled = [];
  let opened = 0;
  const open = () => {
    opened++;
    return { dial: (port) => dialled.push(port), close: () => undefined };
  };
  const link = new Link({ tls: { required: true, open } }, {});
  link.receiveInvitation(newInvitation(22, 1));
  link.receiveInvitation(newInvitation(4000, 1).subarray(0, 5));
  for (let port = 5000; port < 5100; port++) link.receiveInvitation(newInvitation(port, 1));
  for (let number = 2; number <= 100; number++) link.receiveInvitation(newInvitation(6000 + number, number));
  expect([opened, dialled]).toEqual([1, [5000]]);
  link.tick();
  expect([opened, dialled]).toEqual([2, [5000, 6100]]);
});

test('loopback stands for the machine of the coordinator', () => {
  const coordinator = '10.0.0.1';
  const local = { local: HOST, remote: HOST };
  const remote = { local: '10.0.0.2', remote: coordinator };
  expect(hostsOf(local, ROUTE)).toEqual({ listen: HOST, dial: HOST });
  expect(hostsOf(local, { host: '10.0.0.2', coordinator })).toEqual({
    listen: coordinator,
    dial: '10.0.0.2',
  });
  expect(hostsOf(remote, ROUTE)).toEqual({ listen: '10.0.0.2', dial: coordinator });
  expect(hostsOf(remote, { host: '10.0.0.3', coordinator })).toEqual({
    listen: '10.0.0.2',
    dial: '10.0.0.3',
  });
});

test.each([0, 65_537])(
  'frames are read however the bytes are cut, and a length of %i ends the channel',
  async (length) => {
    const stream = new PassThrough();
    const frames = [];
    const failed = new Promise((resolve) =>
      new TlsChannel(stream).start({
        opened: () => undefined,
        frame: (frame) => frames.push([...frame]),
        failed: resolve,
      }),
    );
    for (const byte of [2, 0, 0, 0, 7, 8]) stream.write(Uint8Array.of(byte));
    stream.write(
      Uint8Array.of(1, 0, 0, 0, 9, ...new Uint8Array(Uint32Array.of(length).buffer), 1, 0, 0, 0, 5),
    );
    expect(await failed).toMatch(/empty or too large/);
    expect(frames).toEqual([[7, 8], [9]]);
  },
);

test('the coordinator offers TLS only to a pair that has it, and only for the job that asks', () => {
  const registry = new WorkerRegistry(() => randomBytes(32));
  for (const id of [1, 2, 3])
    registry.join({ id, runtime: 'node', features: id < 3 ? ['tls'] : undefined }, { host: `10.0.0.${id}` });
  const told = (effects) =>
    effects.flatMap(({ id, messages }) =>
      messages.map(({ type, tls }) => [id, type, tls?.route.host ?? ''].join(' ').trim()),
    );
  const link = (between, transport) => told(registry.command({ type: 'link', between, transport }));
  const complain = (peer) =>
    registry.receive(1, { type: 'link-failed', peer, reason: '', unreachable: true });

  expect(link([1, 2])).toEqual(['1 link', '2 link']);
  expect(link([1, 2], 'tls')).toEqual(['1 unlink', '1 link 10.0.0.2', '2 unlink', '2 link 10.0.0.1']);
  expect(link([2, 1], 'tls')).toEqual([]);
  expect(link([1, 3], 'tls')).toEqual(['1 link', '3 link']);
  expect([complain(2).length, complain(3).length]).toEqual([1, 0]);
  expect(told(registry.release())).toEqual([
    '1 job-over',
    '1 unlink',
    '2 job-over',
    '2 unlink',
    '3 job-over',
  ]);
});
