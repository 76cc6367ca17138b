import type { Storage } from '../ir/view.ts';
import { lifetimesOf } from '../passes/lifetimes.ts';
import type { Schedule } from '../passes/optimise.ts';

/** In elements: one cache line. */
const ALIGNMENT = 16;

export interface Arena {
  readonly offsets: ReadonlyMap<Storage, number>;
  readonly length: number;
}

/**
 * Places every storage once, ahead of time. `pinned` ones keep their place for good. A scratch
 * storage takes the first gap that fits, so the same few regions are reused and stay in cache.
 */
export function planArena(schedule: Schedule, pinned: readonly Storage[]): Arena {
  const offsets = new Map<Storage, number>();
  let live: { storage: Storage; start: number; end: number }[] = [];
  let length = 0;
  const place = (storage: Storage): void => {
    const size = Math.ceil(storage.size / ALIGNMENT) * ALIGNMENT;
    let start = 0;
    let next = 0;
    for (; next < live.length && live[next].start - start < size; next++) start = live[next].end;
    live.splice(next, 0, { storage, start, end: start + size });
    offsets.set(storage, start);
    length = Math.max(length, start + size);
  };
  pinned.forEach(place);
  for (const { born, dead } of lifetimesOf(schedule)) {
    born.forEach(place);
    if (dead.length > 0) live = live.filter(({ storage }) => !dead.includes(storage));
  }
  return { offsets, length };
}
