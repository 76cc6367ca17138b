import { ProtocolError, type Frame } from '../protocol/wire.ts';
import type { Chunk } from './frame.ts';
import { RingAllreduce, type Bucket, type RingPlace } from './ring.ts';

/** One reduction within a step. */
export interface Phase extends Bucket {
  /** It starts once the local sums from this offset on are final, */
  readonly needs: number;
  /** and, if this is set, once all earlier phases are done. */
  readonly waits?: boolean;
  readonly before?: () => void;
  readonly after?: () => void;
}

/** How a job's sums travel. What it remembers between steps changes only on `commit`. */
export interface Scheme {
  readonly phases: readonly Phase[];
  /** The step that ran the phases is committed. */
  commit(): void;
  /** The error that compression has yet to send. */
  residual(): Float32Array;
  /** An empty residual starts afresh. */
  restore(residual: Float32Array): void;
}

/** One attempt's reductions. A chunk for a phase that has not started here waits for it. */
export class Exchange {
  private readonly rings: (RingAllreduce | undefined)[];
  private readonly held: Chunk[][];
  private readonly finished = new Set<number>();
  private finalFrom = Infinity;

  constructor(
    private readonly phases: readonly Phase[],
    private readonly place: RingPlace,
  ) {
    this.rings = phases.map(() => undefined);
    this.held = phases.map(() => []);
  }

  get done(): boolean {
    return this.finished.size === this.phases.length;
  }

  /** The backward pass finishes the last layers first, so their phases start while it goes on. */
  sumsFinalFrom(offset: number): Frame[] {
    this.finalFrom = offset;
    return this.advance();
  }

  receive(chunk: Chunk): Frame[] {
    const phase = this.phases.at(chunk.bucket);
    if (!phase) throw new ProtocolError('a chunk names an unknown bucket');
    const ring = this.rings[chunk.bucket];
    if (ring) return [...ring.receive(chunk), ...this.advance()];
    const most = (phase.end - phase.start) / phase.codec.chunkLength + this.place.size;
    if (this.held[chunk.bucket].push(chunk) > most) throw new ProtocolError('too many chunks arrived early');
    return [];
  }

  private advance(): Frame[] {
    const frames: Frame[] = [];
    this.phases.forEach((phase, index) => {
      let ring = this.rings[index];
      if (!ring) {
        if (phase.needs < this.finalFrom || (phase.waits && this.finished.size < index)) return;
        phase.before?.();
        ring = new RingAllreduce(phase, index, this.place);
        this.rings[index] = ring;
        frames.push(...ring.start());
        for (const chunk of this.held[index].splice(0)) frames.push(...ring.receive(chunk));
      }
      if (!ring.done || this.finished.has(index)) return;
      this.finished.add(index);
      phase.after?.();
    });
    return frames;
  }
}
