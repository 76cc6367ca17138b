import { once } from 'node:events';
import { get } from 'node:http';
import { decode, encode } from '@msgpack/msgpack';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { generateCertificate } from '../../node/coordinator/address.ts';
import { encodeProgram } from '../../shared/compiler/program/codec.ts';
import { encodeRows } from '../../shared/data/rows/rows.ts';
import {
  expectWholeRun,
  largestDifference,
  start,
  startTraining,
  startWorker,
  tableFile,
  train,
  until,
  writeScratch,
} from '../support/cli.ts';

const JOB = ['--hidden', 8, '--optimizer', 'sgd', '--batch-size', 32, '--micro-batch', 8, '--epochs', 10];
const HELLO = { type: 'hello', version: 1, name: 'guest', runtime: 'node', localKey: null };

async function statusOf(url, headers = {}) {
  const [response] = await once(get(url, { headers }), 'response');
  response.resume();
  return response.statusCode;
}

/** A bare client of one of the coordinator's sockets. `status` is 101 if it was let in. */
async function connect(url, headers = {}) {
  const socket = new WebSocket(url.replace('http', 'ws'), { headers }).on('error', () => undefined);
  onTestFinished(() => socket.terminate());
  const client = { socket, messages: [], closed: new Promise((resolve) => socket.on('close', resolve)) };
  socket.on('message', (data, binary) =>
    client.messages.push(...(binary ? decode(data) : [JSON.parse(data)])),
  );
  client.say = (...messages) => socket.send(encode(messages));
  client.hear = (test) => until(() => client.messages.find(test));
  client.status = await new Promise((resolve) =>
    socket
      .on('open', () => resolve(101))
      .on('unexpected-response', (_, response) => resolve(response.statusCode)),
  );
  return client;
}

test('every route checks its token, the host and the origin, and bad packets harm no job', async () => {
  const data = tableFile(128);
  const run = startTraining(data, [...JOB, '--min-workers', 2]);
  const { join, admin } = await run.event('listening');
  const { origin } = new URL(join);
  const wrong = `${origin}/${'0'.repeat(32)}/`;

  for (const base of [`${origin}/`, wrong]) {
    for (const route of ['', 'index.html', 'status']) expect(await statusOf(base + route)).toBe(403);
    for (const route of ['control', 'watch', 'peerjs', 'jobs'])
      expect((await connect(base + route)).status).toBe(403);
  }
  expect([await statusOf(join), await statusOf(join.slice(0, -1)), await statusOf(`${admin}status`)]).toEqual(
    [200, 308, 200],
  );
  expect([await statusOf(`${join}status`), (await fetch(`${join}stop`, { method: 'POST' })).status]).toEqual([
    403, 403,
  ]);
  expect([(await connect(`${join}jobs`)).status, await statusOf(`${admin}stop`)]).toEqual([403, 405]);
  expect(await statusOf(`${join}..%2Fnode%2Fgradmesh.cjs`)).toBe(404);
  expect(await statusOf(join, { Host: 'rebound.example' })).toBe(403);
  expect((await connect(`${join}control`, { Origin: 'http://other.example' })).status).toBe(403);

  const refusalOf = async (...packets) => {
    const client = await connect(`${join}control`);
    for (const packet of packets) client.socket.send(packet);
    await client.closed;
    return client.messages.find(({ type }) => type === 'goodbye')?.error;
  };
  expect(await refusalOf(encode([{ ...HELLO, version: 2, novelty: 1 }]))).toMatch(
    /version 2 of the protocol.*version 1/,
  );
  expect(await refusalOf(Uint8Array.of(0xc1))).toMatch(/malformed/);
  expect(await refusalOf(encode([{ type: 'beat', computing: null }]))).toMatch(/hello first/);
  expect(await refusalOf(new Uint8Array(5000))).toMatch(/too large/);
  expect(await refusalOf(encode([HELLO]), encode([{ type: 'vote', step: 'x' }]))).toMatch(/malformed/);
  expect(
    await refusalOf(encode([HELLO]), encode(Array(45_000).fill({ type: 'beat', computing: null }))),
  ).toMatch(/too many messages/);
  await refusalOf(encode([HELLO]), new Uint8Array(20 * 2 ** 20));
  await run.said(/"guest" left: it sent a packet that is too large/);

  const member = await connect(`${join}control`);
  member.say(HELLO);
  const { id, secret } = await member.hear(({ type }) => type === 'welcome');
  const signalling = (peer) => connect(`${join}peerjs?key=peerjs&id=${peer}&token=${secret}`);
  expect((await signalling('w1')).status).toBe(403);
  const own = await signalling(`w${id}`);
  await own.hear(({ type }) => type === 'OPEN');
  own.socket.send(JSON.stringify({ type: 'OFFER', dst: 'w1', payload: { type: 'media' } }));
  await own.closed;
  member.socket.close();

  startWorker(join, 'friend');
  expectWholeRun(await run.succeeded(), 40, 1280);
  expect(largestDifference(run.out, (await train(data, ...JOB)).out)).toBeLessThan(1e-5);
});

