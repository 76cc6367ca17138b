import { readsOf, viewsOf, writesOf, type Step } from '../ir/step.ts';
import { assertInBounds, type Storage } from '../ir/view.ts';
import { fuse, type FusionLimits } from './fuse.ts';
import { prune } from './prune.ts';

/** Checks the lowered steps, and rewrites them to do less. Without `limits`, they stay as they are. */
export function optimise(steps: readonly Step[], limits?: FusionLimits): readonly Step[] {
  for (const step of steps) if (step.kind !== 'stock') viewsOf(step).forEach(assertInBounds);
  return limits ? prune(fuse(prune(steps), limits)) : steps;
}

export interface Schedule {
  /** Depends on the parameters alone, so it runs once when they change, not once a micro-batch. */
  readonly prologue: readonly Step[];
  readonly body: readonly Step[];
}

export function splitPrologue(steps: readonly Step[]): Schedule {
  const varying = new Set<Storage>();
  const varies = ({ location }: Storage): boolean => ['input', 'key', 'output'].includes(location.kind);
  const isVarying = (step: Step): boolean =>
    [...readsOf(step), ...writesOf(step).map((write) => write.view)].some(
      ({ storage }) => varies(storage) || varying.has(storage),
    );
  // A storage with several writers varies if any of them does, so this runs to a fixed point.
  for (let known = -1; known < varying.size;) {
    known = varying.size;
    for (const step of steps) {
      if (isVarying(step)) for (const { view } of writesOf(step)) varying.add(view.storage);
    }
  }
  return { prologue: steps.filter((step) => !isVarying(step)), body: steps.filter(isVarying) };
}
