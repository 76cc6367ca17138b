import { bytesOf, floatsOf } from '../../shared/base/tensor.ts';
import type { Cursor, MicroBatch } from '../../shared/data/rows/cursor.ts';
import { TRAILER } from '../../shared/mesh/protocol/spec.ts';

/** A state travels as its parameters and then the optimizer's one slot. */
export function stateOf(parameters: Float32Array, slot: number): Uint8Array {
  return bytesOf(Float32Array.of(...parameters, slot));
}

export function parametersOf(state: Uint8Array): Float32Array {
  return floatsOf(state).slice(0, -1);
}

/**
 * A model in small whole numbers, whose sums are exact in any order. A row that is missed, counted
 * twice or computed on stale weights changes the state for good.
 *
 * Workers that take local steps do not see each other's. So for a job that may have those, the model is
 * `additive`: its state is a checksum of which rows counted in which epoch, in whatever order.
 */
export class ToyModel {
  /** What serial training gives: the state before each step and after the last, and each step's loss. */
  readonly states: Float32Array[];
  readonly losses: number[] = [];

  constructor(
    readonly length: number,
    private readonly cursor: Cursor,
    private readonly additive: boolean,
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
    for (const microBatch of microBatches) {
      const epoch = Math.floor(microBatch.step / this.cursor.stepsPerEpoch);
      const seen = this.additive ? state.map(() => epoch) : state;
      for (const row of this.cursor.rowsOf(microBatch)) {
        for (let index = 0; index < this.length; index++)
          sums[index] += (row * (index + 3) + seen[index]) % 101;
        sums[sums.length + TRAILER.loss] += (row + seen[0]) % 13;
        sums[sums.length + TRAILER.rows]++;
      }
    }
  }

  apply(state: Float32Array, sums: Float32Array): void {
    const factor = this.additive ? 1 : 3;
    for (let index = 0; index < this.length; index++)
      state[index] = (factor * state[index] + sums[index]) % 1009;
  }
}
