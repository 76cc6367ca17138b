import { Condition } from '../../base/async/condition.ts';
import { JobError } from '../../base/errors.ts';
import { deriveKey } from '../../base/random.ts';
import { EXACT } from '../../mesh/exchange/codec.ts';
import { decodeChunk, MOST_PAYLOAD_BYTES, newChunkFrame, type Chunk } from '../../mesh/exchange/frame.ts';
import { RingAllreduce } from '../../mesh/exchange/ring.ts';
import type { Frame } from '../../mesh/protocol/wire.ts';

const LENGTH_BYTES = 4;

export interface RankPlace {
  readonly run: number;
  readonly rank: number;
  readonly size: number;
}

/**
 * Collective operations on a ring of ranks. All ranks must make the same calls in the same order.
 * Every rank sends as soon as a call begins, and each frame names its call, so a rank that makes
 * another one is found out at once and nobody waits for ever.
 */
export class Collectives {
  private calls = 0;
  private readonly inbox = new Map<number, Chunk[]>();
  private readonly condition = new Condition();

  /** `send` reaches the next rank. */
  constructor(
    readonly place: RankPlace,
    private readonly send: (frame: Frame) => void,
  ) {}

  receive(frame: Uint8Array): void {
    const chunk = decodeChunk(frame);
    if (chunk.generation !== this.place.run) return;
    const held = this.inbox.get(chunk.step) ?? [];
    this.inbox.set(chunk.step, held);
    held.push(chunk);
    this.condition.notify();
  }

  /** In place. Every rank ends with the same bits. */
  async sum(name: string, buffer: Float32Array): Promise<void> {
    const { run: generation, rank, size } = this.place;
    // With fewer elements than ranks, some would have nothing to send.
    const padded =
      buffer.length < size ? Float32Array.from({ length: size }, (_, at) => buffer[at] ?? 0) : buffer;
    const call = this.begin(`${name} of ${buffer.length} values`);
    const ring = new RingAllreduce(
      { buffer: padded, start: 0, end: padded.length, codec: EXACT },
      call.bucket,
      { generation, step: call.step, rank, size },
    );
    ring.start().forEach(this.send);
    await call.finish(
      () => ring.done,
      (chunk) => ring.receive(chunk).forEach(this.send),
    );
    if (padded !== buffer) buffer.set(padded.subarray(0, buffer.length));
  }

  /** Each rank's bytes, by rank. They go round the ring behind their length. */
  async gather(name: string, own: Uint8Array): Promise<Uint8Array[]> {
    const { run: generation, rank, size } = this.place;
    const call = this.begin(name);
    const pass = (hop: number, offset: number, bytes: Uint8Array): void => {
      const { frame, payload } = newChunkFrame(
        { generation, step: call.step, bucket: call.bucket, hop, offset },
        bytes.length,
      );
      payload.set(bytes);
      if (hop < size - 1) this.send(frame);
    };
    pass(0, 0, new Uint8Array(Uint32Array.of(own.length).buffer));
    for (let at = 0; at < own.length; at += MOST_PAYLOAD_BYTES)
      pass(0, LENGTH_BYTES + at, own.subarray(at, at + MOST_PAYLOAD_BYTES));

    // A link that changes from the relay to WebRTC may deliver out of order.
    const parts = Array.from({ length: size - 1 }, () => ({
      length: Infinity,
      received: 0,
      chunks: [] as Chunk[],
    }));
    await call.finish(
      () => parts.every(({ length, received }) => received === length),
      (chunk) => {
        const { hop, offset, payload } = chunk;
        const part = parts[chunk.hop];
        pass(hop + 1, offset, payload);
        if (offset === 0) part.length = new DataView(payload.buffer, payload.byteOffset).getUint32(0, true);
        else part.received += part.chunks[part.chunks.push(chunk) - 1].payload.length;
      },
    );
    return Array.from({ length: size }, (_, other) => {
      if (other === rank) return own;
      const { length, chunks } = parts[(rank - 1 - other + size) % size];
      const bytes = new Uint8Array(length);
      for (const { offset, payload } of chunks) bytes.set(payload, offset - LENGTH_BYTES);
      return bytes;
    });
  }

  private begin(name: string): {
    step: number;
    bucket: number;
    finish(done: () => boolean, take: (chunk: Chunk) => void): Promise<void>;
  } {
    const step = this.calls++;
    const { rank, size } = this.place;
    const bucket = deriveKey(...new TextEncoder().encode(name)) & 0xffff;
    const finish = async (done: () => boolean, take: (chunk: Chunk) => void): Promise<void> => {
      await this.condition.until(() => {
        for (const chunk of this.inbox.get(step)?.splice(0) ?? []) {
          if (chunk.bucket !== bucket)
            throw new JobError(
              `This rank is at ${name}, and rank ${(rank + size - 1) % size} at something else; all ranks must make the same collective calls in the same order.`,
            );
          take(chunk);
        }
        return done();
      });
      this.inbox.delete(step);
    };
    return { step, bucket, finish };
  }
}
