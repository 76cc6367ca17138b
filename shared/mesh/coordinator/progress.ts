import type { Cursor } from '../../data/rows/cursor.ts';
import type { Supply } from '../../data/rows/feed.ts';
import type { Update } from '../protocol/updates.ts';
import type { Snapshot } from './effects.ts';
import type { Round } from './round.ts';

/** A condition on where a job stands. It must give the same answer when asked again. */
export interface Recurring {
  /** `loss` is that of the step's own batch. */
  holdsAt(step: number, loss?: number): boolean;
  /** It cannot start to hold sooner than this many steps on, except after a validation. */
  stepsToNext(step: number): number;
}

export interface Milestones {
  readonly supply?: Supply;
  readonly cursor: Cursor;
  readonly validation?: Recurring;
  readonly checkpoints?: Recurring;
  /** Ends the job before the cursor does. */
  readonly until?: Recurring;
}

export type Duty = 'checkpoint' | 'validation' | 'epoch';

/** Where a training job stands: its step, its epoch's loss, what is due, and its clock. */
export class Progress {
  step: number;
  epoch: Snapshot['epoch'];
  /** The furthest step ever committed. Steps that are done again after a rollback stay unreported. */
  private furthest: number;
  /** Since the start, or since the resume. */
  rows = 0;
  private readonly duties = new Set<Duty>();
  private clock?: { start: number; lastCommit: number };
  private restingSince?: number;
  private lastStep: number;
  private lastLoss?: number;
  private validatedAt = -1;

  constructor(
    private readonly milestones: Milestones,
    { step, epoch }: Snapshot,
  ) {
    this.step = this.furthest = step;
    this.epoch = epoch;
    this.lastStep = milestones.cursor.totalSteps;
    if (this.finished && milestones.validation) this.duties.add('validation');
  }

  get finished(): boolean {
    return this.step >= this.lastStep;
  }

  /** From the first plan to the last commit, less the time spent validating or paused by the admin. */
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

  /** Makes this step the last, if the job's condition holds. True if that is news. */
  endIfDue(now: number): boolean {
    const { step, milestones } = this;
    if (
      this.finished ||
      step === 0 ||
      step < this.furthest ||
      !(
        (milestones.supply?.ended && step === milestones.supply.steps) ||
        milestones.until?.holdsAt(step, this.lastLoss)
      )
    )
      return false;
    this.lastStep = step;
    if (milestones.validation && this.validatedAt !== step) this.validateNow(now);
    return true;
  }

  /** How many steps may follow `step` before the coordinator has something to do. */
  stepsToMilestone(step: number): number {
    const { cursor, validation, checkpoints, until, supply } = this.milestones;
    const end = step < this.furthest ? this.furthest : Math.min(cursor.totalSteps, supply?.steps ?? Infinity);
    const others = [validation, checkpoints, until].map((each) => each?.stepsToNext(step) ?? Infinity);
    return Math.min(end - step, cursor.stepsPerEpoch - (step % cursor.stepsPerEpoch), ...others);
  }

  rollBack({ step, epoch }: Snapshot): void {
    [this.step, this.epoch] = [step, epoch];
  }

  /** Stops the clock until the next plan. */
  rest(now: number): void {
    this.restingSince ??= now;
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
      for (const hand of round.ring) {
        const own = round.rowsOf(hand, step - 1);
        [hand.rows, this.rows] = [hand.rows + own, this.rows + own];
      }
      const seconds = before + ((this.seconds - before) * (index + 1)) / steps;
      updates.push({
        type: 'step',
        step,
        loss: loss / rows,
        workers: round.ring.length,
        rows: this.rows,
        seconds,
      });
      this.lastLoss = loss / rows;
      this.noteDuties(now);
    }
    return updates;
  }

  private noteDuties(now: number): void {
    const { cursor, validation, checkpoints } = this.milestones;
    const { step, lastLoss, finished } = this;
    if (step % cursor.stepsPerEpoch === 0) this.duties.add('epoch');
    if (!finished && checkpoints?.holdsAt(step, lastLoss)) this.duties.add('checkpoint');
    if (validation && (finished || validation.holdsAt(step, lastLoss))) this.validateNow(now);
  }

  private validateNow(now: number): void {
    this.duties.add('validation');
    this.validatedAt = this.step;
    this.rest(now);
  }
}
