import { computeSeconds } from './assignment.ts';
import type { JobWorker } from './job-worker.ts';
import { sendSeconds, type OverlapEstimate, type OverlapWorkload } from './overlap-planner.ts';
import type { MeasuredWorker } from './planner.ts';
import type { Round } from './round.ts';

/** Bounds on a round, for the size of a vote and for the rows that wait in a worker's memory. */
const MOST = { steps: 16_384, bytes: 2 ** 28 };

/** When, in seconds, each worker will have taken the steps that it has, and when their rows will have left. */
interface Timeline {
  readonly freeAt: Map<number, number>;
  uplinkFreeAt: number;
}

export interface RoundRequest {
  readonly ring: readonly MeasuredWorker[];
  readonly work: OverlapWorkload;
  readonly estimate: OverlapEstimate;
  /** The most steps that the round may have, given how many it would like. */
  stepsToMilestone(wanted: number): number;
}

export interface RoundSchedule {
  readonly steps: number;
  /** The rank that takes each step. Empty if the workers hold the rows. */
  readonly ranks: readonly number[];
  /** From now until the last worker should have finished. */
  readonly seconds: number;
}

/**
 * Deals out the steps of overlapped rounds, so that all workers end a round at about the same time. Each
 * step goes to the worker that would finish it first. A worker that was late gets fewer in the next round.
 */
export class OverlapScheduler {
  private timeline: Timeline = { freeAt: new Map(), uplinkFreeAt: 0 };

  /** The workers have dropped their steps. */
  reset(): void {
    this.timeline.freeAt.clear();
  }

  /** A newcomer's weights are on their way, which takes so long. Its rows come behind them. */
  noteLoad({ id }: JobWorker, seconds: number, now: number): void {
    const { timeline } = this;
    if (seconds > 0) timeline.uplinkFreeAt = Math.max(timeline.uplinkFreeAt, now / 1000) + seconds;
    timeline.freeAt.set(id, seconds > 0 ? timeline.uplinkFreeAt : now / 1000);
  }

  /** Corrects the timeline by when each worker really ended the round that has just committed. */
  observe(round: Round, ahead: Round | undefined, now: number): void {
    for (const [worker, { exchangeSeconds }] of round.votes) {
      const queued = worker.seconds * (ahead?.turns.get(worker) ?? 0);
      this.timeline.freeAt.set(worker.id, now / 1000 - exchangeSeconds + queued);
    }
  }

  schedule(request: RoundRequest, now: number): RoundSchedule {
    const { ring, work, estimate } = request;
    const start = now / 1000;
    const freeAt = new Map(ring.map(({ id }) => [id, Math.max(start, this.timeline.freeAt.get(id) ?? 0)]));
    const uplinkFreeAt = Math.max(start, this.timeline.uplinkFreeAt);
    const end = Math.max(
      Math.min(...freeAt.values()) + estimate.roundSeconds,
      Math.max(...freeAt.values()) + estimate.roundSeconds / 2,
    );
    const stepBytes = Math.max(1, ...ring.map((worker) => work.stepBytes(worker)));
    const most = Math.max(1, Math.floor(Math.min(MOST.steps, MOST.bytes / stepBytes)));
    const fitting = work.sharded
      ? Math.min(most, estimate.roundSeconds / estimate.stepSeconds)
      : deal(request, { freeAt: new Map(freeAt), uplinkFreeAt }, most, end).length;
    const wanted = Math.max(1, Math.round(fitting));
    // Rounds of equal length up to the milestone, and no short one before it.
    const left = request.stepsToMilestone(wanted);
    const steps = left < Infinity ? Math.ceil(left / Math.max(1, Math.round(left / wanted))) : wanted;
    if (work.sharded) return { steps, ranks: [], seconds: 2 * steps * estimate.stepSeconds };
    this.timeline = { freeAt, uplinkFreeAt };
    const ranks = deal(request, this.timeline, steps, Infinity);
    return { steps, ranks, seconds: Math.max(...freeAt.values()) - start };
  }
}

/**
 * Gives out up to `steps` steps that can be done by `end`, and moves the timeline on. If there are enough,
 * each worker gets one: otherwise one that was once timed as slow would never be timed again.
 */
function deal({ ring, work }: RoundRequest, timeline: Timeline, steps: number, end: number): number[] {
  const costs = ring.map((worker) => ({
    compute: computeSeconds(worker, work.microBatchesPerStep),
    rows: sendSeconds(worker, ring, work.stepBytes(worker)),
  }));
  const ranks: number[] = [];
  while (ranks.length < steps) {
    const finishes = costs.map(({ compute, rows }, rank) => {
      const arrival = rows > 0 ? timeline.uplinkFreeAt + rows : 0;
      return Math.max(timeline.freeAt.get(ring[rank].id) ?? 0, arrival) + compute;
    });
    const isFirstTurn = ranks.length < ring.length && steps >= 2 * ring.length;
    const rank = isFirstTurn ? ranks.length : finishes.indexOf(Math.min(...finishes));
    const finish = finishes[rank];
    if (finish > end && !isFirstTurn) break;
    timeline.freeAt.set(ring[rank].id, finish);
    timeline.uplinkFreeAt += costs[rank].rows;
    ranks.push(rank);
  }
  return ranks;
}
