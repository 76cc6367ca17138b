import type { Cursor } from '../job/cursor.ts';
import type { Update } from '../protocol/updates.ts';
import type { Snapshot } from './effects.ts';
import type { Round } from './round.ts';

/** Something that happens at the end of each epoch, and perhaps every so many steps. */
export interface Recurring {
  readonly everySteps?: number;
}

export interface Milestones {
  readonly cursor: Cursor;
  readonly validation?: Recurring;
  readonly checkpoints?: Recurring;
}

export type Duty = 'checkpoint' | 'validation' | 'epoch';

/** Where a training job stands: its step, its epoch's loss, what is due, and its clock. */
export class Progress {
  step: number;
  epoch: Snapshot['epoch'];
  /** The furthest step ever committed. Steps that are done again after a rollback stay unreported. */
  private furthest: number;
  private readonly firstStep: number;
  private readonly duties = new Set<Duty>();
  private clock?: { start: number; lastCommit: number };
  private restingSince?: number;

  constructor(
    private readonly milestones: Milestones,
    { step, epoch }: Snapshot,
  ) {
    this.step = this.furthest = this.firstStep = step;
    this.epoch = epoch;
    if (this.finished && milestones.validation) this.duties.add('validation');
  }

  get finished(): boolean {
    return this.step >= this.milestones.cursor.totalSteps;
  }

  /** From the first plan to the last commit, less the time spent validating. */
  get seconds(): number {
    return this.clock ? (this.clock.lastCommit - this.clock.start) / 1000 : 0;
  }

  /** What falls due at the furthest step waits while a rollback is made good. */
  isDue(duty: Duty): boolean {
    return this.step === this.furthest && this.duties.has(duty);
  }

  /** Whether the duty was due. It no longer is. */
  discharge(duty: Duty): boolean {
    return this.isDue(duty) && this.duties.delete(duty);
  }

  /** How many steps may follow `step` before the coordinator has something to do. */
  stepsToMilestone(step: number): number {
    const { cursor, validation, checkpoints } = this.milestones;
    const periods = [
      cursor.stepsPerEpoch,
      validation?.everySteps ?? Infinity,
      checkpoints?.everySteps ?? Infinity,
    ];
    const end = step < this.furthest ? this.furthest : cursor.totalSteps;
    return Math.min(end - step, ...periods.map((period) => period - (step % period)));
  }

  rollBack({ step, epoch }: Snapshot): void {
    [this.step, this.epoch] = [step, epoch];
  }

  runClock(now: number): void {
    const rested = now - (this.restingSince ?? now);
    this.clock = {
      start: (this.clock?.start ?? now) + rested,
      lastCommit: (this.clock?.lastCommit ?? now) + rested,
    };
    this.restingSince = undefined;
  }

  /** Counts the round's first `steps` steps as done. */
  commit(round: Round, steps: number, now: number): Update[] {
    const { cursor } = this.milestones;
    const before = this.seconds;
    if (this.clock) this.clock.lastCommit = now;
    const updates: Update[] = [];
    for (let index = 0; index < steps; index++) {
      const [loss, rows] = [round.lossSum(index), cursor.rowsAt(this.step)];
      const sums = this.step % cursor.stepsPerEpoch === 0 ? { loss: 0, rows: 0 } : this.epoch;
      this.epoch = { loss: sums.loss + loss, rows: sums.rows + rows };
      if (++this.step <= this.furthest) continue;
      const step = (this.furthest = this.step);
      for (const hand of round.ring) hand.rows += round.rowsOf(hand, step - 1);
      const seconds = before + ((this.seconds - before) * (index + 1)) / steps;
      const soFar = cursor.rowsBefore(step) - cursor.rowsBefore(this.firstStep);
      updates.push({
        type: 'step',
        step,
        loss: loss / rows,
        workers: round.ring.length,
        rows: soFar,
        seconds,
      });
      this.noteDuties(now);
    }
    return updates;
  }

  private noteDuties(now: number): void {
    const { cursor, validation, checkpoints } = this.milestones;
    const endsEpoch = this.step % cursor.stepsPerEpoch === 0;
    const recurs = ({ everySteps }: Recurring): boolean =>
      endsEpoch || (everySteps !== undefined && this.step % everySteps === 0);
    if (endsEpoch) this.duties.add('epoch');
    if (checkpoints && !this.finished && recurs(checkpoints)) this.duties.add('checkpoint');
    if (validation && (this.finished || recurs(validation))) {
      this.duties.add('validation');
      this.restingSince = now;
    }
  }
}
