/** Rows for a loss that is not the plain mean over them. */
import { InputError } from '../../base/errors.ts';
import type { HostTensor } from '../../base/tensor.ts';
import type { RowSource } from './rows.ts';

/**
 * What a step's summed loss is divided by: nothing, or the sum of what each of its rows counts.
 * The function is given the labels of one row.
 */
export type RowDivisor = 'none' | ((labels: HostTensor['data']) => number);

/**
 * The job scales the rows' weights by their step's `weightOf`. So the divisor is that of the whole
 * step, as in PyTorch, however the step is cut into micro-batches and assigned to workers.
 */
export function dividedRows(rows: RowSource, divisor: RowDivisor, repeating = true): RowSource {
  const take: RowSource['take'] = (indices, key) => {
    const tensors = rows.take(indices, key);
    if (rows.weightOf) return tensors;
    const data = new Float32Array(indices.length).fill(1);
    return [...tensors, { shape: [indices.length], dtype: 'float32', data }];
  };
  const countsOf = (indices: ArrayLike<number>): number[] => {
    const [, labels, weights] = take(indices);
    const width = labels.data.length / indices.length;
    return Array.from(weights.data, (weight, row) =>
      divisor === 'none' ? 0 : weight * divisor(labels.data.subarray(row * width, (row + 1) * width)),
    );
  };
  // Taking a row converts its features too, so each row's count is kept. A stream's places get new rows.
  let known: Float32Array | undefined;
  const weightOf = (indices: ArrayLike<number>): number => {
    if (divisor === 'none') return 1;
    if (!repeating) return countsOf(indices).reduce((a, b) => a + b, 0);
    known ??= new Float32Array(rows.rowCount).fill(NaN);
    const counts = known;
    const all = Array.from(indices);
    const fresh = all.filter((index) => Number.isNaN(counts[index]));
    if (fresh.length > 0)
      countsOf(fresh).forEach((count, at) => {
        counts[fresh[at]] = count;
      });
    return all.reduce((total, index) => total + counts[index], 0);
  };
  const { feed } = rows;
  return {
    ...rows,
    take,
    weightOf,
    feed:
      feed &&
      ((batching) => {
        const fed = feed(batching);
        if (fed.rows) return { ...fed, rows: dividedRows(fed.rows, divisor, false) };
        throw new InputError(
          "Workers that hold their own shards cannot apply a criterion's weight, ignoreIndex or sum; drop that option.",
        );
      }),
  };
}
