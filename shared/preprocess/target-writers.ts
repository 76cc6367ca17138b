import { InputError, quote } from '../errors.ts';
import type { Chunk } from '../frame/chunk.ts';
import { readColumn, rowOfValue, type Column, type Numbers } from '../frame/column.ts';
import { exactNumbersOf, failAt, labelReader, numbersOf, placeFinder } from './cells.ts';
import { copyingWriter, type Writer } from './encoder.ts';
import { requireSize } from './feature-writers.ts';
import type { Target } from './recipe.ts';

const REMEDY = 'the labels must be in that column';
const NO_LABEL = 'has no label; fill it in or remove the row';

export interface Weighting {
  readonly column?: string;
  /** One for each class. */
  readonly classes?: readonly number[];
}

/** A class's index, or the scaled value, for every row. */
export function scalarTargets(target: Exclude<Target, { task: 'values' }>, chunk: Chunk): Float32Array {
  const column = readColumn(chunk, target.column, REMEDY);
  const targets = new Float32Array(chunk.rowCount);
  if (target.task === 'regress') {
    const numbers = numbersOf(column);
    requireSize(column, numbers, 1);
    return targets.map((_, row) =>
      Number.isNaN(numbers.values[row])
        ? failAt(column, row, NO_LABEL)
        : (numbers.values[row] - target.mean) / target.scale,
    );
  }
  const [read, placeOf] = [labelReader(column), placeFinder(target.classes)];
  return targets.map((_, row) => {
    const label = read(row) ?? failAt(column, row, NO_LABEL);
    return (
      placeOf(label) ??
      failAt(
        column,
        row,
        `holds ${quote(String(label))}, which is not a class of the model; fix or remove that row`,
      )
    );
  });
}

/** A loss would take an index that is no class for a row with no label, and say nothing. */
export function requireIndices(column: Column, numbers: Numbers, classes?: number): void {
  const stray =
    classes === undefined
      ? -1
      : numbers.values.findIndex((value) => value !== (value | 0) || value < 0 || value >= classes);
  if (stray < 0) return;
  const problem = `holds ${numbers.values[stray]}, and the loss needs a class from 0 to ${(classes ?? 0) - 1}; NNClassifier takes labels of any kind`;
  failAt(column, rowOfValue(numbers, stray), problem);
}

export function valuesWriter(
  { columns, size, indicesBelow }: Extract<Target, { task: 'values' }>,
  chunk: Chunk,
): Writer {
  let end = 0;
  const parts = columns.map((name) => {
    const column = readColumn(chunk, name, REMEDY);
    const numbers = exactNumbersOf(column);
    requireIndices(column, numbers, indicesBelow);
    return { write: copyingWriter(numbers), start: (end += numbers.size) - numbers.size };
  });
  if (end !== size)
    throw new InputError(
      `The labels of ${quote(chunk.source)} have ${end} values a row, and the model was made for ${size}; check them.`,
    );
  return (selection, out, width) => parts.forEach(({ write, start }) => write(selection, out, width, start));
}

function weightsIn(column: Column): ArrayLike<number> {
  const numbers = numbersOf(column);
  requireSize(column, numbers, 1);
  const stray = numbers.values.findIndex((value) => !(value >= 0));
  return stray < 0 ? numbers.values : failAt(column, stray, 'is not a weight; give a number of at least 0');
}

export function rowWeights(
  { column, classes }: Weighting,
  chunk: Chunk,
  targets?: Float32Array,
): Float32Array {
  const own =
    column === undefined
      ? undefined
      : weightsIn(readColumn(chunk, column, 'the weights must be in that column'));
  return new Float32Array(chunk.rowCount).map(
    (_, row) => (own?.[row] ?? 1) * (classes?.[targets?.[row] ?? 0] ?? 1),
  );
}
