import { quote, setting } from '../../base/errors.ts';
import { headcount } from '../../base/format.ts';
import type { MeshEvent } from '../protocol/mesh-port.ts';
import {
  NO_PRIVATE_STATE,
  type Device,
  type FromWorker,
  type Sent,
  type ToWorker,
} from '../protocol/messages.ts';
import { whyUnfit, type Requirement } from '../protocol/requirements.ts';
import { sketchesAgree } from '../protocol/sketch.ts';
import { whyNoTls } from '../protocol/transport.ts';
import type { SyncView, Update } from '../protocol/updates.ts';
import type { JobEffect, Snapshot } from './effects.ts';
import {
  isReady,
  newestFirst,
  newJobWorker,
  viewOf,
  type JobWorker,
  type ReadyWorker,
} from './job-worker.ts';
import type { Leases } from './leases.ts';
import { SILENT, Watchdog } from './watchdog.ts';

export type JobInput = MeshEvent;

export interface JobSettings {
  readonly id: number;
  /** A sketch of what the job's probe must give. */
  readonly reference: readonly number[];
  readonly requirements?: readonly Requirement[];
  readonly minWorkers: number;
  /** The job waits for this many local workers before it starts, and fails if one of them does. */
  readonly localWorkers: number;
}

const VIEW_INTERVAL = 500;

/**
 * What every job does with its workers: offer them the job, check them, and see them go. It does no
 * I/O. Events and the time, in milliseconds, go in, and effects come out, to be carried out in order.
 */
export abstract class JobMachine {
  protected readonly workers = new Map<number, JobWorker>();
  protected readonly watchdog = new Watchdog();
  protected now = 0;
  protected stopping = false;
  protected held = false;
  protected started = false;
  protected tickets = 0;
  private effects: JobEffect[] = [];
  private over = false;
  /** How many workers were ready when the job last said that they are too few. */
  private tooFew?: number;
  private viewedAt = -Infinity;

  constructor(private readonly basics: JobSettings) {}

  handle(input: JobInput, now: number): JobEffect[] {
    this.now = now;
    if (this.isOver()) return [];
    this.watchdog.setTime(now);
    this.take(input);
    if (input.type === 'tick' || input.type === 'stop') this.reviewWorkers();
    if (!this.isOver()) this.advance();
    if (!this.isOver() && now - this.viewedAt >= VIEW_INTERVAL) this.publishView();
    const { effects } = this;
    this.effects = [];
    return effects;
  }

  /** Does whatever is now possible. It runs after every input. */
  protected abstract advance(): void;
  /** A message from a worker that is ready. */
  protected abstract receive(worker: ReadyWorker, message: FromWorker): void;
  /** The worker takes no further part. */
  protected abstract lose(worker: JobWorker): void;

  /** What the worker has failed to do in time, if anything. */
  protected abstract lateness(worker: JobWorker): string | undefined;
  /** The last committed step, if only the workers that are `current` have its state. */
  protected abstract unsavedStep(): number | undefined;

  /** How the job synchronises, if it does. */
  protected syncView(): SyncView | undefined {
    return undefined;
  }

  protected emit(effect: JobEffect): void {
    const ends = effect.type === 'finish' || effect.type === 'fail';
    if (ends) this.publishView();
    if (!this.over) this.effects.push(effect);
    this.over ||= ends;
  }

  protected send({ id }: JobWorker, message: ToWorker): void {
    this.emit({ type: 'send', id, messages: [message] });
  }

  protected publish(update: Update): void {
    this.emit({ type: 'publish', update });
  }

  protected notice(text: string): void {
    this.publish({ type: 'notice', text });
  }

  protected ready(): ReadyWorker[] {
    return [...this.workers.values()].filter(isReady);
  }

  protected setRole(worker: JobWorker, role: JobWorker['role'], reason?: string): void {
    if (worker.role !== role) this.viewedAt = -Infinity;
    worker.role = role;
    worker.reason = reason;
    if (role !== 'working') worker.pace = undefined;
  }

  /** A worker with no reason yet is still being measured. */
  protected standBy(worker: JobWorker, reason: string): void {
    if (reason === '' && worker.role === 'working') this.setRole(worker, 'idle');
    if (reason === '' || worker.role === 'standing-by') return;
    this.setRole(worker, 'standing-by', reason);
    this.send(worker, { type: 'stand-by', reason });
    this.notice(
      `Worker ${quote(worker.name)} stands by: ${reason}. ${setting('--use-all')} would overrule that.`,
    );
  }

