/** A classifier's labels, where the user's sample step makes them. */
import { columnOf, inferType } from '../frame/build.ts';
import { withColumns, type Chunk } from '../frame/chunk.ts';
import { attempt, cellsReader, contextFor, sampleOf } from './conversion.ts';
import type { Preprocessing } from './preprocessing.ts';
import { tensorsIn } from './tensor-data.ts';

/** A class is one value, or a one-hot vector that stands for its index. */
function classOf(made: unknown): unknown {
  if (typeof made !== 'object') return made;
  if (Array.isArray(made) && made.length === 1 && typeof made[0] !== 'object') return made[0];
  const values = tensorsIn(made).flatMap(({ data }) => Array.from(data));
  if (values.length === 1) return values[0];
  if (values.includes(1) && values.filter((value) => value !== 0).length === 1) return values.indexOf(1);
  throw new TypeError("a classifier's label is one class; for several values or soft labels use NNEstimator");
}

/**
 * The chunk with the step's labels in its label column. The classes must be known before training,
 * so the step is run as it is outside training.
 */
export function withSampleLabels(
  chunk: Chunk,
  step: Preprocessing,
  featureColumns: readonly string[],
  labelColumn: string,
): Chunk {
  const readFeatures = cellsReader(chunk, featureColumns);
  const readLabel = cellsReader(chunk, [labelColumn]);
  const given = Array.from({ length: chunk.rowCount }, (_, row) => readLabel(row));
  const made = given.map((label, row) => {
    const sample = attempt(chunk, featureColumns[0], row, () => {
      const { features, labels } = sampleOf(step, readFeatures(row), label, contextFor());
      // This disposes the TF.js tensors among them.
      tensorsIn(features);
      return labels ?? undefined;
    });
    return attempt(chunk, labelColumn, row, () => (sample === undefined ? label : classOf(sample)));
  });
  if (made.every((label, row) => label === given[row])) return chunk;
  return withColumns(chunk, [columnOf(chunk, labelColumn, made, inferType(chunk, labelColumn, made, true))]);
}
