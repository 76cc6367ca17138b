import type { Cursor, MicroBatch } from '../../data/rows/cursor.ts';
import type { AttemptId, Vote } from '../protocol/messages.ts';
import { computeSeconds, assignMicroBatches, type Speed } from './assignment.ts';
import type { JobWorker, ReadyWorker } from './job-worker.ts';

/** In milliseconds, on top of twenty times the expected time. A GPU may still be compiling. */
const PATIENCE = { wasm: 8000, webgpu: 60_000 };
/** A streak is short enough for a smooth curve, a prompt stop and a message of modest size. */
const STREAK = { seconds: 0.25, steps: 64, rows: 16_384 };

/**
 * A worker that is alone has nobody to agree with, and takes its weights with it if it fails. So it
 * is given a streak of steps, applies all but the last by itself, and saves their round trips.
 */
export function streakLength(speed: Speed, cursor: Cursor): number {
  const seconds = computeSeconds(speed, cursor.microBatchesAt(0).length);
  return Math.max(
    1,
    Math.floor(Math.min(STREAK.seconds / seconds, STREAK.steps, STREAK.rows / cursor.rowsAt(0))),
  );
}

/** One attempt at the steps that commit together: who takes which rows, and how they voted. */
export class Round implements AttemptId {
  readonly generation: number;
  readonly step: number;
  readonly steps: number;
  readonly isStreak: boolean;
  /** The rows in the sums that are voted on. */
  readonly reducedRows: number;
  readonly microBatches = new Map<JobWorker, MicroBatch[]>();
  /** How many micro-batches each worker's busiest thread takes. */
  readonly turns = new Map<JobWorker, number>();
  readonly votes = new Map<JobWorker, Vote>();
  startedAt = 0;

  constructor(
    { generation, step, steps }: AttemptId & { readonly steps: number },
    readonly ring: readonly ReadyWorker[],
    speeds: readonly Speed[],
    private readonly cursor: Cursor,
  ) {
    this.generation = generation;
    this.step = step;
    this.steps = steps;
    this.isStreak = steps > 1 && cursor.batching.localSteps === 1;
    this.reducedRows =
      cursor.rowsBefore(step + steps) - cursor.rowsBefore(this.isStreak ? step + steps - 1 : step);
    for (const worker of ring) this.microBatches.set(worker, []);
    for (let inner = step; inner < step + steps; inner++) {
      const microBatches = cursor.microBatchesAt(inner);
      const { owners } = cursor.batching;
      const order = owners ? ring.toSorted((a, b) => (a.shard?.index ?? 0) - (b.shard?.index ?? 0)) : ring;
      (owners ?? assignMicroBatches(speeds, microBatches.length, inner)).forEach((count, rank) => {
        const worker = order[rank];
        this.microBatches.get(worker)?.push(...microBatches.splice(0, count));
        this.turns.set(worker, (this.turns.get(worker) ?? 0) + Math.ceil(count / worker.device.threads));
      });
    }
  }

  rowsOf(worker: JobWorker, step: number): number {
    return (this.microBatches.get(worker) ?? []).reduce(
      (total, microBatch) =>
        total +
        (microBatch.step === step ? (this.cursor.batching.realRows?.(microBatch) ?? microBatch.rows) : 0),
      0,
    );
  }

  /** Summed in ring order, so that the same run gives the same digits. */
  lossSum(index: number): number {
    return this.ring.reduce((total, worker) => total + (this.votes.get(worker)?.losses[index] ?? 0), 0);
  }

  /** A streak stops at its first step that is not finite. The steps before that one stand. */
  stepsBeforeFailure(): number {
    const done = this.isStreak ? [...this.votes.values()][0].losses.slice(0, -1) : [];
    return done.length < this.steps && done.every(Number.isFinite) ? done.length : 0;
  }

  areNeighbours(a: JobWorker, b: JobWorker): boolean {
    const [first, second] = [a, b].map((wanted) => this.ring.findIndex((worker) => worker === wanted));
    return first >= 0 && second >= 0 && [1, this.ring.length - 1].includes(Math.abs(first - second));
  }

  /** When a worker that is still computing counts as hung. */
  deadlineOf(worker: ReadyWorker): number {
    return (
      this.startedAt +
      PATIENCE[worker.device.backend] +
      20_000 * worker.seconds * (this.turns.get(worker) ?? 0)
    );
  }
}
