import type { Hand } from './crew.ts';

const MOST_STRIKES = 5;
const FORGIVEN_AFTER_STEPS = 200;

/** Counts the retries that each worker may have caused, so that none can stall a job for ever. */
export class Strikes {
  private readonly counts = new Map<Hand, { count: number; step: number }>();

  /** Gives the worker to remove, if it has come to that: the newest, and a local one last. */
  add(hands: readonly Hand[], step: number): Hand | undefined {
    for (const hand of hands) {
      const last = this.counts.get(hand);
      const count = last && step - last.step < FORGIVEN_AFTER_STEPS ? last.count + 1 : 1;
      this.counts.set(hand, { count, step });
    }
    const culprit = hands
      .filter((hand) => (this.counts.get(hand)?.count ?? 0) >= MOST_STRIKES)
      .sort((a, b) => Number(a.local) - Number(b.local) || b.id - a.id)
      .at(0);
    if (culprit) for (const hand of hands) this.counts.delete(hand);
    return culprit;
  }
}
