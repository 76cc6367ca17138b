import type { Share } from '../../base/share.ts';
import type { Heap, Span } from '../../compiler/runtime/heap.ts';

const ARRIVED = 0;
const PHASE = 1;
const BROKEN = 2;
const FLAG = 3;
/** The other threads usually arrive within microseconds, and waking from a wait takes far longer. */
const SPINS = 20_000;

/** Thrown in the threads that were waiting for one that failed. */
export class OtherThreadFailed extends Error {
  override name = 'OtherThreadFailed';
}

/** The compute threads of one worker, which meet in shared memory. */
export class ThreadSync implements Share {
  readonly part: number;
  readonly parts: number;

  constructor(
    { part, parts }: Share,
    private readonly heap: Heap,
    private readonly span: Span,
  ) {
    this.part = part;
    this.parts = parts;
  }

  get leads(): boolean {
    return this.part === 0;
  }

  /** One boolean that any thread may raise between two barriers. */
  get flag(): boolean {
    return this.heap.integers(this.span)[FLAG] === 1;
  }

  set flag(value: boolean) {
    this.heap.integers(this.span)[FLAG] = Number(value);
  }

  /** Returns when every thread has called it. */
  barrier(): void {
    if (this.parts === 1) return;
    const cells = this.heap.integers(this.span);
    const phase = Atomics.load(cells, PHASE);
    if (Atomics.add(cells, ARRIVED, 1) === this.parts - 1) {
      Atomics.store(cells, ARRIVED, 0);
      this.release(cells);
    }
    for (let spin = 0; Atomics.load(cells, PHASE) === phase && Atomics.load(cells, BROKEN) === 0; spin++) {
      if (spin > SPINS) Atomics.wait(cells, PHASE, phase);
    }
    if (Atomics.load(cells, BROKEN) === 1) throw new OtherThreadFailed('another thread failed');
  }

  /** The leader does `work` while the others stand still. */
  exclusively(work: () => void): void {
    this.barrier();
    if (this.leads) work();
    this.barrier();
  }

  /** Frees the others from a barrier that this thread will never reach. */
  abandon(): void {
    if (this.parts === 1) return;
    const cells = this.heap.integers(this.span);
    Atomics.store(cells, BROKEN, 1);
    this.release(cells);
  }

  private release(cells: Int32Array): void {
    Atomics.add(cells, PHASE, 1);
    Atomics.notify(cells, PHASE);
  }
}
