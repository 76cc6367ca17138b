import { deriveKey } from '../../base/random.ts';
import { batchFrom, type BoundRows, type Encoder, type Selection } from '../preprocess/encoder.ts';
import type { RowSource } from '../rows/rows.ts';
import type { RowCache } from './row-cache.ts';

function blockAt(starts: readonly number[], index: number): number {
  let low = 0;
  let high = starts.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (starts[middle] <= index) low = middle;
    else high = middle - 1;
  }
  return low;
}

/**
 * The cache's rows as a model takes them. Every cell is checked now, so that a bad one cannot end a
 * job halfway. `shuffled` says whether a whole slice will be in use at once, or only one block.
 */
export async function cachedRows(
  cache: RowCache,
  encoder: Encoder,
  shuffled: boolean,
  signal?: AbortSignal,
): Promise<RowSource> {
  const { blockSizes, slices, rowCount, inMemory } = cache;
  let end = 0;
  const starts = blockSizes.map((size) => {
    const start = end;
    end += size;
    return start;
  });
  const room = inMemory ? Infinity : shuffled ? Math.ceil(blockSizes.length / slices) : 2;
  const held = new Map<number, BoundRows>();
  for await (const chunk of cache.chunks(signal)) {
    const bound = encoder.bind(chunk);
    if (inMemory) held.set(held.size, bound);
  }

  /** A map keeps the order of insertion, so its first entry is the one that was used longest ago. */
  const boundAt = (block: number): BoundRows => {
    const known = held.get(block);
    if (known && inMemory) return known;
    held.delete(block);
    if (held.size >= room) held.delete(held.keys().next().value ?? 0);
    const bound = known ?? encoder.bind(cache.block(block));
    held.set(block, bound);
    return bound;
  };
  function* selections(indices: ArrayLike<number>, key?: number): Iterable<readonly [BoundRows, Selection]> {
    const groups = new Map<number, { rows: number[]; slots: number[] }>();
    for (let slot = 0; slot < indices.length; slot++) {
      const block = blockAt(starts, indices[slot]);
      let group = groups.get(block);
      if (!group) {
        group = { rows: [], slots: [] };
        groups.set(block, group);
      }
      group.rows.push(indices[slot] - starts[block]);
      group.slots.push(slot);
    }
    for (const [block, group] of groups) {
      const keyOf =
        key === undefined ? undefined : (row: number): number => deriveKey(key, starts[block] + row);
      yield [boundAt(block), { ...group, keyOf }];
    }
  }
  const weightOf = (indices: ArrayLike<number>): number => {
    let total = 0;
    for (const [bound, { rows }] of selections(indices))
      for (const row of rows) total += bound.weights?.[row] ?? 1;
    return total;
  };
  return {
    rowCount,
    layout: slices > 1 ? { blockSizes, slices } : undefined,
    take: (indices, key) => batchFrom(encoder, indices.length, selections(indices, key)),
    varies: encoder.varies,
    weightOf: encoder.weighted ? weightOf : undefined,
  };
}
