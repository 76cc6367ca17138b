import { cellError } from '../frame/chunk.ts';
import { roundingOf, rowOfValue, rowReader, type Column, type Numbers } from '../frame/column.ts';
import type { Label } from './recipe.ts';
import { isMilliseconds, notationFor, numberIn, type ColumnSchema } from './text-numbers.ts';

/** Near the largest 32-bit float. */
export const LARGEST = 3e38;

export function failAt({ place, name }: Column, row: number, problem: string): never {
  throw cellError(place, name, row, problem);
}

type Scalars = Exclude<Column, { kind: 'image' }>;

/** Names a cell that is no number with either decimal mark before one that is only written another way. */
function parseCells(column: Scalars, { type, notation: training }: ColumnSchema): Numbers {
  const notation = notationFor(column.written?.notation, training);
  const cellAt = (row: number): Label | null =>
    column.kind === 'text' ? column.values[row] : (column.written?.textAt(row) ?? null);
  const read = (row: number, by = notation): number | string => {
    const cell = cellAt(row);
    return typeof cell === 'string' ? numberIn(cell.trim(), type, by) : Number(cell ?? NaN);
  };
  const rows = Array.from({ length: column.rowCount }, (_, row) => row);
  const values = Float64Array.from(rows, (row) => {
    const value = read(row);
    if (typeof value === 'number') return value;
    const isWord = (other: number): boolean =>
      typeof read(other) === 'string' && typeof read(other, { ...notation, decimal: ',' }) === 'string';
    const culprit = rows.find(isWord) ?? row;
    return failAt(column, culprit, String(read(culprit)));
  });
  return { shape: [1], size: 1, values, integers: [] };
}

/** Without a cell that showed its decimal mark, the reader took it for a point. */
function needsOtherMark({ written }: Column, { notation }: ColumnSchema): boolean {
  return (
    written !== undefined &&
    !written.notation.decimal &&
    notationFor(written.notation, notation).decimal === ','
  );
}

function requireType(column: Extract<Scalars, Numbers>, { type }: ColumnSchema): void {
  for (const [row, value] of column.wide ?? []) {
    const problem = roundingOf(value);
    if (problem !== undefined) failAt(column, row, problem);
  }
  if (!type || (type === 'date') === (column.dates ?? false)) return;
  const row = column.values.findIndex(
    (value) => !Number.isNaN(value) && (column.dates || !isMilliseconds(value)),
  );
  if (row < 0) return;
  failAt(
    column,
    row,
    column.dates
      ? 'holds a date, and the model was trained on numbers; check that column'
      : `holds ${column.values[row]}, and the model was trained on dates; write them as 2024-01-31`,
  );
}

export function refuseLarger(column: Column, numbers: Numbers, largest: number): void {
  const { values } = numbers;
  for (let at = 0; values.BYTES_PER_ELEMENT > 1 && at < values.length; at++) {
    if (Math.abs(values[at]) > largest)
      failAt(
        column,
        rowOfValue(numbers, at),
        `holds ${values[at]}, which is too large to compute with; fix or clear that cell`,
      );
  }
}

/** A column as numbers, whatever type its file gave it. */
export function numbersOf(column: Column, schema: ColumnSchema = {}): Numbers {
  if (column.kind === 'image')
    return failAt(column, 0, 'is an image, where numbers are needed; convert it with ImageMatToTensor');
  if (column.kind !== 'text') requireType(column, schema);
  const numbers =
    column.kind === 'text' || needsOtherMark(column, schema) ? parseCells(column, schema) : column;
  refuseLarger(column, numbers, LARGEST);
  return numbers;
}

/** The numbers of a column that reaches a model unchanged, as 32-bit floats or integers. */
export function exactNumbersOf(
  column: Column,
  dtype: 'float32' | 'int32' = 'float32',
  schema?: ColumnSchema,
): Numbers {
  const numbers = numbersOf(column, schema);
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
  const wide = column.wide?.size ? column.wide : undefined;
  return (row) => {
    if (wide?.has(row)) return String(wide.get(row));
    const value = read ? read(row)[0] : column.values[row];
    return Number.isNaN(value) ? null : value;
  };
}

/** As `labelReader`, but a cell of a text file comes as it is written, whatever the other rows hold. */
export function cellTextReader(column: Column): (row: number) => Label | null {
  const typed = labelReader(column);
  const { written } = column;
  if (!written || column.kind === 'vector') return typed;
  if (!written.jsonAt) return (row) => written.textAt(row).trim().normalize('NFC') || null;
  if (column.kind === 'text') return typed;
  return (row) => {
    const value = typed(row);
    const text = written.textAt(row);
    return text === '' || text === String(value) ? value : text;
  };
}

export const ascending = (a: Label, b: Label): number => Number(a > b) - Number(a < b);
