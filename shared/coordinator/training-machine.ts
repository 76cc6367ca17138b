import { quote } from '../errors.ts';
import type { Cursor } from '../job/cursor.ts';
import { compareAttempts, NO_BYTES, type FromWorker, type Sent } from '../protocol/messages.ts';
import type { Hand, ReadyHand } from './crew.ts';
import type { Snapshot } from './effects.ts';
import { JobMachine, type JobSettings } from './job-machine.ts';
import { Leases, type Partitioning } from './leases.ts';
import { Progress } from './progress.ts';
import { Round } from './round.ts';
import { Staffing, type StaffingSettings } from './staffing.ts';
import { Strikes } from './strikes.ts';
import { dissenters, judge } from './verdict.ts';

export interface TrainingSettings extends JobSettings, StaffingSettings {
  readonly cursor: Cursor;
  readonly start: Snapshot;
  /** Whether a state that a worker sent has the right size and this hash. */
  readonly isWhole: (state: Uint8Array, hash: string) => boolean;
  readonly validation?: Partitioning & { readonly everySteps?: number };
  /** Checkpoints come at the end of each epoch, and every so many steps. */
  readonly checkpoints?: { readonly everySteps?: number };
}

/** A snapshot bounds what is lost if every worker goes. It may take a fiftieth of the time at most. */
const SNAPSHOTS = { milliseconds: 10_000, timesItsCost: 50 };
/** Beyond all reason, for a worker that is alive and yet never answers. It doubles on each use. */
const STALL_MILLISECONDS = 120_000;

const NOTHING_DUE = { checkpoint: false, validation: false, epoch: false };

interface Pull {
  readonly ticket: number;
  readonly from: readonly Hand[];
  readonly replies: Map<Hand, Sent<'state'>>;
  readonly startedAt: number;
}

/**
 * The coordinator's side of the step protocol. A step is a transaction: plan, votes, commit. Until
 * the commit nothing has changed anywhere, so any failure is met by planning the same rows again,
 * in a new generation. Workers enter and leave only between steps.
 *
 * Invariant: the state at `progress.step` is held by the hands marked `current`, or else the job
 * goes back to `snapshot`.
 */
export class TrainingMachine extends JobMachine {
  private readonly progress: Progress;
  private readonly staffing: Staffing;
  private readonly strikes = new Strikes();
  private snapshot: Snapshot;
  private nextSnapshotAt = Infinity;
  private generation = 0;
  private ring: readonly ReadyHand[] = [];
  /** At most one of these two is under way. */
  private round?: Round;
  private pull?: Pull;
  /** The round whose rows have been sent ahead. */
  private ahead?: Round;
  private due = { ...NOTHING_DUE };
  private leases?: Leases;
  /** Their numbers for this step were not finite. Others now try the same rows. */
  private readonly suspects = new Set<Hand>();
  private patience = STALL_MILLISECONDS;

  constructor(private readonly settings: TrainingSettings) {
    super(settings);
    this.snapshot = settings.start;
    this.progress = new Progress(settings.cursor, settings.start);
    this.staffing = new Staffing(settings);
    this.due.validation = this.progress.finished && settings.validation !== undefined;
  }

  protected advance(): void {
    this.endStalls();
    if (this.round || this.pull) return;
    const { progress } = this;
    if (progress.step !== this.snapshot.step && this.holders().length === 0) this.rollBack();
    // What falls due at the furthest step waits while a rollback is made good.
    const due = progress.isNews ? this.due : { ...NOTHING_DUE };
    const mustSave = this.stopping || progress.finished || due.checkpoint || due.validation;
    if ((mustSave || this.now >= this.nextSnapshotAt) && !this.haveSnapshot()) return;
    if (due.checkpoint) this.emit({ type: 'checkpoint', snapshot: this.snapshot });
    due.checkpoint = false;
    if (this.stopping) this.finish();
    else if (due.validation && !(this.staff() && this.validate())) return;
    if (due.epoch) this.announceEpoch();
    if (progress.finished) this.gatherAndFinish();
    else if (!this.stopping && this.staff()) this.plan();
  }

