import { DataType, Precision, tableToIPC, util, type Table } from 'apache-arrow';
import { csvLines } from './csv.ts';
import { columnsOf } from './table.ts';

const ROWS_AT_A_TIME = 2000;

/** The fewest digits that give the same 32-bit float back. */
function shortestFloat(value: number): number {
  const short = [7, 8]
    .map((digits) => Number(value.toPrecision(digits)))
    .find((candidate) => Math.fround(candidate) === value);
  return short ?? Number(value.toPrecision(9));
}

/** A cell as JSON would hold it. An integer too large for a number stays a bigint. */
function plainCell(value: unknown, type: DataType): unknown {
  if (value === null || value === undefined) return null;
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  if (DataType.isFloat(type) && type.precision === Precision.SINGLE) return shortestFloat(value as number);
  if (DataType.isDecimal(type)) return util.bigNumToNumber(value as never, type.scale);
  if (DataType.isTimestamp(type) || DataType.isDate(type)) {
    return new Date(value as number).toISOString().slice(0, DataType.isDate(type) ? 10 : undefined);
  }
  if (DataType.isList(type) || DataType.isFixedSizeList(type) || DataType.isLargeList(type)) {
    return Array.from(value as Iterable<unknown>, (item) =>
      plainCell(item, type.children[0].type as DataType),
    );
  }
  return value instanceof Uint8Array ? [...value] : value;
}

function jsonOf(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  return JSON.stringify(value, (_, inner: unknown) => (typeof inner === 'bigint' ? String(inner) : inner));
}

function* blocksOf(table: Table): Generator<unknown[][]> {
  const columns = columnsOf(table);
  for (let start = 0; start < table.numRows; start += ROWS_AT_A_TIME) {
    yield Array.from({ length: Math.min(ROWS_AT_A_TIME, table.numRows - start) }, (_, row) =>
      columns.map(([field, vector]) => plainCell(vector.get(start + row), field.type as DataType)),
    );
  }
}

function delimited(delimiter: string): (table: Table) => Iterable<string> {
  return function* (table) {
    yield csvLines([table.schema.fields.map((field) => field.name)], delimiter);
    for (const rows of blocksOf(table)) {
      yield csvLines(
        rows.map((row) =>
          row.map((cell) => (typeof cell === 'object' && cell !== null ? jsonOf(cell) : cell)),
        ),
        delimiter,
      );
    }
  };
}

function* jsonLines(table: Table): Iterable<string> {
  const names = table.schema.fields.map((field) => JSON.stringify(field.name));
  for (const rows of blocksOf(table)) {
    yield rows
      .map((row) => `{${row.map((cell, index) => `${names[index]}:${jsonOf(cell)}`).join()}}\n`)
      .join('');
  }
}

export type TableWriter = (table: Table) => Iterable<string | Uint8Array>;

/** By file extension. */
export const WRITERS = new Map<string, TableWriter>([
  ['.csv', delimited(',')],
  ['.tsv', delimited('\t')],
  ['.jsonl', jsonLines],
  ['.arrow', (table): Uint8Array[] => [tableToIPC(table, 'file')]],
]);
