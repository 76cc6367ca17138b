import { cellError, columnIn, type Chunk } from '../frame/chunk.ts';
import type { RowSource } from '../rows/rows.ts';
import { columnsOf, widthOf, type Recipe } from './recipe.ts';

/** The feature column with the row's largest input, which is what overflows. */
function largestColumn({ features }: Recipe, inputs: ArrayLike<number>): string {
  let largest = 0;
  for (let at = 1; at < inputs.length; at++)
    if (Math.abs(inputs[at]) > Math.abs(inputs[largest])) largest = at;
  let end = 0;
  for (const feature of features) {
    end += widthOf(feature);
    if (largest < end) return columnsOf(feature)[0];
  }
  return columnsOf(features[0])[0];
}

/** `results` has a row of outputs and then a loss. A class may have the score -Infinity, which is the probability 0. */
export function requireFinite(recipe: Recipe, chunk: Chunk, rows: RowSource, results: Float32Array): void {
  const width = results.length / chunk.rowCount;
  const classifies = recipe.target.task === 'classify';
  for (let at = 0; at < results.length; at++) {
    if (Number.isFinite(results[at]) || at % width === width - 1) continue;
    const row = Math.floor(at / width);
    const outputs = results.subarray(row * width, (row + 1) * width - 1);
    if (classifies && results[at] === -Infinity && outputs.some(Number.isFinite)) continue;
    const { name } = columnIn(chunk, largestColumn(recipe, rows.take([row])[0].data)).field;
    throw cellError(
      chunk,
      name,
      row,
      `is the largest input of a row for which the model gives ${results[at]}; fix or clear that cell`,
    );
  }
}