  protected receive(hand: ReadyHand, message: FromWorker): void {
    const { round, pull, leases } = this;
    if (message.type === 'vote' && round?.pieces.has(hand) && compareAttempts(message, round) === 0) {
      if (round.votes.set(hand, message).size === round.ring.length) this.decide(round);
    } else if (message.type === 'state' && message.ticket === pull?.ticket && pull.from.includes(hand)) {
      if (pull.replies.set(hand, message).size === pull.from.length) this.takeSnapshot(pull);
    } else if (message.type === 'predicted' && leases) {
      this.collect(leases, hand, message);
    } else if (message.type === 'measured') {
      hand.link ??= message;
    } else if (message.type === 'link-failed') {
      const peer = this.hands.get(message.peer);
      if (peer && round?.areNeighbours(hand, peer)) this.retry([peer.local ? hand : peer], message.reason);
    } else if (
      message.type === 'beat' &&
      round &&
      message.computing &&
      compareAttempts(message.computing, round) === 0
    ) {
      if (this.now > round.deadlineOf(hand)) this.expel(hand, 'its computation hangs', false);
    }
  }

  protected lose(hand: Hand): void {
    this.suspects.delete(hand);
    this.leases?.revoke(hand.id);
    if (this.round?.pieces.has(hand)) this.retry([], '');
    if (this.pull?.from.includes(hand)) this.pull = undefined;
  }

  private holders(): ReadyHand[] {
    return this.ready().filter((hand) => hand.current);
  }

  /** Ends the attempt. `blamed` may have caused that. */
  private retry(blamed: readonly Hand[], reason: string): void {
    [this.round, this.ahead] = [undefined, undefined];
    this.generation++;
    const culprit = this.strikes.add(blamed, this.progress.step);
    if (culprit) this.expel(culprit, `step after step failed, the last because ${reason}`);
  }

  private endStalls(): void {
    const { round, pull } = this;
    const since = (round ?? pull)?.startedAt ?? this.now;
    if (this.now - since < this.patience) return;
    if (round?.ring.some((hand) => this.now < round.deadlineOf(hand))) return;
    this.patience *= 2;
    if (round)
      this.retry(
        round.ring.filter((hand) => !round.votes.has(hand)),
        'it did not vote',
      );
    for (const hand of pull?.from ?? [])
      if (!pull?.replies.has(hand)) this.expel(hand, 'it did not send its state', false);
  }

  private rollBack(): void {
    this.notice(
      `No worker has the weights of step ${this.progress.step}, so the job goes back to step ${this.snapshot.step}.`,
    );
    this.progress.rollBack(this.snapshot);
    this.retry([], '');
  }

  /** If the snapshot is behind, asks for a new one. All holders send a hash, the first its state. */
  private haveSnapshot(): boolean {
    if (this.snapshot.step === this.progress.step) return true;
    this.startPull(this.holders());
    return false;
  }

  private startPull(from: readonly Hand[]): void {
    const ticket = this.tickets++;
    this.pull = { ticket, from, replies: new Map(), startedAt: this.now };
    const needed = this.snapshot.step !== this.progress.step;
    from.forEach((hand, index) =>
      this.send(hand, { type: 'pull', ticket, withState: needed && index === 0 }),
    );
  }

  private takeSnapshot({ from, replies, startedAt }: Pull): void {
    this.pull = undefined;
    const { step, epoch } = this.progress;
    for (const [hand, { hash, profile }] of replies) hand.report = { hash, profile, step };
    if (this.snapshot.step === step) return;
    const diverged = dissenters([...replies].map(([hand, { hash }]) => [hand, hash] as const));
    const inOrder = from.flatMap((hand) => replies.get(hand) ?? []);
    const [{ state, hash }] = inOrder;
    if (diverged.length > 0) this.repair(diverged);
    else if (!this.settings.isWhole(state, hash)) this.expel(from[0], 'the weights that it sent are damaged');
    else this.snapshot = { step, epoch, state, hash, own: inOrder.map(({ own }) => own) };
    this.nextSnapshotAt =
      this.now + Math.max(SNAPSHOTS.milliseconds, SNAPSHOTS.timesItsCost * (this.now - startedAt));
  }

