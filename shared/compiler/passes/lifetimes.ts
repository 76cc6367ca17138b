import { viewsOf, type Step } from '../ir/step.ts';
import type { Storage } from '../ir/view.ts';
import type { Schedule } from './optimise.ts';

export interface StepLifetimes {
  readonly step: Step;
  /** Scratch storages that this step touches first. */
  readonly born: readonly Storage[];
  /** Scratch storages that no later step touches. */
  readonly dead: readonly Storage[];
}

function scratchOf(step: Step): Storage[] {
  const storages = new Set(viewsOf(step).map((view) => view.storage));
  return [...storages].filter((storage) => storage.location.kind === 'scratch');
}

/** Prologue, then body. What the prologue makes for the body never dies: the body runs again. */
export function lifetimesOf({ prologue, body }: Schedule): StepLifetimes[] {
  const steps = [...prologue, ...body];
  const touched = steps.map(scratchOf);
  const first = new Map<Storage, number>();
  const last = new Map<Storage, number>();
  touched.forEach((storages, place) => {
    for (const storage of storages) {
      const birth = first.get(storage) ?? place;
      first.set(storage, birth);
      last.set(storage, birth < prologue.length && place >= prologue.length ? Infinity : place);
    }
  });
  return steps.map((step, place) => ({
    step,
    born: touched[place].filter((storage) => first.get(storage) === place),
    dead: touched[place].filter((storage) => last.get(storage) === place),
  }));
}