test('a worker refuses a Program with an unknown op or a huge allocation, and takes the next job', async () => {
  const mesh = start(['coordinator', '--json', '--workers', 1]);
  const { admin } = await mesh.event('listening');
  const floats = (...shape) => ({ shape, dtype: 'float32' });
  const programOf = (values, nodes) => ({
    ...{ version: 1, rows: 1, values, nodes, parameters: [], constants: [] },
    inputs: [{ name: 'x', value: 0 }],
    outputs: [{ name: 'y', value: values.length - 1 }],
  });
  const node = (op, inputs, output, attributes = {}) => ({ op, inputs, attributes, outputs: [output] });
  const giants = [1, 2, 3, 4, 5].map((value) =>
    node('PadV2', { x: 0 }, value, { paddings: [[0, 2 ** 28 - 1]], constantValue: value }),
  );
  const programs = [
    [/no op "Eval"/, programOf([floats(1), floats(1)], [node('Eval', { x: 0 }, 1)])],
    [
      /larger than \d+ elements/,
      programOf([floats(1), floats(2 ** 20, 2 ** 20)], [node('Exp', { x: 0 }, 1)]),
    ],
    [
      /more memory/,
      programOf(
        [floats(1), ...Array(6).fill(floats(2 ** 28))],
        [...giants, node('Einsum', { 0: 1, 1: 2, 2: 3, 3: 4, 4: 5 }, 6)],
      ),
    ],
  ];
  const submitter = await connect(`${admin}jobs`);
  submitter.say({ type: 'hello', version: 1, title: 'bad Programs' });
  const { member } = await submitter.hear(({ type }) => type === 'joined');
  const probe = {
    parameters: new Uint8Array(),
    arrow: encodeRows([{ ...floats(1, 1), data: new Float32Array(1) }]),
    key: 0,
    position: 0,
  };
  for (const [id, [pattern, program]] of programs.entries()) {
    const spec = {
      id,
      training: null,
      inference: encodeProgram(program),
      probe,
      parallelism: 1,
      profile: false,
    };
    submitter.say({ type: 'send', id: member.id, messages: [{ type: 'job', spec }] });
    const { message } = await submitter.hear((event) => event.message?.job === id);
    expect(message).toMatchObject({ type: 'failed', reason: expect.stringMatching(pattern) });
  }
  submitter.socket.close();
  expectWholeRun(await train(tableFile(128), ...JOB, '--mesh', admin), 40, 1280);
});

test('--lan serves HTTPS with a QR code, and a worker pins the certificate from the link', async () => {
  const run = start([
    'train',
    tableFile(128),
    ...JOB,
    '--out',
    'pinned',
    '--lan',
    '--host',
    '127.0.0.1',
    '--min-workers',
    2,
  ]);
  await run.said(/[▀▄█ ]{40}\n/);
  const [link] = /https:\S+#sha256=\S+/.exec(run.stdout);
  const impostor = await startWorker(link.replace(/=.../, '=AAA'), 'a').exited;
  expect([impostor.status, impostor.stderr]).toEqual([
    2,
    expect.stringMatching(/certificate is not the one that the link names/),
  ]);
  expect((await startWorker(link.split('#')[0], 'b').exited).stderr).toMatch(/self.signed/);
  startWorker(link, 'c');
  expect((await run.succeeded()).stdout).toMatch(/c +wasm +webrtc/);
});

test("--cert serves the user's own certificate", async () => {
  const { cert, key } = await generateCertificate('127.0.0.1');
  const certFile = writeScratch('cert.pem', cert);
  const keyFile = writeScratch('key.pem', key);
  const run = startTraining(tableFile(128), [...JOB, '--cert', certFile, '--key', keyFile, '--workers', 0]);
  const [unpinned] = (await run.event('listening')).join.split('#');
  startWorker(unpinned, 'trusting', [], { env: { NODE_EXTRA_CA_CERTS: certFile } });
  expectWholeRun(await run.succeeded(), 40, 1280);
});