  private repair(hands: readonly Hand[]): void {
    for (const hand of hands) {
      [hand.current, hand.report] = [false, undefined];
      this.notice(`The weights of worker ${quote(hand.name)} differ from the others', and will be replaced.`);
    }
    this.retry(hands, "its weights differed from the others'");
  }

  /** Settles the ring and brings its members up to date. False while that has to wait. */
  private staff(): boolean {
    if (!this.hasQuorum()) {
      this.haveSnapshot();
      return false;
    }
    const trusted = this.ready().filter((hand) => !this.suspects.has(hand));
    if (trusted.length === 0) {
      const where = `at step ${this.progress.step + 1}`;
      this.emit({
        type: 'fail',
        reason: `The loss or its gradient turned NaN or infinite ${where}; lower --lr, or look for extreme values in the data.`,
      });
      return false;
    }
    const { ring, leftOut } = this.staffing.choose(trusted, this.now);
    if (ring.some((hand) => !hand.current) && !this.haveSnapshot()) return false;
    const afresh = !ring.some((hand) => hand.current);
    const { own } = this.snapshot;
    const inherited = { residual: NO_BYTES, inner: own.at(0)?.inner ?? NO_BYTES };
    ring.forEach((hand, rank) => {
      if (!hand.current) this.load(hand, this.snapshot, (afresh ? own.at(rank) : undefined) ?? inherited);
    });
    if (ring.length !== this.ring.length || ring.some((hand, rank) => hand !== this.ring[rank]))
      this.formRing(ring);
    for (const [hand, reason] of leftOut) this.leaveOut(hand, reason);
    const [hand, anchor] = (leftOut.size > 0 && this.staffing.nextToMeasure(trusted, this.now)) || [];
    if (hand && anchor) {
      this.emit({ type: 'link', between: [hand.id, anchor.id] });
      this.send(hand, { type: 'measure', peer: anchor.id });
    }
    return true;
  }

  private formRing(ring: readonly ReadyHand[]): void {
    this.ring = ring;
    this.retry([], '');
    ring.forEach((hand, rank) => {
      this.setRole(hand, 'working');
      if (ring.length > 1) this.emit({ type: 'link', between: [hand.id, ring[(rank + 1) % ring.length].id] });
    });
  }

  /** A worker with no reason yet is still being measured. */
  private leaveOut(hand: Hand, reason: string): void {
    if (reason === '' && hand.role === 'working') this.setRole(hand, 'idle');
    if (reason === '' || hand.role === 'standing-by') return;
    this.setRole(hand, 'standing-by', reason);
    this.send(hand, { type: 'stand-by', reason });
    this.notice(`Worker ${quote(hand.name)} stands by: ${reason}. --use-all would overrule that.`);
  }

  /** Deals a round and sends its rows. */
  private deal(step: number): Round {
    const { generation, ring } = this;
    const round = new Round(generation, step, ring, this.staffing.candidates(ring), this.settings.cursor);
    for (const [{ id }, pieces] of round.pieces) this.emit({ type: 'rows', id, generation, step, pieces });
    return round;
  }

  private plan(): void {
    const { progress, generation } = this;
    const { totalSteps, stepsPerEpoch } = this.settings.cursor;
    if (!this.started) {
      this.publish({ type: 'started', step: progress.step, totalSteps, stepsPerEpoch });
      this.nextSnapshotAt = this.now + SNAPSHOTS.milliseconds;
    }
    this.started = true;
    progress.runClock(this.now);
    const round = this.ahead ?? this.deal(progress.step);
    const { step, steps } = round;
    const ring = round.ring.map(({ id }) => id);
    for (const hand of round.ring) this.send(hand, { type: 'plan', generation, step, steps, ring });
    round.startedAt = this.now;
    this.round = round;
    this.ahead = step + steps < totalSteps ? this.deal(step + steps) : undefined;
  }

