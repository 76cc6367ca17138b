import type { Overlap } from '../protocol/messages.ts';
import type { JobEffect } from './effects.ts';
import type { JobWorker, ReadyWorker } from './job-worker.ts';
import { estimateOverlap, sendSeconds, type OverlapEstimate } from './overlap-planner.ts';
import { OverlapScheduler } from './overlap-scheduler.ts';
import type { JobSchedule, Progress } from './progress.ts';
import type { OverlapFacts, RingPlanner } from './ring-planner.ts';
import { Round } from './round.ts';

export interface OverlapSettings extends JobSchedule {
  /** Missing if the job's rounds cannot overlap, as with a fixed compression or fixed local steps. */
  readonly overlapSizes?: Pick<OverlapFacts, 'values' | 'stateBytes'>;
  /** The learning rate of each step, if it changes. */
  readonly rateAt?: (step: number) => number;
  /** The bytes that all rows of the step are expected to take on the way to that worker. It takes constant time. */
  readonly rowBytes?: (workerId: number, step: number) => number;
}

/**
 * Makes a job's overlapped rounds. In those, each step belongs to one worker, which takes it as soon as it
 * has the rows. A round's plan marks its end: the workers then average their models, and meanwhile go on
 * with the next round. The commit is that of an exact round, so a failure still costs only uncommitted rows.
 */
export class OverlappedRounds {
  readonly scheduler = new OverlapScheduler();
  /** Steps that failed in an overlapped round are done again exactly, up to this one. */
  private exactUntil = 0;
  private readonly failedOnce = new WeakSet<JobWorker>();

  constructor(
    private readonly settings: OverlapSettings,
    private readonly progress: Progress,
    private readonly planner: RingPlanner,
  ) {}

  /** Nothing if rounds cannot overlap now. */
  facts(step = this.progress.step): OverlapFacts | undefined {
    const { overlapSizes, cursor, rowBytes } = this.settings;
    if (!overlapSizes || step < this.exactUntil) return undefined;
    return {
      ...overlapSizes,
      microBatchesPerStep: cursor.microBatchesAt(0).length,
      totalSteps: cursor.totalSteps,
      stepsLeft: cursor.totalSteps - step,
      longestRound: this.progress.longestOverlappedRound(),
      sharded: cursor.batching.owners !== undefined,
      stepBytes: ({ id }) => rowBytes?.(id, step - (step % cursor.stepsPerEpoch)) ?? 0,
    };
  }

  estimate(ring: readonly ReadyWorker[]): OverlapEstimate | undefined {
    const facts = this.facts();
    return facts && estimateOverlap(this.planner.measuredForOverlap(ring), this.planner.workloadOf(facts));
  }

  noteLoad(worker: ReadyWorker, ring: readonly ReadyWorker[], bytes: number, now: number): void {
    const [measured] = this.planner.measured([worker]);
    this.scheduler.noteLoad(worker, sendSeconds(measured, this.planner.measured(ring), bytes), now);
  }

  /** Only exact steps can tell a faulty worker from a job that diverges. A second failure ends a worker's turn. */
  noteNotFinite(round: Round, workers: readonly JobWorker[]): void {
    this.exactUntil = round.step + round.steps;
    for (const worker of workers) {
      if (this.failedOnce.has(worker))
        this.planner.barFromOverlap(worker, 'its local steps twice gave numbers that were not finite');
      this.failedOnce.add(worker);
    }
  }

  start(generation: number, step: number, ring: readonly ReadyWorker[], now: number): Round {
    const facts = this.facts(step);
    if (!facts) throw new Error('An overlapped round was planned in a job that cannot have one.');
    const measured = this.planner.measuredForOverlap(ring);
    const work = this.planner.workloadOf(facts);
    const estimate = estimateOverlap(measured, work);
    const stepsToMilestone = (wanted: number): number => this.progress.stepsToOverlapMilestone(step, wanted);
    const { steps, ranks, seconds } = this.scheduler.schedule(
      { ring: measured, work, estimate, stepsToMilestone },
      now,
    );
    const countsAt = (inner: number, microBatches: number): number[] =>
      ring.map((_, rank) => (rank === ranks[inner - step] ? microBatches : 0));
    const overlap = { compression: estimate.compression, expectedSeconds: seconds };
    return new Round({ generation, step, steps, ring, countsAt, overlap }, this.settings.cursor);
  }

  rowsOf(round: Round): JobEffect[] {
    const { generation, step } = round;
    const { rateAt } = this.settings;
    return round.messages().map(({ worker: { id }, pieces }) => {
      const rates = rateAt && [...new Set(pieces.map((piece) => piece.step))].map(rateAt);
      return { type: 'rows', id, generation, step, pieces, localSteps: { rates } };
    });
  }
}

/** What a round's plan tells the workers about its average. */
export function overlapOf(round: Round): Overlap | undefined {
  return round.overlap && { compression: round.overlap.compression, momentum: round.momentum() };
}
