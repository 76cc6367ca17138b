import { shareOf } from '../../base/share.ts';
import type { Shape } from '../../base/tensor.ts';
import { add, load, mul, RESULT } from '../../compiler/ir/expression.ts';
import { mapStep, type LoopStep } from '../../compiler/ir/step.ts';
import { subspan, type Heap, type Span } from '../../compiler/runtime/heap.ts';
import { spanView, strictRoutine } from '../../compiler/wasm/strict.ts';
import { bucketStarts } from '../exchange/buckets.ts';
import type { ThreadSync } from './thread-sync.ts';

/**
 * Adds the threads' sums into the first thread's buffer, one bucket at a time and last first, each
 * thread taking a share. It raises the shared flag on finding a number that is not finite.
 */
export class Totals {
  private readonly buckets: { readonly start: number; readonly merge: () => void }[];
  private readonly checkResult: Span;
  private merged = 0;

  constructor(
    private readonly heap: Heap,
    private readonly sync: ThreadSync,
    sums: readonly Span[],
    weightShapes: readonly Shape[],
  ) {
    this.checkResult = heap.allocate(1);
    this.buckets = bucketStarts(weightShapes).map((start, index, starts) => {
      const [from, to] = shareOf((index === 0 ? sums[0].length : starts[index - 1]) - start, sync);
      const [total, ...others] = sums.map((span) => spanView(subspan(span, start + from, to - from)));
      const merge = mapStep('Merge', total, others.map(load).reduce(add, load(total)));
      // Zero times a finite number is zero, and times anything else NaN.
      const check: LoopStep = {
        ...mapStep('Check', spanView(this.checkResult), RESULT),
        source: { kind: 'reduction', reducer: 'sum', shape: total.shape, body: mul(load(total), 0) },
      };
      return {
        start,
        merge: strictRoutine(to === from ? [] : others.length > 0 ? [merge, check] : [check], heap),
      };
    });
  }

  restart(): void {
    this.merged = 0;
  }

  /** Merges the buckets that lie wholly at or after `offset`. Every thread must make the same merges. */
  mergeFrom(offset: number, onMerged?: (start: number) => void): void {
    for (; this.merged < this.buckets.length && this.buckets[this.merged].start >= offset; this.merged++) {
      const { start, merge } = this.buckets[this.merged];
      this.sync.barrier();
      merge();
      if (this.heap.floats(this.checkResult)[0] !== 0) this.sync.flag = true;
      this.sync.barrier();
      onMerged?.(start);
    }
  }
}
