/**
 * Two processes on one WebRTC connection, taking turns at a raw stream and at our allreduce of an
 * `mlp` gradient. Usage: MTU. Prints both rates, in bytes a second each way.
 */
import { fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { Exchange } from '../../shared/mesh/exchange/exchange.ts';
import { decodeChunk, MOST_FRAME_BYTES, type Chunk } from '../../shared/mesh/exchange/frame.ts';
import { schemeFor } from '../../shared/mesh/exchange/schemes.ts';
import type { TrainingSpec } from '../../shared/mesh/protocol/spec.ts';
import { BUFFERED_BYTES, Link } from '../../shared/mesh/worker/link.ts';
import { interleaved } from '../setting.ts';
import { asPeerConnection, describe, newConnection } from './channel.ts';

const ROUNDS = 9;
const GRADIENTS = 8;
const weightShapes = [[784, 512], [512], [512, 256], [256], [256, 10], [10]];
const sums = new Float32Array(535_820);
const leads = !process.send;
const other = leads ? fork(import.meta.filename, process.argv.slice(2)) : process;
const vanish = (): void => void process.kill(process.pid, 'SIGKILL');
other.on('disconnect', vanish);

async function openChannels(): Promise<RTCDataChannel[]> {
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
  return channels.sort((a, b) => a.label.localeCompare(b.label));
}

const [raw, ring] = await openChannels();
const arrivals = new EventEmitter();
let rawFrames = 0;
let step = 0;
raw.onmessage = (): boolean => {
  rawFrames++;
  return arrivals.emit('raw', rawFrames);
};

/** One unbroken stream in each direction. */
async function stream(): Promise<void> {
  const frames = Math.round((GRADIENTS * sums.byteLength) / MOST_FRAME_BYTES);
  const frame = new Uint8Array(MOST_FRAME_BYTES);
  for (let sent = 0; sent < frames; sent++) raw.send(frame);
  while (rawFrames < frames) await once(arrivals, 'raw');
  rawFrames -= frames;
}

const chunks: Chunk[] = [];
const link = new Link(new Uint8Array(32), BUFFERED_BYTES.node, {
  frame: (frame) => arrivals.emit('chunk', chunks.push(decodeChunk(frame))),
  relay: vanish,
  broken: vanish,
  dial: leads ? (): void => undefined : undefined,
});
const adapter = asPeerConnection(ring);
link.attach(adapter);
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
adapter.emit('open');
const rates = await interleaved(ROUNDS, { allreduce: rateOf(allreduce), raw: rateOf(stream) });
if (leads) process.stdout.write(JSON.stringify(rates), () => setTimeout(() => process.exit(), 200));
