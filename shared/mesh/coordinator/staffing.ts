import { formatDuration } from '../../base/format.ts';
import type { Vote } from '../protocol/messages.ts';
import type { Hand, ReadyHand } from './crew.ts';
import { chooseRing, remedyForWire, ringCost, whyLeftOut, type Candidate, type Workload } from './planner.ts';

const REPLAN_MILLISECONDS = 2000;
/** Rounds whose median stands for the ring. */
const SAMPLES = 9;
const SMOOTHING = 0.2;
const MEASURING_MILLISECONDS = 30_000;

export interface StaffingSettings {
  readonly minWorkers: number;
  readonly useAll: boolean;
  readonly workload: Workload;
}

export interface Staff {
  readonly ring: readonly ReadyHand[];
  readonly leftOut: ReadonlyMap<ReadyHand, string>;
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Feeds the planner with measurements, and checks its choices against the steps that follow. */
export class Staffing {
  private staff: Staff = { ring: [], leftOut: new Map() };
  private samples: { readonly round: number; readonly wire: number }[] = [];
  private plannedFor = '';
  private plannedAt = -Infinity;
  /** Optional workers that have just entered, and how long a round took before. */
  private trial?: { readonly added: readonly Hand[]; readonly before: number };
  private readonly barred = new Map<Hand, string>();
  private measuring?: { readonly hand: Hand; readonly anchor: Hand; readonly since: number };
  private advised = false;

  constructor(private readonly settings: StaffingSettings) {}

  /** Workers that one command started on one machine are alike, whatever the noise says. */
  candidates(hands: readonly ReadyHand[]): Candidate[] {
    const locals = hands.filter((hand) => hand.local);
    const localSeconds = locals.reduce((total, hand) => total + hand.seconds, 0) / locals.length;
    return hands.map(({ id, local, seconds, device, link }) => ({
      id,
      seconds: local ? localSeconds : seconds,
      threads: device.threads,
      required: local || this.settings.useAll,
      link,
    }));
  }

  /** The next worker whose link should be timed, and the member of the ring to time it against. */
  nextToMeasure(hands: readonly ReadyHand[], now: number): [hand: Hand, anchor: Hand] | undefined {
    const { measuring } = this;
    const present = (wanted: Hand): boolean => hands.some((hand) => hand === wanted);
    if (measuring && !measuring.hand.link && present(measuring.hand) && present(measuring.anchor)) {
      if (now - measuring.since < MEASURING_MILLISECONDS) return undefined;
      measuring.hand.link = { bytesPerSecond: 2 ** 20 / (MEASURING_MILLISECONDS / 1000), roundTrip: 0 };
    }
    const anchor = this.staff.ring.at(-1);
    const hand = [...this.staff.leftOut.keys()].find((other) => !other.link && present(other));
    this.measuring = anchor && hand && present(anchor) ? { hand, anchor, since: now } : undefined;
    return this.measuring && [this.measuring.hand, this.measuring.anchor];
  }

  choose(hands: readonly ReadyHand[], now: number): Staff {
    const key = `${hands.map(({ id, link }) => (link ? id : -id - 1)).join()} ${this.barred.size}`;
    if (key === this.plannedFor && now - this.plannedAt < REPLAN_MILLISECONDS) return this.staff;
    [this.plannedFor, this.plannedAt] = [key, now];

    const { minWorkers, useAll, workload } = this.settings;
    const old = new Set(this.staff.ring);
    const proven = hands.filter(
      (hand) => useAll || hand.local || (!this.barred.has(hand) && (hand.link ?? old.has(hand))),
    );
    // Unproven workers make up the numbers, the fastest first.
    const reserve = hands
      .filter((hand) => !proven.includes(hand))
      .sort((a, b) => a.seconds / a.device.threads - b.seconds / b.device.threads);
    const eligible = [...proven, ...reserve.slice(0, Math.max(0, minWorkers - proven.length))];
    const chosen = chooseRing(
      this.candidates(eligible),
      [...old].map(({ id }) => id),
      minWorkers,
      workload,
    );
    const ids = new Set(chosen.map(({ id }) => id));
    const ring = hands.filter(({ id }) => ids.has(id));
    const reasonFor = (hand: ReadyHand): string =>
      this.barred.get(hand) ?? (hand.link ? whyLeftOut(this.candidates([hand])[0], chosen, workload) : '');
    const leftOut = new Map(hands.filter(({ id }) => !ids.has(id)).map((hand) => [hand, reasonFor(hand)]));

    if (ring.length !== old.size || ring.some((hand) => !old.has(hand))) {
      const added = ring.filter((hand) => !old.has(hand) && !hand.local && !useAll);
      const nobodyLost = [...old].every((hand) => hands.includes(hand));
      const testable = added.length > 0 && nobodyLost && this.samples.length > 0;
      this.trial = testable ? { added, before: median(this.samples.map(({ round }) => round)) } : undefined;
      this.samples = [];
    }
    this.staff = { ring, leftOut };
    return this.staff;
  }

  /** Learns from a committed round. Gives advice, once, if the wire dominates. */
  observe(
    votes: ReadonlyMap<Hand, Vote>,
    turns: ReadonlyMap<Hand, number>,
    stepSeconds: number,
  ): string | undefined {
    for (const [hand, { computeSeconds }] of votes) {
      const taken = turns.get(hand) ?? 0;
      if (taken > 0) hand.seconds += SMOOTHING * (Math.max(computeSeconds / taken, 1e-6) - hand.seconds);
    }
    // The last worker to finish computing waits for nothing but the wire.
    const own = Math.min(...[...votes.values()].map((vote) => vote.exchangeSeconds));
    this.samples = [
      ...this.samples.slice(1 - SAMPLES),
      { round: stepSeconds * this.settings.workload.steps, wire: own },
    ];
    if (this.samples.length < SAMPLES) return undefined;
    const [usual, wire] = (['round', 'wire'] as const).map((field) =>
      median(this.samples.map((sample) => sample[field])),
    );
    this.judgeTrial(usual);
    if (votes.size === 1) return undefined;
    this.correctLinks(wire);
    if (this.advised || wire < usual / 2) return undefined;
    this.advised = true;
    const remedy = remedyForWire(this.staff.ring.at(-1)?.link, this.settings.workload);
    return `The wire takes ${Math.round((100 * wire) / usual)}% of each step; ${remedy}.`;
  }

  /** The estimate cannot see everything, such as two workers that share one machine's cores. */
  private judgeTrial(after: number): void {
    const { added = [], before = Infinity } = this.trial ?? {};
    this.trial = undefined;
    if (after <= before) return;
    const [slower, faster] = [after, before].map((seconds) =>
      formatDuration(seconds / this.settings.workload.steps),
    );
    for (const hand of added) this.barred.set(hand, `a step took ${slower} with it and ${faster} without`);
  }

  /** A ring runs at the rate of its slowest link, and shows that the others carry at least as much. */
  private correctLinks(wire: number): void {
    const { ring } = this.staff;
    const { volume, latency } = ringCost(this.candidates(ring), this.settings.workload.bytes);
    const rate = volume / Math.max(wire - latency, wire / 4, 1e-5);
    const slowest = Math.min(...ring.map(({ link }) => link?.bytesPerSecond ?? Infinity));
    for (const hand of ring) {
      const known = hand.link?.bytesPerSecond ?? Infinity;
      if (!hand.link && slowest < Infinity) continue;
      hand.link = {
        roundTrip: hand.link?.roundTrip ?? 0,
        bytesPerSecond: known === slowest ? rate : Math.max(known, rate),
      };
    }
  }
}
