import type { Sent } from '../protocol/messages.ts';
import type { Hand } from './crew.ts';
import type { Snapshot } from './effects.ts';
import { dissenters } from './verdict.ts';

/** A snapshot bounds what is lost if every worker goes. It may take a fiftieth of the time at most. */
const PACE = { milliseconds: 10_000, timesItsCost: 50 };

/** A request for the workers' state. All of them send a hash, and the first the state itself. */
export interface Pull {
  readonly ticket: number;
  readonly from: readonly Hand[];
  readonly replies: Map<Hand, Sent<'state'>>;
  readonly startedAt: number;
}

export interface Complaint {
  readonly kind: 'diverged' | 'damaged';
  readonly hands: readonly Hand[];
}

/** The coordinator's own copy of the state: for joiners, for checkpoints and to fall back on. */
export class Snapshots {
  pull?: Pull;
  private dueAt?: number;

  /** `isWhole` tells whether a state has the right size and the given hash. */
  constructor(
    public latest: Snapshot,
    private readonly isWhole: (state: Uint8Array, hash: string) => boolean,
  ) {}

  isDue(now: number): boolean {
    this.dueAt ??= now + PACE.milliseconds;
    return now >= this.dueAt;
  }

  /** Takes one reply. With the last, the snapshot moves to `at`, unless there is a complaint. */
  receive(
    hand: Hand,
    reply: Sent<'state'>,
    at: Pick<Snapshot, 'step' | 'epoch'>,
    now: number,
  ): Complaint | undefined {
    const { pull } = this;
    if (reply.ticket !== pull?.ticket || !pull.from.includes(hand)) return undefined;
    hand.report = { hash: reply.hash, profile: reply.profile, step: at.step };
    if (pull.replies.set(hand, reply).size < pull.from.length) return undefined;
    this.pull = undefined;
    if (this.latest.step === at.step) return undefined;

    const diverged = dissenters([...pull.replies].map(([voter, { hash }]) => [voter, hash] as const));
    if (diverged.length > 0) return { kind: 'diverged', hands: diverged };
    const inOrder = pull.from.flatMap((voter) => pull.replies.get(voter) ?? []);
    const [{ state, hash }] = inOrder;
    if (!this.isWhole(state, hash)) return { kind: 'damaged', hands: [pull.from[0]] };
    this.latest = { step: at.step, epoch: at.epoch, state, hash, own: inOrder.map(({ own }) => own) };
    this.dueAt = now + Math.max(PACE.milliseconds, PACE.timesItsCost * (now - pull.startedAt));
    return undefined;
  }
}
