import { nodesOf } from '../ir/expression.ts';
import { readsOf, valuesOf, viewsOf, writesOf, type LoopStep, type Step } from '../ir/step.ts';
import type { Storage } from '../ir/view.ts';
import { mergeIntoReduction, mergeLoops } from './merge.ts';

/** How large a fused loop may grow on a backend. */
export interface FusionLimits {
  readonly storages: number;
  readonly operations: number;
  /** A contraction repeats its formula for each register of its tile, so it takes less. */
  readonly operationsAfterContraction: number;
}

/** How many steps ahead a loop looks for another that writes the same storage. */
const NEIGHBOURHOOD = 8;

/** The steps in order, with an index of who touches each storage. Merged steps leave gaps. */
class Timeline {
  private readonly slots: (Step | undefined)[];
  private readonly readers = new Map<Storage, Set<number>>();
  private readonly writers = new Map<Storage, Set<number>>();

  constructor(steps: readonly Step[]) {
    this.slots = steps.map(() => undefined);
    steps.forEach((step, place) => {
      this.set(place, step);
    });
  }

  steps(): Step[] {
    return this.slots.filter((step) => step !== undefined);
  }

  loopAt(place: number): LoopStep | undefined {
    const step = this.slots[place];
    return step?.kind === 'loop' ? step : undefined;
  }

  set(place: number, step: Step | undefined): void {
    for (const places of this.entriesOf(this.slots[place])) places.delete(place);
    for (const places of this.entriesOf(step)) places.add(place);
    this.slots[place] = step;
  }

  /** The first later step that must come after this one; Infinity if there is none. */
  firstDependent(step: LoopStep, place: number): number {
    let first = Infinity;
    for (const { view, accumulate } of step.stores) {
      for (const other of this.readers.get(view.storage) ?? []) {
        if (other > place) first = Math.min(first, other);
      }
      for (const other of this.writers.get(view.storage) ?? []) {
        const writer = this.slots[other];
        if (other <= place || other >= first || !writer) continue;
        const adds = writesOf(writer).some(
          (write) => write.accumulate && write.view.storage === view.storage,
        );
        if (accumulate || adds) first = other;
      }
    }
    return first;
  }

  isReadOutside(storage: Storage, places: readonly number[]): boolean {
    if (storage.location.kind !== 'scratch') return true;
    return [...(this.readers.get(storage) ?? [])].some((reader) => !places.includes(reader));
  }

  private entriesOf(step: Step | undefined): Set<number>[] {
    if (!step) return [];
    const entry = (index: Map<Storage, Set<number>>, storage: Storage): Set<number> => {
      const places = index.get(storage) ?? new Set();
      index.set(storage, places);
      return places;
    };
    return [
      ...readsOf(step).map((view) => entry(this.readers, view.storage)),
      ...writesOf(step).map(({ view }) => entry(this.writers, view.storage)),
    ];
  }
}

function fits(step: LoopStep, limits: FusionLimits): boolean {
  const { source } = step;
  const roots = [...valuesOf(step), ...(source?.kind === 'reduction' ? [source.body] : [])];
  const most = source?.kind === 'contraction' ? limits.operationsAfterContraction : limits.operations;
  const storages = new Set(viewsOf(step).map((view) => view.storage));
  return nodesOf(roots).length <= most && storages.size <= limits.storages;
}

/** Moves the loop at `from` down into the loop at `to`. Nothing between them may depend on it. */
function sink(timeline: Timeline, from: number, to: number, limits: FusionLimits): boolean {
  const first = timeline.loopAt(from);
  const second = timeline.loopAt(to);
  if (!first || !second) return false;
  const isPrivate = (storage: Storage): boolean => !timeline.isReadOutside(storage, [from, to]);
  const onlyForSecond = first.stores.every(({ view }) => isPrivate(view.storage));
  const merged = mergeLoops(first, second) ?? (onlyForSecond ? mergeIntoReduction(first, second) : undefined);
  if (!merged) return false;
  const stillRead = new Set(readsOf(merged).map((view) => view.storage));
  const stores = merged.stores.filter(({ view }) => !isPrivate(view.storage) || stillRead.has(view.storage));
  const step = { ...merged, stores };
  if (!fits(step, limits)) return false;
  timeline.set(from, undefined);
  timeline.set(to, step);
  return true;
}

/**
 * Fuses by one move: a loop sinks into the first step that depends on it. That never reorders
 * dependent work, and a value that nobody else reads is no longer stored. It yields elementwise
 * chains, bias and activation inside a product, softmax, normalisation and recurrent cells alike.
 */
export function fuse(steps: readonly Step[], limits: FusionLimits): Step[] {
  const timeline = new Timeline(steps);
  const backwards = [...steps.keys()].reverse();
  const sinkIntoDependent = (place: number): boolean => {
    const step = timeline.loopAt(place);
    return step !== undefined && sink(timeline, place, timeline.firstDependent(step, place), limits);
  };
  const sinkIntoNeighbour = (place: number): boolean => {
    const step = timeline.loopAt(place);
    if (!step || step.source) return false;
    const last = Math.min(timeline.firstDependent(step, place), place + NEIGHBOURHOOD, steps.length);
    const written = new Set(step.stores.map(({ view }) => view.storage));
    for (let other = place + 1; other < last; other++) {
      const sibling = timeline.loopAt(other)?.stores.some(({ view }) => written.has(view.storage));
      if (sibling && sink(timeline, place, other, limits)) return true;
    }
    return false;
  };

  // The parts of a concatenation, such as a recurrent cell's four gate gradients, share one loop.
  for (const place of steps.keys()) sinkIntoNeighbour(place);
  // Each product claims its own consumer before chains form, or a chain would swallow several.
  for (const place of backwards) if (timeline.loopAt(place)?.source) sinkIntoDependent(place);
  while (backwards.filter(sinkIntoDependent).length > 0);
  return timeline.steps();
}
