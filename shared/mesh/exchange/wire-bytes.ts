import type { TrainingSpec } from '../protocol/spec.ts';
import { lowRankMatrices } from './low-rank.ts';

/** About how many bytes a buffer of `length` sums takes on the wire. The planner needs no more. */
export function wireBytes({ compression, weightShapes, powerSgdRank }: TrainingSpec, length: number): number {
  if (compression !== 'powersgd') return length * { none: 4, bf16: 2, int8: 1 }[compression];
  const saved = lowRankMatrices(weightShapes, powerSgdRank).map(
    ({ rows, columns }) => rows * columns - powerSgdRank * (rows + columns),
  );
  return 4 * saved.reduce((left, elements) => left - elements, length);
}
