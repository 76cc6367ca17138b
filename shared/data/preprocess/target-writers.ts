import { InputError, quote, setting } from '../../base/errors.ts';
import type { Chunk } from '../frame/chunk.ts';
import { readColumn, rowOfValue, rowReader, type Column, type Numbers } from '../frame/column.ts';
import { countOf, matchCells, MISSING, UNSEEN } from './categories.ts';
import { exactNumbersOf, failAt, numbersOf } from './cells.ts';
import { copyingWriter, type Writer } from './encoder.ts';
import { requireSize, type ReadingOptions } from './feature-writers.ts';
import { UNKNOWN_CLASS, type Label, type Target } from './recipe.ts';

const REMEDY = 'the labels must be in that column';
const NO_LABEL = 'has no label; fill it in or remove the row';

export interface Weighting {
  readonly column?: string;
  /** One for each class. */
  readonly classes?: readonly number[];
}

export interface LabelOptions extends ReadingOptions {
  /** Rows that are only measured may have a class that the model lacks. */
  readonly measuring?: boolean;
  /** The model came without the names of its classes, which therefore count from 0. */
  readonly unnamedClasses?: boolean;
}

function classIndices(classes: readonly Label[], column: Column, options: LabelOptions): Float32Array {
  const matches = matchCells(column, classes);
  const { places } = matches;
  if (places.includes(MISSING)) failAt(column, places.indexOf(MISSING), NO_LABEL);
  const first = places.indexOf(UNSEEN);
  if (first >= 0) {
    const example = matches.textAt(first);
    if (options.unnamedClasses)
      failAt(
        column,
        first,
        `holds ${quote(example)}, and the model's classes are 0 to ${classes.length - 1}; give their names, in the order of its outputs, with ${setting('--classes')}`,
      );
    if (!options.measuring)
      failAt(
        column,
        first,
        `holds ${quote(example)}, which is not a class of the model; fix or remove that row`,
      );
    options.onGap?.({ column: column.name, kind: 'unseen class', count: countOf(matches, UNSEEN), example });
  }
  return Float32Array.from(places, (place) => (place === UNSEEN ? UNKNOWN_CLASS : place));
}

/** A class's index, or the scaled value, for every row. */
export function scalarTargets(
  target: Exclude<Target, { task: 'values' }>,
  chunk: Chunk,
  options: LabelOptions,
): Float32Array {
  const column = readColumn(chunk, target.column, REMEDY);
  if (target.task === 'classify') return classIndices(target.classes, column, options);
  const numbers = numbersOf(column, options);
  requireSize(column, numbers, 1);
  return standardised(column, numbers, [target.mean], [target.scale]);
}

function standardised(
  column: Column,
  numbers: Numbers,
  means: readonly number[],
  scales: readonly number[],
): Float32Array {
  const { size } = numbers;
  const read = rowReader(numbers);
  const targets = new Float32Array(column.rowCount * size);
  for (let row = 0; row < column.rowCount; row++) {
    const values = size === 1 && !numbers.sparse ? undefined : read(row);
    for (let at = 0; at < size; at++) {
      const value = values ? values[at] : numbers.values[row];
      if (Number.isNaN(value)) failAt(column, row, NO_LABEL);
      targets[row * size + at] = (value - means[at]) / scales[at];
    }
  }
  return targets;
}

/** A loss would take an index that is no class for a row with no label, and say nothing. */
export function requireIndices(column: Column, numbers: Numbers, classes?: number, ignored?: number): void {
  const stray =
    classes === undefined
      ? -1
      : numbers.values.findIndex(
          (value) => value !== ignored && (value !== (value | 0) || value < 0 || value >= classes),
        );
  if (stray < 0) return;
  const problem = `holds ${numbers.values[stray]}, and the loss needs a class from 0 to ${(classes ?? 0) - 1}; NNClassifier takes labels of any kind`;
  failAt(column, rowOfValue(numbers, stray), problem);
}

export function valuesWriter(
  { columns, size, indicesBelow, ignoreIndex, means, scales }: Extract<Target, { task: 'values' }>,
  chunk: Chunk,
  options: ReadingOptions,
): Writer {
  let end = 0;
  const parts = columns.map((name) => {
    const column = readColumn(chunk, name, REMEDY);
    const start = end;
    const numbers = means ? numbersOf(column, options) : exactNumbersOf(column, 'float32', options);
    end += numbers.size;
    requireIndices(column, numbers, indicesBelow, ignoreIndex);
    if (!means || !scales) return { write: copyingWriter(numbers), start };
    const values = standardised(column, numbers, means.slice(start), scales.slice(start));
    return { write: copyingWriter({ ...numbers, values, sparse: undefined }), start };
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
