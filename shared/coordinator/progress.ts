import type { Cursor } from '../job/cursor.ts';
import type { Update } from '../protocol/updates.ts';
import type { Snapshot } from './effects.ts';
import type { Round } from './round.ts';

/** Where a training job stands: its step, its epoch's loss, and its clock. */
export class Progress {
  step: number;
  epoch: Snapshot['epoch'];
  /** The furthest step ever committed. Steps that are done again after a rollback stay unreported. */
  private furthest: number;
  private readonly firstStep: number;
  private clock?: { start: number; lastCommit: number };
  private restingSince?: number;

  constructor(
    private readonly cursor: Cursor,
    { step, epoch }: Snapshot,
  ) {
    this.step = this.furthest = this.firstStep = step;
    this.epoch = epoch;
  }

  get finished(): boolean {
    return this.step >= this.cursor.totalSteps;
  }

  get endsEpoch(): boolean {
    return this.step % this.cursor.stepsPerEpoch === 0;
  }

  get isNews(): boolean {
    return this.step >= this.furthest;
  }

  /** From the first plan to the last commit, less the time spent validating. */
  get seconds(): number {
    return this.clock ? (this.clock.lastCommit - this.clock.start) / 1000 : 0;
  }

  rollBack({ step, epoch }: Snapshot): void {
    [this.step, this.epoch] = [step, epoch];
  }

  stopClock(now: number): void {
    this.restingSince ??= now;
  }

  runClock(now: number): void {
    const rested = this.clock ? now - (this.restingSince ?? now) : 0;
    this.clock = {
      start: (this.clock?.start ?? now) + rested,
      lastCommit: (this.clock?.lastCommit ?? now) + rested,
    };
    this.restingSince = undefined;
  }

  commit(round: Round, now: number): Update[] {
    const { cursor } = this;
    if (this.clock) this.clock.lastCommit = now;
    const updates: Update[] = [];
    for (let index = 0; index < round.steps; index++) {
      const [loss, rows] = [round.lossSum(index), cursor.rowsAt(this.step)];
      const before = this.endsEpoch ? { loss: 0, rows: 0 } : this.epoch;
      this.epoch = { loss: before.loss + loss, rows: before.rows + rows };
      if (++this.step <= this.furthest) continue;
      const { step, seconds } = this;
      const soFar = cursor.rowsBefore(step) - cursor.rowsBefore(this.firstStep);
      this.furthest = step;
      updates.push({
        type: 'step',
        step,
        loss: loss / rows,
        workers: round.ring.length,
        rows: soFar,
        seconds,
      });
    }
    return updates;
  }
}
