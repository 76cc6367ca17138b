import { quote, setting } from '../../base/errors.ts';
import { compareAttempts, NO_BYTES, type FromWorker, type Sent } from '../protocol/messages.ts';
import type { SyncView } from '../protocol/updates.ts';
import { decideCommit } from './commit-decision.ts';
import type { JobEffect, Snapshot } from './effects.ts';
import { exactRound } from './exact-rounds.ts';
import { JobMachine, type JobInput, type JobSettings } from './job-machine.ts';
import { isReady, type JobWorker, type ReadyWorker } from './job-worker.ts';
import { Leases, type Partitioning } from './leases.ts';
import { OverlappedRounds, overlapOf, type OverlapSettings } from './overlapped-rounds.ts';
import { Progress, type Recurring } from './progress.ts';
import { RetryCounts } from './retry-counts.ts';
import { RingPlanner, type RingSettings } from './ring-planner.ts';
import type { Round } from './round.ts';
import { Snapshots } from './snapshots.ts';
import { timingAfter } from './step-timing.ts';
import { describeSync } from './sync-words.ts';

export interface TrainingSettings extends JobSettings, RingSettings, OverlapSettings {
  readonly start: Snapshot;
  readonly isWhole: (state: Uint8Array, hash: string) => boolean;
  readonly validation?: Partitioning & Recurring;
}

/** Beyond all reason, for a worker that is alive and yet never answers. It doubles on each use. */
const STALL_MILLISECONDS = 120_000;
const LAST_LOAD = { seconds: 1, shareOfJob: 0.02 };

/**
 * The coordinator's side of the step protocol. A step is a transaction: plan, votes, commit. Until
 * the commit nothing has changed anywhere, so any failure is met by planning the same rows again,
 * in a new generation. Workers enter and leave only between rounds.
 *
 * Invariants: the workers marked `current` hold the state of `progress.step`, and if there are none
 * the job goes back to its snapshot. A round and a pull are never under way together.
 */
export class TrainingMachine extends JobMachine {
  private readonly progress: Progress;
  private readonly ringPlanner: RingPlanner;
  private readonly snapshots: Snapshots;
  private readonly retries = new RetryCounts();
  private readonly overlaps: OverlappedRounds;
  private overlapped = false;
  /** What the job last said about its choice under `auto`. */
  private told?: { readonly key: string; readonly text: string };
  private generation = 0;
  private ring: readonly ReadyWorker[] = [];
  private round?: Round;
  /** The round whose rows have been sent ahead. */
  private ahead?: Round;
  private leases?: Leases;
  /** Workers whose numbers were not finite, and at which step. Others now try the same rows. */
  private readonly suspects = new Map<JobWorker, number>();
  private announced: Snapshot;
  private patience = STALL_MILLISECONDS;

  constructor(private readonly settings: TrainingSettings) {
    super(settings);
    this.snapshots = new Snapshots(settings.start, settings.isWhole);
    this.progress = new Progress(settings, settings.start);
    this.announced = settings.start;
    this.ringPlanner = new RingPlanner(settings);
    this.overlaps = new OverlappedRounds(settings, this.progress, this.ringPlanner);
  }

  override handle(input: JobInput, now: number): JobEffect[] {
    if (input.type === 'sync-auto' && this.settings.overlapSizes) this.ringPlanner.sync = 'auto';
    return super.handle(input, now);
  }