  protected noteTraffic(worker: JobWorker, { link, bytesSent }: Sent<'vote'>): void {
    worker.bytesSent += bytesSent;
    if (link === 'none' || link === worker.linkKind) return;
    worker.linkKind = link;
    if (link !== 'relay') return;
    this.notice(
      `WebRTC cannot link worker ${quote(worker.name)} to its neighbour, so the coordinator relays its gradients.`,
    );
  }

  protected load(worker: JobWorker, { state, hash }: Snapshot, own = NO_PRIVATE_STATE): void {
    this.send(worker, { type: 'load', state, hash, own });
    worker.current = true;
  }

  /** Whether enough workers are ready, and the admin has not paused the job. If too few are, it says so. */
  protected mayWork(): boolean {
    if (this.held) return false;
    const ready = this.ready();
    const { minWorkers, localWorkers } = this.basics;
    if (!this.started && ready.filter((worker) => worker.local).length < localWorkers) return false;
    const enough = ready.length >= minWorkers;
    const coming = [...this.workers.values()].filter(({ role }) => role === 'preparing').length;
    if (!enough && !this.started && ready.length + coming >= minWorkers) return false;
    if (!enough && this.tooFew !== ready.length) {
      const reason = `${this.started ? 'Paused' : 'Waiting'}: ${headcount(ready.length, minWorkers)}.`;
      this.publish({ type: 'paused', reason });
    }
    this.tooFew = enough ? undefined : ready.length;
    return enough;
  }

  protected expel(worker: JobWorker, reason: string): void {
    this.emit({ type: 'expel', id: worker.id, reason: reason.slice(0, 1000), final: true });
    this.remove(worker, `was removed: ${reason}`);
  }

  protected lease(leases: Leases, workers: readonly ReadyWorker[]): void {
    for (const { id, partition } of leases.grant(workers, this.now)) {
      this.emit({ type: 'partition', id, ticket: leases.ticket, partition });
    }
  }

  protected collect(
    leases: Leases,
    worker: JobWorker,
    { ticket, partition, outputs }: Sent<'predicted'>,
  ): void {
    if (ticket !== leases.ticket) return;
    const inOrder = leases.complete(worker.id, partition, outputs);
    if (!inOrder) this.expel(worker, 'its predictions are not the ones that it was asked for');
    for (const result of inOrder ?? []) this.emit({ type: 'outputs', ...result });
  }

  private publishView(): void {
    this.viewedAt = this.now;
    this.publish({ type: 'workers', workers: [...this.workers.values()].map(viewOf), sync: this.syncView() });
  }

  private isOver(): boolean {
    return this.over;
  }

  private take(input: JobInput): void {
    if (input.type === 'joined') {
      const worker = newJobWorker(input.member);
      this.workers.set(worker.id, worker);
      this.watchdog.add(worker);
      this.viewedAt = -Infinity;
      if (input.canWatch) this.emit({ type: 'watch', id: worker.id });
      this.emit({ type: 'offer', id: input.member.id });
    } else if (input.type === 'stop') this.stopping = true;
    else if (input.type === 'hold') this.hold(input.held);
    else if (input.type === 'lost') this.emit({ type: 'fail', reason: input.reason });
    else if (input.type === 'left' || input.type === 'message' || input.type === 'silent') {
      const worker = this.workers.get(input.id);
      if (worker && input.type === 'left') this.remove(worker, `left: ${input.reason}`);
      else if (worker && input.type === 'message') this.hear(worker, input.message);
      else if (worker && input.type === 'silent') this.watchdog.noteSilence(worker, input.seconds);
    }
  }

  private reviewWorkers(): void {
    const step = this.unsavedStep();
    const findings = this.watchdog.review({
      stopping: this.stopping,
      unsaved: step !== undefined,
      lateness: (worker) => this.lateness(worker),
    });
    for (const { kind, worker, reason } of findings) {
      if (kind === 'back') this.warn(`Worker ${quote(worker.name)} is back, and the job goes on.`);
      else if (kind === 'wait') {
        const lacking =
          step !== undefined && worker.current ? `has the weights of step ${step}` : 'can take its place';
        this.warn(
          `The job waits for worker ${quote(worker.name)}: ${reason}, and no worker that answers ${lacking}. ` +
            'To go on without it, remove it on the admin page.',
        );
      } else {
        this.emit({ type: 'expel', id: worker.id, reason, final: false });
        this.remove(worker, `${reason === SILENT ? 'left' : 'was removed'}: ${reason}`);
      }
    }
  }

