import type { Cursor, MicroBatch } from '../../shared/data/rows/cursor.ts';
import { TRAILER } from '../../shared/mesh/protocol/spec.ts';

/**
 * A model in small whole numbers, whose sums are exact in any order. A row that is missed, counted
 * twice or computed on stale weights changes the state for good.
 */
export class ToyModel {
  /** What serial training gives: the state before each step and after the last, and each step's loss. */
  readonly states: Float32Array[];
  readonly losses: number[] = [];

  constructor(
    readonly length: number,
    private readonly cursor: Cursor,
  ) {
    this.states = [new Float32Array(length).map((_, index) => index % 7)];
    for (let step = 0; step < cursor.totalSteps; step++) {
      const state = this.states[step].slice();
      const sums = this.newSums();
      this.sum(state, cursor.microBatchesAt(step), sums);
      this.losses.push(sums[sums.length + TRAILER.loss] / cursor.rowsAt(step));
      this.apply(state, sums);
      this.states.push(state);
    }
  }

  newSums(): Float32Array {
    return new Float32Array(this.length + TRAILER.length);
  }

  sum(state: Float32Array, microBatches: readonly MicroBatch[], sums: Float32Array): void {
    sums.fill(0);
    for (const row of microBatches.flatMap((microBatch) => [...this.cursor.rowsOf(microBatch)])) {
      for (let index = 0; index < this.length; index++)
        sums[index] += (row * (index + 3) + state[index]) % 101;
      sums[sums.length + TRAILER.loss] += (row + state[0]) % 13;
      sums[sums.length + TRAILER.rows]++;
    }
  }

  apply(state: Float32Array, sums: Float32Array): void {
    for (let index = 0; index < this.length; index++) state[index] = (3 * state[index] + sums[index]) % 1009;
  }
}