  protected advance(): void {
    const { progress, snapshots } = this;
    const { streamed } = this.settings;
    this.endStalls();
    if (this.round ?? snapshots.pull) return;
    if (progress.step !== snapshots.latest.step && this.currentWorkers().length === 0) this.rollBack();
    const mustSave =
      this.stopping ||
      progress.finished ||
      progress.isDue('checkpoint') ||
      progress.isDue('validation') ||
      streamed?.wantsSnapshot(progress.step);
    if ((mustSave || (this.started && snapshots.isDue(this.now))) && !this.haveSnapshot()) return;
    if (this.announced !== snapshots.latest) {
      this.announced = snapshots.latest;
      this.emit({ type: 'snapshot', snapshot: this.announced });
    }
    if (progress.takeDue('checkpoint')) this.emit({ type: 'checkpoint', snapshot: snapshots.latest });
    // Whether the job goes on may depend on the scores, which the driver works out before its next input.
    if (
      !this.stopping &&
      progress.isDue('validation') &&
      !(this.settleRing() && this.validate() && !this.settings.until)
    )
      return;
    if (progress.takeDue('epoch')) this.publish(progress.epochUpdate());
    if (this.stopping) this.finish();
    else if (progress.endIfDue(this.now)) this.advance();
    else if (progress.finished) this.gatherAndFinish();
    else if (this.settleRing() && this.hasRowsFor(progress.step)) this.plan();
  }

  protected receive(worker: ReadyWorker, message: FromWorker): void {
    const { round, leases } = this;
    if (message.type === 'state') this.takeState(worker, message);
    else if (message.type === 'predicted' && leases) this.collect(leases, worker, message);
    else if (message.type === 'measured') {
      worker.link ??= message;
      // An overlapped round is long, so the next newcomer does not wait for its end.
      if (round?.overlap) this.measureLink(this.ready());
    } else if (!round?.microBatches.has(worker)) return;
    else if (message.type === 'vote' && compareAttempts(message, round) === 0) {
      if (round.votes.set(worker, message).size === round.ring.length) this.decide(round);
    } else if (message.type === 'link-failed') {
      const peer = this.workers.get(message.peer);
      if (peer && round.areNeighbours(worker, peer)) this.retry([peer.local ? worker : peer], message.reason);
    }
  }

  protected lose(worker: JobWorker): void {
    this.suspects.delete(worker);
    this.leases?.revoke(worker.id);
    if (this.round?.microBatches.has(worker)) this.retry();
    if (this.snapshots.pull?.from.includes(worker)) this.snapshots.pull = undefined;
  }

  protected lateness(worker: JobWorker): string | undefined {
    const { round, watchdog } = this;
    const { pull } = this.snapshots;
    if (pull?.from.includes(worker) && !pull.replies.has(worker)) {
      const late = watchdog.isPast(worker, pull.startedAt, pull.startedAt + STALL_MILLISECONDS);
      return late ? 'it did not send its state' : undefined;
    }
    if (!isReady(worker) || !round?.microBatches.has(worker) || round.votes.has(worker)) return undefined;
    if (worker.computing && compareAttempts(worker.computing, round) === 0)
      return watchdog.isPast(worker, round.startedAt, round.deadlineOf(worker))
        ? 'its computation hangs'
        : undefined;
    return round.ring.length === 1 && this.hasStalled(worker, round) ? 'it did not vote' : undefined;
  }

  protected unsavedStep(): number | undefined {
    const { step } = this.progress;
    return step === this.snapshots.latest.step ? undefined : step;
  }

  protected override syncView(): SyncView {
    const { sync, gain } = this.ringPlanner;
    return { mode: sync, choice: this.told?.text, gain };
  }

  private hasRowsFor(step: number): boolean {
    const { cursor, streamed } = this.settings;
    return step < Math.min(cursor.totalSteps, streamed?.steps ?? Infinity);
  }

  private currentWorkers(): ReadyWorker[] {
    return this.ready().filter((worker) => worker.current);
  }

  /** Ends the attempt, if there is one. The `blamed` may have caused that. */
  private retry(blamed: readonly JobWorker[] = [], reason = ''): void {
    if (this.round?.isStreak) this.round.ring[0].current = false;
    this.round = undefined;
    this.ahead = undefined;
    this.generation++;
    this.overlaps.scheduler.reset();
    const culprit = this.retries.add(blamed, this.progress.step);
    if (culprit) this.expel(culprit, `step after step failed, the last because ${reason}`);
  }

