import type { Cursor } from '../../data/rows/cursor.ts';
import type { StreamedSteps } from '../../data/rows/feed.ts';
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

export interface JobSchedule {
  readonly streamed?: StreamedSteps;
  readonly cursor: Cursor;
  readonly validation?: Recurring;
  readonly checkpoints?: Recurring;
  /** Ends the job before the cursor does. */
  readonly until?: Recurring;
}

export type DueAction = 'checkpoint' | 'validation' | 'epoch';

/** Where a training job stands: its step, its epoch's loss, what is due, and its clock. */
export class Progress {
  step: number;
  epoch: Snapshot['epoch'];
  /** The furthest step ever committed. Steps that are done again after a rollback stay unreported. */
  private furthest: number;
  /** Since the start, or since the resume. */
  rows = 0;
  private readonly dueActions = new Set<DueAction>();
  private clock?: { start: number; lastCommit: number };
  private restingSince?: number;
  private lastStep: number;
  private lastLoss?: number;
  private validatedAt = -1;

  constructor(
    private readonly schedule: JobSchedule,
    { step, epoch }: Snapshot,
  ) {
    this.furthest = step;
    this.step = this.furthest;
    this.epoch = epoch;
    this.lastStep = schedule.cursor.totalSteps;
    if (this.finished && schedule.validation) this.dueActions.add('validation');
  }

  get finished(): boolean {
    return this.step >= this.lastStep;
  }

  /** From the first plan to the last commit, less the time spent validating or paused by the admin. */
  get seconds(): number {
    return this.clock ? (this.clock.lastCommit - this.clock.start) / 1000 : 0;
  }

  /** What falls due at the furthest step waits while a rollback is made good. */
  isDue(action: DueAction): boolean {
    return this.step === this.furthest && this.dueActions.has(action);
  }

  /** Whether the action was due. It no longer is. */
  takeDue(action: DueAction): boolean {
    return this.isDue(action) && this.dueActions.delete(action);
  }

  /** Makes this step the last, if the job's condition holds. True if that is news. */
  endIfDue(now: number): boolean {
    const { step, schedule } = this;
    if (
      this.finished ||
      step === 0 ||
      step < this.furthest ||
      !(
        (schedule.streamed?.ended && step === schedule.streamed.steps) ||
        schedule.until?.holdsAt(step, this.lastLoss)
      )
    )
      return false;
    this.lastStep = step;
    if (schedule.validation && this.validatedAt !== step) this.validateNow(now);
    return true;
  }

  /** How many steps may follow `step` before the coordinator has something to do. */
  stepsToMilestone(step: number): number {
    const { cursor, validation, checkpoints, until } = this.schedule;
    const others = [validation, checkpoints, until].map((each) => each?.stepsToNext(step) ?? Infinity);
    return Math.min(this.stepsToEnd(step), cursor.stepsPerEpoch - (step % cursor.stepsPerEpoch), ...others);
  }

  /**
   * The same for an overlapped round of about `wanted` steps. It may span epochs. A checkpoint that would
   * cut it short waits for its end, and so does a condition that may come to hold at any step.
   */
  stepsToOverlapMilestone(step: number, wanted: number): number {
    const { validation, checkpoints, until } = this.schedule;
    const toNext = (when?: Recurring): number =>
      !when || (when.stepsToNext(step) === 1 && when.stepsToNext(step + 1) === 1)
        ? Infinity
        : when.stepsToNext(step);
    const toCheckpoint = toNext(checkpoints) < wanted / 2 ? Infinity : toNext(checkpoints);
    const toValidation = validation?.stepsToNext(step) ?? Infinity;
    return Math.min(this.stepsToEnd(step), toValidation, toNext(until), toCheckpoint);
  }

  /** The most steps that overlapped rounds can have from here on. */
  longestOverlappedRound(): number {
    const { validation, streamed } = this.schedule;
    const first = validation?.stepsToNext(this.step) ?? Infinity;
    const next = validation && first < Infinity ? validation.stepsToNext(this.step + first) : Infinity;
    const buffered = streamed && !streamed.ended ? streamed.steps - this.step : Infinity;
    return Math.min(Math.max(first, next), buffered);
  }

  rollBack({ step, epoch }: Snapshot): void {
    this.step = step;
    this.epoch = epoch;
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
    const { cursor } = this.schedule;
    const before = this.seconds;
    if (this.clock) this.clock.lastCommit = now;
    const updates: Update[] = [];
    for (let index = 0; index < steps; index++) {
      const loss = round.lossSum(index);
      const rows = cursor.rowsAt(this.step);
      const sums = this.step % cursor.stepsPerEpoch === 0 ? { loss: 0, rows: 0 } : this.epoch;
      this.epoch = { loss: sums.loss + loss, rows: sums.rows + rows };
      if (++this.step <= this.furthest) continue;
      const step = this.step;
      this.furthest = step;
      for (const worker of round.ring) {
        const own = round.rowsOf(worker, step - 1);
        worker.rows += own;
        this.rows += own;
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
      this.noteDueActions(now);
      if (index < steps - 1 && this.takeDue('epoch')) updates.push(this.epochUpdate());
    }
    // Workers go on with the next overlapped round during a validation.
    if (round.overlap && !this.finished) this.restingSince = undefined;
    return updates;
  }

  /** About the epoch that has just ended. */
  epochUpdate(): Update {
    const { loss, rows } = this.epoch;
    return { type: 'epoch', epoch: this.step / this.schedule.cursor.stepsPerEpoch, loss: loss / rows };
  }

  private stepsToEnd(step: number): number {
    const { cursor, streamed } = this.schedule;
    const end = Math.min(cursor.totalSteps, streamed?.steps ?? Infinity);
    return (step < this.furthest ? this.furthest : end) - step;
  }

  private noteDueActions(now: number): void {
    const { cursor, validation, checkpoints } = this.schedule;
    const { step, lastLoss, finished } = this;
    if (step % cursor.stepsPerEpoch === 0) this.dueActions.add('epoch');
    if (!finished && checkpoints?.holdsAt(step, lastLoss)) this.dueActions.add('checkpoint');
    if (validation && (finished || validation.holdsAt(step, lastLoss))) this.validateNow(now);
  }

  private validateNow(now: number): void {
    this.dueActions.add('validation');
    this.validatedAt = this.step;
    this.rest(now);
  }
}
