import { deriveKey, shuffledOrder } from '../../base/random.ts';

/** Rows that lie in blocks, of which one in `slices` fits in memory at a time. */
export interface BlockLayout {
  readonly blockSizes: readonly number[];
  readonly slices: number;
}

/** The rows at some places of an epoch. */
export type EpochOrder = (start: number, count: number) => Uint32Array;

export const fileOrder: EpochOrder = (start, count) => new Uint32Array(count).map((_, row) => start + row);

export function fullShuffle(rowCount: number, key: number): EpochOrder {
  const order = shuffledOrder(rowCount, key);
  return (start, count) => order.subarray(start, start + count);
}

/**
 * The epoch goes through one slice after another, each shuffled in full. Each run of as many blocks as
 * there are slices is spread over them at random, so every slice samples the data evenly from front to back.
 */
export function slicedShuffle({ blockSizes, slices }: BlockLayout, key: number): EpochOrder {
  const groups = Array.from({ length: slices }, () => ({
    rows: 0,
    blocks: [] as { first: number; size: number }[],
  }));
  let first = 0;
  let assignment: Uint32Array = new Uint32Array();
  blockSizes.forEach((size, block) => {
    if (block % slices === 0) assignment = shuffledOrder(slices, deriveKey(key, 0, block));
    const slice = groups[assignment[block % slices]];
    slice.blocks.push({ first, size });
    slice.rows += size;
    first += size;
  });
  const orders = new Map<number, Uint32Array>();
  const orderOf = (slice: number): Uint32Array => {
    const known = orders.get(slice);
    if (known) return known;
    const rows = new Uint32Array(groups[slice].rows);
    let at = 0;
    for (const block of groups[slice].blocks)
      for (let row = 0; row < block.size; row++) rows[at++] = block.first + row;
    const order = shuffledOrder(rows.length, deriveKey(key, 1, slice)).map((place) => rows[place]);
    for (const other of orders.keys()) if (Math.abs(other - slice) > 1) orders.delete(other);
    orders.set(slice, order);
    return order;
  };
  return (start, count) => {
    const rows = new Uint32Array(count);
    for (let slice = 0, passed = 0, filled = 0; filled < count; passed += groups[slice++].rows) {
      const from = start + filled - passed;
      if (from >= groups[slice].rows) continue;
      const part = orderOf(slice).subarray(from, from + count - filled);
      rows.set(part, filled);
      filled += part.length;
    }
    return rows;
  };
}
