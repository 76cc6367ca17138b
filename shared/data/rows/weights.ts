import type { Elements } from '../../base/tensor.ts';
import type { Cursor, MicroBatch } from './cursor.ts';
import type { RowSource } from './rows.ts';

/**
 * What the weights of each micro-batch are multiplied by, if rows have weights. They then have a mean of 1
 * over their whole step, so the step's loss is the weighted mean, however its rows are assigned.
 */
export function weightFactorsOf(
  { weightOf }: RowSource,
  cursor: Cursor,
  microBatches: readonly MicroBatch[],
): number[] | undefined {
  if (!weightOf) return undefined;
  let factor = 0;
  return microBatches.map(({ step }, index) => {
    if (index === 0 || step !== microBatches[index - 1].step) {
      const total = weightOf(cursor.rowsOf({ step, position: 0, rows: cursor.rowsAt(step) }));
      factor = total > 0 ? cursor.rowsAt(step) / total : 0;
    }
    return factor;
  });
}

/** Both the driver and a worker scale here, so that they round alike. */
export function scaleWeights(weights: Elements, factor: number): void {
  for (let at = 0; at < weights.length; at++) weights[at] *= factor;
}