  private hold(held: boolean): void {
    if (held === this.held) return;
    this.held = held;
    this.tooFew = undefined;
    if (held) this.publish({ type: 'paused', reason: 'Paused by the admin.' });
    else this.notice('The admin lets the job go on.');
  }

  /** Until a worker is ready for this job, what it says may still be about the job before. */
  private hear(worker: JobWorker, message: FromWorker): void {
    this.watchdog.noteSilence(worker, 0);
    if (message.type === 'beat') worker.computing = message.computing;
    else if (message.type === 'vote') this.watchdog.noteRound(worker, message.computeSeconds);
    if (message.type === 'ready' || message.type === 'failed') {
      if (message.job !== this.basics.id) return;
      if (message.type === 'failed') this.drop(worker, message.reason);
      else if (worker.role === 'preparing') this.admit(worker, message);
    } else if (isReady(worker)) {
      if (message.type === 'device') this.changeDevice(worker, message);
      else if (message.type === 'no-webrtc')
        this.notice(`Worker ${quote(worker.name)} has no WebRTC: ${message.reason}.`);
      else if (message.type === 'link-failed' && message.unreachable) this.separate(worker, message);
      else this.receive(worker, message);
    }
    if (this.watchdog.awaits(worker)) this.reviewWorkers();
  }

  /** Of two workers that cannot have the TLS that the job requires, the newer goes, and a local one last. */
  private separate(worker: JobWorker, { peer, reason }: Sent<'link-failed'>): void {
    const other = this.workers.get(peer);
    if (!other || !isReady(other)) return;
    const [leaving, staying] = [worker, other].sort(newestFirst);
    this.drop(leaving, whyNoTls(staying.name, reason));
  }

  private warn(text: string): void {
    this.publish({ type: 'notice', text, warning: true });
  }

  private refuseGpu(worker: JobWorker, { description }: Device): void {
    worker.gpuRefused = true;
    this.send(worker, { type: 'stand-by', reason: 'its GPU failed the gradient check', useWasm: true });
    this.warn(
      `Worker ${quote(worker.name)} goes on with wasm: its results on ${description} differ from the reference.`,
    );
  }

  private changeDevice(worker: JobWorker, { device }: Sent<'device'>): void {
    worker.device = device;
    this.warn(`Worker ${quote(worker.name)} now uses ${device.description}.`);
  }

  private admit(worker: JobWorker, { device, sketch, seconds, canUseWasm }: Sent<'ready'>): void {
    // It is turned down only now, since an old worker shows no reason until it has a job.
    const unfit = whyUnfit(this.basics.requirements, worker.features);
    if (unfit) {
      this.drop(worker, unfit);
      return;
    }
    if (!sketchesAgree(this.basics.reference, sketch)) {
      if (canUseWasm && !worker.gpuRefused) this.refuseGpu(worker, device);
      else this.drop(worker, `its results on ${device.description} differ from the reference`);
      return;
    }
    worker.device = device;
    worker.seconds = Math.max(seconds, 1e-6);
    worker.probeSeconds = worker.seconds;
    this.watchdog.noteReady(worker);
    this.setRole(worker, 'idle');
    this.notice(`Worker ${quote(worker.name)} joined: ${device.description}.`);
  }

  /** A worker that cannot run this job stays connected for the next. */
  private drop(worker: JobWorker, reason: string): void {
    const sentence = `Worker ${quote(worker.name)} cannot run the job: ${reason}.`;
    const wasWorking = worker.role === 'working';
    this.setRole(worker, 'failed', reason);
    this.send(worker, { type: 'stand-by', reason });
    worker.current = false;
    this.lose(worker);
    // A fault in the data would fell each worker in turn, and then wait for more for ever.
    if (worker.local || worker.shard || (wasWorking && this.ready().length === 0))
      this.emit({ type: 'fail', reason: sentence });
    else this.notice(sentence);
  }

  private remove(worker: JobWorker, what: string): void {
    this.workers.delete(worker.id);
    this.watchdog.delete(worker);
    this.viewedAt = -Infinity;
    this.notice(`Worker ${quote(worker.name)} ${what}.`);
    worker.current = false;
    this.lose(worker);
  }
}
