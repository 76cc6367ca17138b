import { shareOf } from '../../base/share.ts';
import type { AttemptId } from '../protocol/messages.ts';
import { ProtocolError, type Frame } from '../protocol/wire.ts';
import type { Codec } from './codec.ts';
import { newChunkFrame, type Chunk } from './frame.ts';

export interface RingPlace extends AttemptId {
  readonly rank: number;
  readonly size: number;
}

/** A range of a buffer that is reduced on its own. */
export interface Bucket {
  readonly buffer: Float32Array;
  readonly start: number;
  readonly end: number;
  readonly codec: Codec;
}

function addInto(target: Float32Array, values: Float32Array): void {
  for (let index = 0; index < target.length; index++) target[index] += values[index];
}

/**
 * One rank's part in summing a bucket in place. It does no I/O: chunks from the previous rank go
 * in, and frames for the next rank come out.
 *
 * The bucket is cut into one segment a rank. For `size - 1` hops (reduce-scatter) each rank adds
 * its share to the chunks passing through; for as many more (all-gather) the totals go round.
 * A chunk moves on as soon as it arrives, so the hops overlap. The rank that completes a total
 * encodes it once and adopts the decoded value, and the others forward those bytes, so all ranks
 * end with the same bits.
 */
export class RingAllreduce {
  private readonly arrived = new Set<number>();
  private readonly expected: number;

  constructor(
    private readonly bucket: Bucket,
    private readonly index: number,
    private readonly place: RingPlace,
  ) {
    const hops = Array.from(
      { length: 2 * (place.size - 1) },
      (_, hop) => this.offsets(this.incoming(hop)).length,
    );
    this.expected = hops.reduce((total, chunks) => total + chunks, 0);
  }

  get done(): boolean {
    return this.arrived.size === this.expected;
  }

  /** Call once the bucket holds this rank's own sums, and before `receive`. */
  start(): Frame[] {
    if (this.place.size === 1) return [];
    const own = this.segment(this.place.rank);
    return this.offsets(own).map((offset) => this.encode(0, offset, this.valuesAt(offset, own)).frame);
  }

  receive({ hop, offset, payload }: Chunk): Frame[] {
    const { codec, buffer } = this.bucket;
    const lastAddingHop = this.place.size - 2;
    const segment = this.incoming(hop);
    const values = this.valuesAt(offset, segment);
    const key = hop * buffer.length + offset;
    const inSegment =
      offset >= segment[0] && offset < segment[1] && (offset - segment[0]) % codec.chunkLength === 0;
    if (
      hop > 2 * lastAddingHop + 1 ||
      !inSegment ||
      payload.length !== codec.bytesFor(values.length) ||
      this.arrived.has(key)
    ) {
      throw new ProtocolError('a chunk has no place in the reduction');
    }
    this.arrived.add(key);

    if (hop <= lastAddingHop) {
      addInto(values, codec.decode(payload, values.length));
      const next = this.encode(hop + 1, offset, values);
      if (hop === lastAddingHop) values.set(codec.decode(next.payload, values.length));
      return [next.frame];
    }
    values.set(codec.decode(payload, values.length));
    if (hop > 2 * lastAddingHop) return [];
    const next = this.newFrame(hop + 1, offset, payload.length);
    next.payload.set(payload);
    return [next.frame];
  }

  private segment(owner: number): [start: number, end: number] {
    const { start, end } = this.bucket;
    const [from, to] = shareOf(end - start, { part: owner, parts: this.place.size });
    return [start + from, start + to];
  }

  private incoming(hop: number): [start: number, end: number] {
    const { rank, size } = this.place;
    return this.segment((((rank - 1 - hop) % size) + size) % size);
  }

  private offsets([start, end]: readonly number[]): number[] {
    const { chunkLength } = this.bucket.codec;
    return Array.from(
      { length: Math.ceil((end - start) / chunkLength) },
      (_, chunk) => start + chunk * chunkLength,
    );
  }

  private valuesAt(offset: number, [, end]: readonly number[]): Float32Array {
    return this.bucket.buffer.subarray(offset, Math.min(end, offset + this.bucket.codec.chunkLength));
  }

  private newFrame(hop: number, offset: number, bytes: number): ReturnType<typeof newChunkFrame> {
    const { generation, step } = this.place;
    return newChunkFrame({ generation, step, bucket: this.index, hop, offset }, bytes);
  }

  private encode(hop: number, offset: number, values: Float32Array): ReturnType<typeof newChunkFrame> {
    const next = this.newFrame(hop, offset, this.bucket.codec.bytesFor(values.length));
    this.bucket.codec.encode(values, offset, next.payload);
    return next;
  }
}
