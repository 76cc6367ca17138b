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
import { sketchesAgree } from '../protocol/sketch.ts';
import type { Update } from '../protocol/updates.ts';
import { isReady, newHand, viewOf, type Hand, type ReadyHand } from './crew.ts';
import type { JobEffect, Snapshot } from './effects.ts';
import type { Leases } from './leases.ts';

export type JobInput = MeshEvent;

export interface JobSettings {
  readonly id: number;
  /** A sketch of what the job's probe must give. */
  readonly reference: readonly number[];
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
  protected readonly hands = new Map<number, Hand>();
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
    this.take(input);
    if (!this.isOver()) this.advance();
    if (!this.isOver() && now - this.viewedAt >= VIEW_INTERVAL) this.publishView();
    const { effects } = this;
    this.effects = [];
    return effects;
  }

  /** Does whatever is now possible. It runs after every input. */
  protected abstract advance(): void;
  /** A message from a worker that is ready. */
  protected abstract receive(hand: ReadyHand, message: FromWorker): void;
  /** The worker takes no further part. */
  protected abstract lose(hand: Hand): void;

  protected emit(effect: JobEffect): void {
    const ends = effect.type === 'finish' || effect.type === 'fail';
    if (ends) this.publishView();
    if (!this.over) this.effects.push(effect);
    this.over ||= ends;
  }

  protected send({ id }: Hand, message: ToWorker): void {
    this.emit({ type: 'send', id, messages: [message] });
  }

  protected publish(update: Update): void {
    this.emit({ type: 'publish', update });
  }

  protected notice(text: string): void {
    this.publish({ type: 'notice', text });
  }

  protected ready(): ReadyHand[] {
    return [...this.hands.values()].filter(isReady);
  }

  protected setRole(hand: Hand, role: Hand['role'], reason?: string): void {
    if (hand.role !== role) this.viewedAt = -Infinity;
    [hand.role, hand.reason] = [role, reason];
    if (role !== 'working') hand.pace = undefined;
  }

  /** A worker with no reason yet is still being measured. */
  protected standBy(hand: Hand, reason: string): void {
    if (reason === '' && hand.role === 'working') this.setRole(hand, 'idle');
    if (reason === '' || hand.role === 'standing-by') return;
    this.setRole(hand, 'standing-by', reason);
    this.send(hand, { type: 'stand-by', reason });
    this.notice(
      `Worker ${quote(hand.name)} stands by: ${reason}. ${setting('--use-all')} would overrule that.`,
    );
  }

  protected noteTraffic(hand: Hand, { link, bytesSent }: Sent<'vote'>): void {
    hand.bytesSent += bytesSent;
    if (link === 'none' || link === hand.linkKind) return;
    hand.linkKind = link;
    if (link !== 'relay') return;
    this.notice(
      `WebRTC cannot link worker ${quote(hand.name)} to its neighbour, so the coordinator relays its gradients.`,
    );
  }

  protected load(hand: Hand, { state, hash }: Snapshot, own = NO_PRIVATE_STATE): void {
    this.send(hand, { type: 'load', state, hash, own });
    hand.current = true;
  }

  /** Whether enough workers are ready, and the admin has not paused the job. If too few are, it says so. */
  protected mayWork(): boolean {
    if (this.held) return false;
    const ready = this.ready();
    const { minWorkers, localWorkers } = this.basics;
    if (!this.started && ready.filter((hand) => hand.local).length < localWorkers) return false;
    const enough = ready.length >= minWorkers;
    const coming = [...this.hands.values()].filter(({ role }) => role === 'preparing').length;
    if (!enough && !this.started && ready.length + coming >= minWorkers) return false;
    if (!enough && this.tooFew !== ready.length) {
      const reason = `${this.started ? 'Paused' : 'Waiting'}: ${headcount(ready.length, minWorkers)}.`;
      this.publish({ type: 'paused', reason });
    }
    this.tooFew = enough ? undefined : ready.length;
    return enough;
  }

  protected expel(hand: Hand, reason: string, final = true): void {
    this.emit({ type: 'expel', id: hand.id, reason: reason.slice(0, 1000), final });
    this.remove(hand, `was removed: ${reason}`);
  }

  protected lease(leases: Leases, hands: readonly ReadyHand[]): void {
    for (const { id, partition } of leases.grant(hands, this.now)) {
      this.emit({ type: 'partition', id, ticket: leases.ticket, partition });
    }
  }

  protected collect(leases: Leases, hand: Hand, { ticket, partition, outputs }: Sent<'predicted'>): void {
    if (ticket !== leases.ticket) return;
    const inOrder = leases.complete(hand.id, partition, outputs);
    if (!inOrder) this.expel(hand, 'its predictions are not the ones that it was asked for');
    for (const result of inOrder ?? []) this.emit({ type: 'outputs', ...result });
  }

  private publishView(): void {
    this.viewedAt = this.now;
    this.publish({ type: 'workers', workers: [...this.hands.values()].map(viewOf) });
  }

  private isOver(): boolean {
    return this.over;
  }

  private take(input: JobInput): void {
    if (input.type === 'joined') {
      this.hands.set(input.member.id, newHand(input.member));
      this.viewedAt = -Infinity;
      this.emit({ type: 'offer', id: input.member.id });
    } else if (input.type === 'stop') this.stopping = true;
    else if (input.type === 'hold') this.hold(input.held);
    else if (input.type === 'lost') this.emit({ type: 'fail', reason: input.reason });
    else if (input.type === 'left' || input.type === 'message') {
      const hand = this.hands.get(input.id);
      if (hand && input.type === 'left') this.remove(hand, `left: ${input.reason}`);
      else if (hand && input.type === 'message') this.hear(hand, input.message);
    }
  }

  private hold(held: boolean): void {
    if (held === this.held) return;
    [this.held, this.tooFew] = [held, undefined];
    if (held) this.publish({ type: 'paused', reason: 'Paused by the admin.' });
    else this.notice('The admin lets the job go on.');
  }

  /** Until a worker is ready for this job, what it says may still be about the job before. */
  private hear(hand: Hand, message: FromWorker): void {
    if (message.type === 'ready' || message.type === 'failed') {
      if (message.job !== this.basics.id) return;
      if (message.type === 'failed') this.drop(hand, message.reason);
      else if (hand.role === 'preparing') this.admit(hand, message);
    } else if (isReady(hand)) {
      if (message.type === 'device') this.changeDevice(hand, message);
      else if (message.type === 'no-webrtc')
        this.notice(`Worker ${quote(hand.name)} has no WebRTC: ${message.reason}.`);
      else this.receive(hand, message);
    }
  }

  private warn(text: string): void {
    this.publish({ type: 'notice', text, warning: true });
  }

  private refuseGpu(hand: Hand, { description }: Device): void {
    hand.gpuRefused = true;
    this.send(hand, { type: 'stand-by', reason: 'its GPU failed the gradient check', useWasm: true });
    this.warn(
      `Worker ${quote(hand.name)} goes on with wasm: its results on ${description} differ from the reference.`,
    );
  }

  private changeDevice(hand: Hand, { device }: Sent<'device'>): void {
    hand.device = device;
    this.warn(`Worker ${quote(hand.name)} now uses ${device.description}.`);
  }

  private admit(hand: Hand, { device, sketch, seconds, canUseWasm }: Sent<'ready'>): void {
    if (!sketchesAgree(this.basics.reference, sketch)) {
      if (canUseWasm && !hand.gpuRefused) this.refuseGpu(hand, device);
      else this.drop(hand, `its results on ${device.description} differ from the reference`);
      return;
    }
    [hand.device, hand.seconds] = [device, Math.max(seconds, 1e-6)];
    this.setRole(hand, 'idle');
    this.notice(`Worker ${quote(hand.name)} joined: ${device.description}.`);
  }

  /** A worker that cannot run this job stays connected for the next. */
  private drop(hand: Hand, reason: string): void {
    const sentence = `Worker ${quote(hand.name)} cannot run the job: ${reason}.`;
    const wasWorking = hand.role === 'working';
    this.setRole(hand, 'failed', reason);
    this.send(hand, { type: 'stand-by', reason });
    hand.current = false;
    this.lose(hand);
    // A fault in the data would fell each worker in turn, and then wait for more for ever.
    if (hand.local || hand.shard || (wasWorking && this.ready().length === 0))
      this.emit({ type: 'fail', reason: sentence });
    else this.notice(sentence);
  }

  private remove(hand: Hand, what: string): void {
    this.hands.delete(hand.id);
    this.viewedAt = -Infinity;
    this.notice(`Worker ${quote(hand.name)} ${what}.`);
    hand.current = false;
    this.lose(hand);
  }
}