  private decide(round: Round): void {
    const verdict = judge(round.votes, round.rows, round.steps);
    if (verdict.kind === 'commit') this.commit(round);
    else if (verdict.kind === 'diverged') this.repair(verdict.voters);
    else if (verdict.kind === 'garbled') this.retry(verdict.voters, "its sums differed from the others'");
    else {
      for (const hand of verdict.voters) this.suspects.add(hand);
      this.retry([], '');
    }
  }

  private commit(round: Round): void {
    const { progress, now } = this;
    const { cursor, validation, checkpoints, workload } = this.settings;
    const isNews = progress.isNews;
    this.round = undefined;
    for (const hand of this.hands.values()) hand.current = round.pieces.has(hand);
    for (const [hand, vote] of round.votes) {
      this.send(hand, { type: 'commit', generation: round.generation, step: round.step });
      if (isNews) hand.rows += round.rowsOf(hand);
      hand.bytesSent += vote.bytesSent;
      this.noteLink(hand, vote.link);
    }
    for (const update of progress.commit(round, now)) this.publish(update);
    this.emit({ type: 'timing', start: round.startedAt, end: now, votes: round.votes });
    for (const hand of this.suspects)
      this.expel(hand, 'its numbers were not finite where those of others were');
    if (round.rows === workload.steps * cursor.rowsAt(0)) {
      const advice = this.staffing.observe(round.votes, round.turns, (now - round.startedAt) / 1000);
      if (advice) this.notice(advice);
    }
    if (!isNews) return;
    const crossed = (every?: number): boolean =>
      progress.endsEpoch ||
      (every !== undefined && Math.floor(progress.step / every) > Math.floor(round.step / every));
    this.due = {
      checkpoint: checkpoints !== undefined && !progress.finished && crossed(checkpoints.everySteps),
      validation: validation !== undefined && (progress.finished || crossed(validation.everySteps)),
      epoch: progress.endsEpoch,
    };
    if (this.due.validation) progress.stopClock(now);
  }

  private noteLink(hand: Hand, link: Hand['linkKind']): void {
    if (link === 'none' || link === hand.linkKind) return;
    hand.linkKind = link;
    if (link === 'relay') {
      this.notice(
        `WebRTC cannot link worker ${quote(hand.name)} to its neighbour, so the coordinator relays its gradients.`,
      );
    }
  }

  /** True once every partition is in. */
  private validate(): boolean {
    const { validation } = this.settings;
    if (!validation) return true;
    this.leases ??= new Leases(this.tickets++, validation);
    this.lease(this.leases, this.ring);
    if (!this.leases.done) return false;
    [this.leases, this.due.validation] = [undefined, false];
    this.emit({ type: 'validated', step: this.progress.step });
    return true;
  }

  private announceEpoch(): void {
    const { step, epoch } = this.progress;
    this.due.epoch = false;
    this.publish({
      type: 'epoch',
      epoch: step / this.settings.cursor.stepsPerEpoch,
      loss: epoch.loss / epoch.rows,
    });
  }

  /** Workers that stood by get the final weights too, so that all who are present report one hash. */
  private gatherAndFinish(): void {
    const silent = this.ready().filter((hand) => hand.report?.step !== this.progress.step);
    for (const hand of silent) if (!hand.current) this.load(hand, this.snapshot);
    if (silent.length > 0) this.startPull(silent);
    else this.finish();
  }

  private finish(): void {
    const { snapshot, progress } = this;
    this.emit({
      type: 'finish',
      stopped: this.stopping,
      snapshot,
      seconds: progress.seconds,
      hands: this.ready(),
    });
  }
}
