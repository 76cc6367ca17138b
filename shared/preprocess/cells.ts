import { quote } from '../errors.ts';
import { cellError } from '../frame/chunk.ts';
import { rowOfValue, rowReader, type Column, type Numbers } from '../frame/column.ts';
import { isMissing, parseNumber } from '../frame/number-text.ts';
import type { Label } from './recipe.ts';

export function failAt({ place, name }: Column, row: number, problem: string): never {
  throw cellError(place, name, row, problem);
}

/** With either decimal mark. */
export function looksNumeric(cell: string): boolean {
  return !Number.isNaN(parseNumber(cell, '.')) || !Number.isNaN(parseNumber(cell, ','));
}

function parseCells(column: Extract<Column, { kind: 'text' }>): Float64Array {
  return Float64Array.from(column.values, (cell, row) => {
    if (typeof cell !== 'string' || isMissing(cell)) return typeof cell === 'boolean' ? Number(cell) : NaN;
    const value = parseNumber(cell, '.');
    if (!Number.isNaN(value)) return value;
    const culprit = column.values.findIndex(
      (other) => typeof other === 'string' && !isMissing(other) && !looksNumeric(other),
    );
    const at = culprit < 0 ? row : culprit;
    return failAt(
      column,
      at,
      `holds ${quote(String(column.values[at]))}, which is not a number; fix or clear that cell`,
    );
  });
}

export function numbersOf(column: Column): Numbers {
  if (column.kind === 'image')
    return failAt(column, 0, 'is an image, where numbers are needed; convert it with ImageMatToTensor');
  const numbers: Numbers =
    column.kind === 'text' ? { shape: [1], size: 1, values: parseCells(column), integers: [] } : column;
  const { values } = numbers;
  for (let at = 0; values.BYTES_PER_ELEMENT > 1 && at < values.length; at++) {
    if (Math.abs(values[at]) > 3e38)
      failAt(
        column,
        rowOfValue(numbers, at),
        `holds ${values[at]}, which is too large to compute with; fix or clear that cell`,
      );
  }
  return numbers;
}

/** The numbers of a column that reaches a model unchanged, as 32-bit floats or integers. */
export function exactNumbersOf(column: Column, dtype: 'float32' | 'int32' = 'float32'): Numbers {
  const numbers = numbersOf(column);
  const { values, integers, size } = numbers;
  const isInteger =
    integers === 'all' ? (): boolean => true : (at: number): boolean => integers.includes(at % size);
  for (let at = 0; values.BYTES_PER_ELEMENT > 1 && at < values.length; at++) {
    const value = values[at];
    if (dtype === 'int32' ? value === (value | 0) : Math.fround(value) === value) continue;
    const fail = (problem: string): never => failAt(column, rowOfValue(numbers, at), problem);
    if (Number.isNaN(value)) fail('has a missing value; fill it in or remove the row');
    if (dtype === 'int32') fail(`holds ${value}, which is not a 32-bit integer; fix that value`);
    if (isInteger(at))
      fail(
        `holds ${value}, which a 32-bit float would turn into ${Math.fround(value)}; scale the column, or index its values`,
      );
  }
  return numbers;
}

/** Reads rows as labels or categories; null where one is missing. A list of one value counts as that value. */
export function labelReader(column: Column): (row: number) => Label | null {
  if (column.kind === 'text') {
    return (row) => {
      const value = column.values[row];
      return typeof value === 'string' ? value.normalize('NFC') : value;
    };
  }
  if (column.kind === 'image' || column.size > 1)
    return failAt(column, 0, 'is a list, where a single value is needed');
  const read = column.sparse ? rowReader(column) : undefined;
  return (row) => {
    const value = read ? read(row)[0] : column.values[row];
    return Number.isNaN(value) ? null : value;
  };
}

/** Finds a value's place in a list. Letter case counts only where it tells two of them apart. */
export function placeFinder(values: readonly Label[]): (value: Label) => number | undefined {
  const exact = new Map(values.map((value, place) => [String(value), place]));
  const loose = new Map(values.map((value, place) => [String(value).toLowerCase(), place]));
  return (value) =>
    exact.get(String(value)) ??
    (loose.size === exact.size ? loose.get(String(value).trim().toLowerCase()) : undefined);
}

export const ascending = (a: Label, b: Label): number => Number(a > b) - Number(a < b);
