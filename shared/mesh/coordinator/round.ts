import type { Cursor, MicroBatch } from '../../data/rows/cursor.ts';
import type { AttemptId, Overlap, Vote } from '../protocol/messages.ts';
import type { JobWorker, ReadyWorker } from './job-worker.ts';

/** In milliseconds, on top of twenty times the expected time. A GPU may still be compiling. */
const PATIENCE = { wasm: 8000, webgpu: 60_000 };
/** A worker starts on an overlapped round as soon as the first message of this many rows is in. */
const ROWS_PER_MESSAGE = 1024;
/** Block momentum is halved for rounds of `halfAtSteps` local steps. */
const MOMENTUM = { most: 0.9, halfAtSteps: 8 };

export interface RoundPlan extends AttemptId {
  readonly steps: number;
  readonly ring: readonly ReadyWorker[];
  /** How many of a step's micro-batches each rank takes, unless the workers hold the rows. */
  countsAt(step: number, microBatches: number): readonly number[];
  /** Set if each worker takes its steps by itself, while the round before is exchanged. */
  readonly overlap?: Pick<Overlap, 'compression'> & { readonly expectedSeconds: number };
}

/** One attempt at the steps that commit together: who takes which rows, and how they voted. */
export class Round implements AttemptId {
  readonly generation: number;
  readonly step: number;
  readonly steps: number;
  readonly ring: ReadyWorker[];
  readonly isStreak: boolean;
  readonly overlap: RoundPlan['overlap'];
  /** The rows in the sums that are voted on. */
  readonly reducedRows: number;
  readonly microBatches = new Map<JobWorker, MicroBatch[]>();
  /** How many micro-batches each worker's busiest thread takes. */
  readonly turns = new Map<JobWorker, number>();
  readonly votes = new Map<JobWorker, Vote>();
  startedAt = 0;
  /** By step. */
  private readonly rows = new Map<JobWorker, Map<number, number>>();

  constructor(
    plan: RoundPlan,
    private readonly cursor: Cursor,
  ) {
    const { step, steps, ring } = plan;
    const { owners, localSteps } = cursor.batching;
    this.generation = plan.generation;
    this.step = step;
    this.steps = steps;
    this.ring = [];
    this.overlap = plan.overlap;
    this.isStreak = steps > 1 && localSteps === 1 && !plan.overlap;
    this.reducedRows =
      cursor.rowsBefore(step + steps) - cursor.rowsBefore(this.isStreak ? step + steps - 1 : step);
    for (const worker of ring) this.admit(worker);
    const order = owners ? ring.toSorted((a, b) => (a.shard?.index ?? 0) - (b.shard?.index ?? 0)) : ring;
    for (let inner = step; inner < step + steps; inner++) {
      const microBatches = cursor.microBatchesAt(inner);
      (owners ?? plan.countsAt(inner, microBatches.length)).forEach((count, rank) => {
        if (count > 0) this.give(order[rank], inner, microBatches.splice(0, count));
      });
    }
  }

  /** Adds a worker that has no steps in the round. It adds nothing to the sums, and gets them. */
  admit(worker: ReadyWorker): void {
    this.ring.push(worker);
    this.microBatches.set(worker, []);
    this.turns.set(worker, 0);
    this.rows.set(worker, new Map());
  }

  rowsOf(worker: JobWorker, step: number): number {
    return this.rows.get(worker)?.get(step) ?? 0;
  }

  /** Of all the round's rows. */
  shareOf(worker: JobWorker): number {
    const rowsOf = (each: JobWorker): number => sum(this.rows.get(each)?.values() ?? []);
    return rowsOf(worker) / Math.max(1, sum(this.ring.map(rowsOf)));
  }

  /**
   * The mean of the workers' models moves as far as their mean number of steps would take one. Block
   * momentum makes up for the rest of the round's steps: up to 1/2 for two equal workers. Over few steps it
   * would pile on the optimizer's own momentum and overshoot, so short rounds get less.
   */
  momentum(): number {
    const moved = sum(this.ring.map((worker) => this.shareOf(worker) * (this.rows.get(worker)?.size ?? 0)));
    const full = Math.min(Math.max(0, 1 - moved / this.steps), MOMENTUM.most);
    return (full * moved) / (moved + MOMENTUM.halfAtSteps);
  }

  /** The rows of an overlapped round, in the order in which they are needed. A message has whole steps of one epoch. */
  messages(): { readonly worker: JobWorker; readonly pieces: MicroBatch[] }[] {
    const epochOf = ({ step }: MicroBatch): number => Math.floor(step / this.cursor.stepsPerEpoch);
    const messages: { worker: JobWorker; pieces: MicroBatch[]; rows: number }[] = [];
    for (const [worker, microBatches] of this.microBatches) {
      let open: (typeof messages)[number] | undefined;
      for (const piece of microBatches) {
        const isFull = open && open.rows >= ROWS_PER_MESSAGE && open.pieces.at(-1)?.step !== piece.step;
        if (!open || isFull || epochOf(open.pieces[0]) !== epochOf(piece)) {
          open = { worker, pieces: [], rows: 0 };
          messages.push(open);
        }
        open.pieces.push(piece);
        open.rows += piece.rows;
      }
    }
    return messages.sort((a, b) => a.pieces[0].step - b.pieces[0].step);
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
      3000 * (this.overlap?.expectedSeconds ?? 0) +
      20_000 * worker.seconds * (this.turns.get(worker) ?? 0)
    );
  }

  private give(worker: ReadyWorker, step: number, microBatches: readonly MicroBatch[]): void {
    const { realRows } = this.cursor.batching;
    const turns = Math.ceil(microBatches.length / worker.device.threads);
    this.microBatches.get(worker)?.push(...microBatches);
    this.turns.set(worker, (this.turns.get(worker) ?? 0) + turns);
    this.rows.get(worker)?.set(step, sum(microBatches.map((each) => realRows?.(each) ?? each.rows)));
  }
}

function sum(values: Iterable<number>): number {
  return [...values].reduce((total, value) => total + value, 0);
}
