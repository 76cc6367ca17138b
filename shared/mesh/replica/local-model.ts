import { JobError } from '../../base/errors.ts';
import type { Batch } from '../../compiler/runtime/executor.ts';
import { subspan } from '../../compiler/runtime/heap.ts';
import { TRAILER } from '../protocol/spec.ts';
import type { Trainer, TrainerContext } from './trainer.ts';

/** One step that a worker takes by itself. */
export interface LocalStep {
  readonly step: number;
  readonly batches: readonly Batch[];
  readonly rate?: number;
}

/**
 * A worker's model in overlapped rounds. The state trains on without a pause, and `layout.average`
 * keeps the committed parameters: the mean of the workers' models at the end of the last round,
 * weighted by their rows. When the next mean arrives, the worker swaps its own part in that round for
 * it, and keeps what it has learnt since.
 *
 * A mean moves only as far as one worker does. So each worker goes on from a point further along the
 * mean's last move, which is block momentum in Nesterov's form (Chen and Huo, 2016).
 *
 * All threads of a worker make the same calls, and the leader does the arithmetic.
 */
export class LocalModel {
  /** The optimizer's updates so far, while overlapped rounds are under way. */
  private updates?: number;
  /** Since the end of the last round. */
  private rows = 0;
  /** From the average to this worker's weights, at the end of the last round. */
  private distance = new Float32Array();

  constructor(
    private readonly context: TrainerContext,
    private readonly trainer: Trainer,
  ) {}

  get active(): boolean {
    return this.updates !== undefined;
  }

  /** Starts from the committed parameters, which are those of `step`. */
  begin(step: number): void {
    const { heap, layout, sync, job } = this.context;
    const updates = this.updates ?? step;
    this.end();
    sync.exclusively(() => {
      sync.flag = false;
      heap.floats(layout.average).set(heap.floats(subspan(layout.state, 0, job.parameters)));
    });
    this.updates = updates;
    this.rows = 0;
  }

  /** Drops what was learnt since the last commit. */
  end(): void {
    if (!this.active) return;
    const { heap, layout, sync } = this.context;
    sync.exclusively(() => heap.floats(layout.state).set(heap.floats(layout.average)));
    this.trainer.executor.parametersChanged();
    this.forget();
  }

  /** The state has been replaced. */
  forget(): void {
    this.updates = undefined;
  }

  /** Gives each step's loss sum. No step is taken after one that was not finite. */
  async train(steps: readonly LocalStep[]): Promise<number[]> {
    const { takeStep } = this.trainer;
    if (!takeStep || this.updates === undefined)
      throw new JobError('it was given local steps outside an overlapped round');
    const losses: number[] = [];
    for (const { batches, rate } of steps) {
      if (this.context.sync.flag) break;
      const { loss, rows } = await takeStep(batches, this.updates, rate);
      this.updates++;
      this.rows += rows;
      losses.push(loss);
    }
    return losses;
  }

  /** Ends a round. The leader gives the sums to reduce: its distance from the average, times its rows. */
  cut(): Float32Array {
    const { heap, layout, sync, job } = this.context;
    const { rows } = this;
    const sums = new Float32Array(sync.leads ? job.changing + TRAILER.length : 0);
    this.rows = 0;
    sync.exclusively(() => {
      if (this.distance.length === 0) this.distance = new Float32Array(job.changing);
      const { distance } = this;
      const own = heap.floats(layout.state);
      const average = heap.floats(layout.average);
      for (let index = 0; index < distance.length; index++) {
        distance[index] = own[index] - average[index];
        sums[index] = rows * distance[index];
      }
      sums[sums.length + TRAILER.rows] = rows;
    });
    return sums;
  }

  /** Commits the round that was cut last. Only the leader needs the reduced sums. */
  merge(sums: Float32Array, momentum: number): void {
    const { heap, layout, sync, job } = this.context;
    sync.exclusively(() => {
      const { distance } = this;
      const own = heap.floats(layout.state);
      const average = heap.floats(layout.average);
      const perRow = 1 / sums[sums.length + TRAILER.rows];
      for (let index = 0; index < job.weights; index++) {
        const move = sums[index] * perRow;
        average[index] += move;
        own[index] += (1 + momentum) * move - distance[index];
      }
      // Running statistics are only averaged: a correction could make a variance negative.
      for (let index = job.weights; index < job.changing; index++) average[index] += sums[index] * perRow;
    });
    this.trainer.executor.parametersChanged();
  }
}