  /** Some of the ring answer and yet do not vote, so a frame may be lost. A lone worker waits for no frame. */
  private endStalls(): void {
    const { round, watchdog } = this;
    if (!round || round.ring.length === 1 || this.now - round.startedAt < this.patience) return;
    if (watchdog.waiting || !round.ring.every((worker) => this.hasStalled(worker, round))) return;
    this.patience *= 2;
    const silent = round.ring.filter((worker) => !round.votes.has(worker));
    this.retry(silent, 'it did not vote');
  }

  private hasStalled(worker: ReadyWorker, round: Round): boolean {
    const deadline = Math.max(round.deadlineOf(worker), round.startedAt + this.patience);
    return this.watchdog.isPast(worker, round.startedAt, deadline);
  }

  private rollBack(): void {
    const { latest } = this.snapshots;
    this.notice(
      `No worker has the weights of step ${this.progress.step}, so the job goes back to step ${latest.step}.`,
    );
    this.progress.rollBack(latest);
    this.retry();
  }

  /** If the snapshot is behind, this asks for a new one. */
  private haveSnapshot(): boolean {
    if (this.snapshots.latest.step === this.progress.step) return true;
    const workers = this.currentWorkers();
    // The first of them sends the state, so that is a local one if it can be.
    if (this.snapshots.slotsDiffer) workers.sort((a, b) => Number(b.local) - Number(a.local));
    this.pull(workers, true);
    return false;
  }

  private pull(from: readonly JobWorker[], withState: boolean): void {
    const ticket = this.tickets++;
    this.snapshots.pull = { ticket, from, replies: new Map(), startedAt: this.now };
    for (const worker of from)
      this.send(worker, { type: 'pull', ticket, withState: withState && worker === from[0] });
  }

  private takeState(worker: JobWorker, reply: Sent<'state'>): void {
    const fault = this.snapshots.receive(worker, reply, this.progress, this.now);
    if (fault?.kind === 'diverged') this.repair(fault.workers);
    else if (fault) this.expel(fault.workers[0], 'the weights that it sent are damaged');
  }

  private repair(workers: readonly JobWorker[]): void {
    for (const worker of workers) {
      worker.current = false;
      worker.report = undefined;
      this.notice(
        `The weights of worker ${quote(worker.name)} differ from the others', and will be replaced.`,
      );
    }
    this.retry(workers, "its weights differed from the others'");
  }

  /** Settles the ring and brings its workers up to date. False while that has to wait. */
  private settleRing(): boolean {
    const trusted = this.ready().filter((worker) => !this.suspects.has(worker));
    if (!this.mayWork()) {
      if (this.held) this.progress.rest(this.now);
      this.haveSnapshot();
      return false;
    }
    if (trusted.length < (this.settings.cursor.batching.owners?.length ?? 1)) {
      const what = `The loss or its gradient turned NaN or infinite at step ${Math.max(...this.suspects.values()) + 1}`;
      this.emit({
        type: 'fail',
        reason: `${what}; lower ${setting('--lr')}, or look for extreme values in the data.`,
      });
      return false;
    }
    const { ringPlanner } = this;
    const {
      ring,
      leftOut,
      overlapped = false,
    } = ringPlanner.choose(trusted, this.now, this.overlaps.facts());
    if (ringPlanner.needsLinkSpeed) {
      this.measureLink(trusted);
      return false;
    }
    const endsOverlap = this.snapshots.slotsDiffer && !overlapped;
    if ((endsOverlap || ring.some((worker) => !worker.current)) && !this.haveSnapshot()) return false;
    if (endsOverlap) this.alignSlots();
    this.formRing(ring, overlapped);
    this.tellChoice();
    for (const [worker, reason] of leftOut) this.standBy(worker, reason);
    if (leftOut.size > 0) this.measureLink(trusted);
    return true;
  }

