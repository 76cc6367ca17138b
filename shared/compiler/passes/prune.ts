import { readsOf, writesOf, type Step } from '../ir/step.ts';
import type { Storage, View } from '../ir/view.ts';

/** Drops the steps, and the stores within a step, that no output depends on. */
export function prune(steps: readonly Step[]): Step[] {
  const read = new Set<Storage>();
  const needed = ({ view }: { readonly view: View }): boolean =>
    view.storage.location.kind !== 'scratch' || read.has(view.storage);
  const kept: Step[] = [];
  for (const whole of steps.toReversed()) {
    if (!writesOf(whole).some(needed)) continue;
    const step = whole.kind === 'loop' ? { ...whole, stores: whole.stores.filter(needed) } : whole;
    for (const view of readsOf(step)) read.add(view.storage);
    kept.push(step);
  }
  return kept.reverse();
}
