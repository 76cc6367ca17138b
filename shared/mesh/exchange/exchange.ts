import { ProtocolError, type Frame } from '../protocol/wire.ts';
import type { Chunk } from './frame.ts';
import { RingAllreduce, type Bucket, type RingPlace } from './ring.ts';

/** One reduction within a step. */
export interface Stage extends Bucket {
  /** It starts once the local sums from this offset on are final, */
  readonly needs: number;
  /** and, if this is set, once all earlier stages are done. */
  readonly waits?: boolean;
  readonly before?: () => void;
  readonly after?: () => void;
}

/** How a job's sums travel. What it remembers between steps changes only on `commit`. */
export interface Scheme {
  readonly stages: readonly Stage[];
  /** The step that ran the stages is committed. */
  commit(): void;
  /** The error that compression has yet to send. */
  residual(): Float32Array;
  /** An empty residual starts afresh. */
  restore(residual: Float32Array): void;
}

/** One attempt's reductions. A chunk for a stage that has not started here waits for it. */
export class Exchange {
  private readonly rings: (RingAllreduce | undefined)[];
  private readonly held: Chunk[][];
  private readonly finished = new Set<number>();
  private finalFrom = Infinity;

  constructor(
    private readonly stages: readonly Stage[],
    private readonly place: RingPlace,
  ) {
    this.rings = stages.map(() => undefined);
    this.held = stages.map(() => []);
  }

  get done(): boolean {
    return this.finished.size === this.stages.length;
  }

  /** The backward pass finishes the last layers first, so their stages start while it goes on. */
  sumsFinalFrom(offset: number): Frame[] {
    this.finalFrom = offset;
    return this.advance();
  }

  receive(chunk: Chunk): Frame[] {
    const stage = this.stages.at(chunk.bucket);
    if (!stage) throw new ProtocolError('a chunk names an unknown bucket');
    const ring = this.rings[chunk.bucket];
    if (ring) return [...ring.receive(chunk), ...this.advance()];
    const most = (stage.end - stage.start) / stage.codec.chunkLength + this.place.size;
    if (this.held[chunk.bucket].push(chunk) > most) throw new ProtocolError('too many chunks arrived early');
    return [];
  }

  private advance(): Frame[] {
    const frames: Frame[] = [];
    this.stages.forEach((stage, index) => {
      let ring = this.rings[index];
      if (!ring) {
        if (stage.needs < this.finalFrom || (stage.waits && this.finished.size < index)) return;
        stage.before?.();
        ring = this.rings[index] = new RingAllreduce(stage, index, this.place);
        frames.push(...ring.start());
        for (const chunk of this.held[index].splice(0)) frames.push(...ring.receive(chunk));
      }
      if (!ring.done || this.finished.has(index)) return;
      this.finished.add(index);
      stage.after?.();
    });
    return frames;
  }
}