  private measureLink(workers: readonly ReadyWorker[]): void {
    const pair = this.ringPlanner.nextToMeasure(workers, this.now);
    if (!pair) return;
    this.emit({ type: 'link', between: [pair[0].id, pair[1].id] });
    this.send(pair[0], { type: 'measure', peer: pair[1].id });
  }

  /** Exact steps need one optimizer state, so all workers take the snapshot's. */
  private alignSlots(): void {
    this.snapshots.slotsDiffer = false;
    for (const worker of this.workers.values()) {
      worker.current = false;
      worker.report = undefined;
    }
  }

  /** A whole new ring takes over the old one's private states by rank. A joiner owes no residual. */
  private formRing(ring: readonly ReadyWorker[], overlapped: boolean): void {
    const { latest } = this.snapshots;
    const inherited = ring.some((worker) => worker.current) ? [] : latest.own;
    const fresh = { residual: NO_BYTES, inner: latest.own.at(0)?.inner ?? NO_BYTES };
    const joiners = ring.filter((worker) => !this.ring.includes(worker));
    const keepsAll = overlapped === this.overlapped && this.ring.every((worker) => ring.includes(worker));
    // An overlapped ring grows without losing the steps that are under way.
    if (!keepsAll || (joiners.length > 0 && !overlapped)) this.retry();
    for (const worker of joiners) this.ahead?.admit(worker);
    ring.forEach((worker, rank) => {
      if (worker.current) return;
      this.load(worker, latest, inherited.at(rank) ?? fresh);
      if (overlapped) this.overlaps.noteLoad(worker, ring, latest.state.length, this.now);
    });
    if (keepsAll && joiners.length === 0) return;
    this.ring = this.ahead?.ring ?? ring;
    this.overlapped = overlapped;
    this.ring.forEach((worker, rank) => {
      this.setRole(worker, 'working');
      worker.pace = undefined;
      if (ring.length > 1)
        this.emit({ type: 'link', between: [worker.id, this.ring[(rank + 1) % ring.length].id] });
    });
  }

  private tellChoice(): void {
    const { ring, told } = this;
    if (this.ringPlanner.sync === 'exact') return;
    const estimate = this.overlapped ? this.overlaps.estimate(ring) : undefined;
    const key = `${ring.length} ${estimate?.compression}`;
    this.told = { key, text: describeSync(ring.length, estimate) };
    if (key !== told?.key) this.notice(`Sync: ${this.told.text}.`);
  }

  /** Assigns a round's micro-batches and sends their rows. */
  private startRound(step: number): Round {
    const { generation, ring } = this;
    const { cursor } = this.settings;
    if (this.overlapped) {
      const round = this.overlaps.start(generation, step, ring, this.now);
      this.snapshots.slotsDiffer = true;
      for (const effect of this.overlaps.rowsOf(round)) this.emit(effect);
      return round;
    }
    const speeds = this.ringPlanner.measured(ring);
    const longestStreak = this.started ? this.progress.stepsToMilestone(step) : 1;
    const round = exactRound({ generation, step, ring }, speeds, cursor, longestStreak);
    for (const [{ id }, microBatches] of round.microBatches)
      this.emit({ type: 'rows', id, generation, step, pieces: microBatches });
    return round;
  }

  private plan(): void {
    const { totalSteps, stepsPerEpoch } = this.settings.cursor;
    const round = this.ahead ?? this.startRound(this.progress.step);
    const { generation, step, steps } = round;
    const known = Number.isSafeInteger(totalSteps) ? totalSteps : 0;
    if (!this.started) this.publish({ type: 'started', step, totalSteps: known, stepsPerEpoch });
    this.started = true;
    this.progress.runClock(this.now);
    const ring = round.ring.map(({ id }) => id);
    const overlap = overlapOf(round);
    const rateAt = overlap ? undefined : this.settings.rateAt;
    const rates = rateAt && Array.from({ length: steps }, (_, index) => rateAt(step + index));
    for (const worker of round.ring)
      this.send(worker, { type: 'plan', generation, step, steps, ring, rates, overlap });
    round.startedAt = this.now;
    this.round = round;
    this.ahead = this.hasRowsFor(step + steps) ? this.startRound(step + steps) : undefined;
  }

