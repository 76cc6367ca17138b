import type { Elements } from '../../base/tensor.ts';

/** Below this, making a view of a row costs more than a loop over it. */
const LEAST_VIEWED = 16;

export function copyRow(width: number, from: Elements, fromRow: number, to: Elements, toRow: number): void {
  const source = fromRow * width;
  const target = toRow * width;
  if (width >= LEAST_VIEWED) to.set(from.subarray(source, source + width), target);
  else for (let at = 0; at < width; at++) to[target + at] = from[source + at];
}