  private decide(round: Round): void {
    const decision = decideCommit(round.votes, round.reducedRows, round.steps);
    if (decision.kind === 'commit') this.commit(round);
    else if (decision.kind === 'diverged') this.repair(decision.workers);
    else if (decision.kind === 'garbled') this.retry(decision.workers, "its sums differed from the others'");
    else if (round.overlap) {
      this.overlaps.noteNotFinite(round, decision.workers);
      this.retry();
    } else {
      this.count(round, round.stepsBeforeFailure());
      for (const worker of decision.workers) this.suspects.set(worker, this.progress.step);
      this.retry();
    }
  }

  /** Ends the round with so many of its steps done. */
  private count(round: Round, steps: number): void {
    this.round = undefined;
    if (steps === 0) return;
    for (const worker of this.workers.values()) worker.current = round.microBatches.has(worker);
    for (const update of this.progress.commit(round, steps, this.now)) this.publish(update);
    for (const [worker, step] of this.suspects) {
      if (this.progress.step > step)
        this.expel(worker, 'its numbers were not finite where those of others were');
    }
  }

  private commit(round: Round): void {
    const { generation, step, steps, votes, turns, startedAt } = round;
    const { cursor } = this.settings;
    for (const [worker, vote] of votes) {
      this.send(worker, { type: 'commit', generation, step });
      this.noteTraffic(worker, vote);
      worker.pace = timingAfter(round, worker, (this.now - startedAt) / 1000);
    }
    this.count(round, steps);
    this.emit({ type: 'timing', start: startedAt, end: this.now, votes });
    if (cursor.rowsAt(step + steps - 1) < cursor.rowsAt(0) && steps === 1) return;
    const stepSeconds = (this.now - startedAt) / 1000 / steps;
    const advice = this.ringPlanner.observe(votes, turns, stepSeconds, this.overlaps.facts());
    if (round.overlap) this.overlaps.scheduler.observe(round, this.ahead, this.now);
    if (advice) this.notice(advice);
  }

  /** True once every partition is in. */
  private validate(): boolean {
    const { validation } = this.settings;
    if (!validation) return true;
    if (!this.leases) {
      this.leases = new Leases(this.tickets, validation);
      this.tickets++;
    }
    this.lease(this.leases, this.ring);
    if (!this.leases.done) return false;
    this.leases = undefined;
    this.emit({ type: 'validated', snapshot: this.snapshots.latest });
    return this.progress.takeDue('validation');
  }

  /** Workers that stood by get the final weights too, so that all who are present report one hash. */
  private gatherAndFinish(): void {
    const unreported = this.ready().filter((worker) => worker.report?.step !== this.progress.step);
    const silent = unreported.filter((worker) => this.isWorthTheWait(worker));
    for (const worker of unreported) if (!silent.includes(worker)) worker.report = undefined;
    for (const worker of silent) if (!worker.current) this.load(worker, this.snapshots.latest);
    if (silent.length > 0) this.pull(silent, false);
    else this.finish();
  }

  /** Under `auto`, the job's end does not wait long for a worker that stands by behind a slow link. */
  private isWorthTheWait(worker: JobWorker): boolean {
    if (this.ringPlanner.sync === 'exact' || worker.current || worker.local || !worker.link) return true;
    const seconds = this.snapshots.latest.state.length / worker.link.bytesPerSecond;
    return seconds <= Math.max(LAST_LOAD.seconds, LAST_LOAD.shareOfJob * this.progress.seconds);
  }

  private finish(): void {
    const snapshot = this.snapshots.latest;
    const { seconds, rows } = this.progress;
    this.emit({ type: 'finish', stopped: this.stopping, snapshot, seconds, rows, workers: this.ready() });
  }
}
