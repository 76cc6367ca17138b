import { DataType, Field, makeData, RecordBatch, Schema, Struct, type Data } from 'apache-arrow';
import { InputError, quote } from '../../base/errors.ts';
import type { OpenBelow } from '../../base/host.ts';
import { closest } from '../../base/suggest.ts';
import { markReader } from './marks.ts';
import { assemble, plainData, takeData } from './take.ts';
import { writtenAt, type Written } from './written.ts';

export interface NamedData {
  readonly field: Field<DataType>;
  readonly data: Data;
  readonly written?: Written;
}

/** Consecutive rows of a frame, in memory. They remember their file and their place in it, for messages. */
export interface Chunk {
  readonly rowCount: number;
  readonly columns: readonly NamedData[];
  readonly source: string;
  readonly firstRow: number;
  /** Each row's distance from `firstRow`, once some have been dropped. */
  readonly picked?: Uint32Array;
  /** Set if the rows come from a file, and so may name others. */
  readonly openBelow?: OpenBelow;
}

export function named(name: string, data: Data, metadata?: Map<string, string>): NamedData {
  return { field: new Field(name, data.type, true, metadata), data };
}

export function namesOf({ columns }: Chunk): string[] {
  return columns.map(({ field }) => field.name);
}

export function byteSizeOf({ columns }: Chunk): number {
  return columns.reduce((total, { data }) => total + data.byteLength, 0);
}

export function takeRows(chunk: Chunk, rows: Uint32Array): Chunk {
  const { picked } = chunk;
  return {
    ...chunk,
    rowCount: rows.length,
    columns: chunk.columns.map(({ field, data, written }) => ({
      field,
      data: takeData(data, rows),
      written: writtenAt(written, (row) => rows[row]),
    })),
    picked: picked ? rows.map((row) => picked[row]) : rows,
  };
}

export function sliceChunk(chunk: Chunk, start: number, end: number): Chunk {
  if (start === 0 && end >= chunk.rowCount) return chunk;
  const rowCount = Math.min(end, chunk.rowCount) - start;
  const rows = new Uint32Array(rowCount).map((_, row) => start + row);
  const columns = chunk.columns.map(({ field, data, written }) => {
    const simple = (DataType.isFloat(data.type) || DataType.isInt(data.type)) && data.nullCount === 0;
    const values = simple && (data.values as Float32Array).subarray(start, start + rowCount);
    return {
      field,
      data: values ? assemble(data.type, rowCount, { values }) : takeData(data, rows),
      written: writtenAt(written, (row) => start + row),
    };
  });
  const { picked, firstRow } = chunk;
  return {
    ...chunk,
    rowCount,
    columns,
    picked: picked?.slice(start, end),
    firstRow: picked ? firstRow : firstRow + start,
  };
}

/** A column of the same name is replaced where it stands. */
export function withColumns(chunk: Chunk, added: readonly NamedData[]): Chunk {
  const byName = new Map([...chunk.columns, ...added].map((column) => [column.field.name, column]));
  return { ...chunk, columns: [...byName.values()] };
}

export function chunkOfBatch(batch: RecordBatch, source: string, firstRow: number): Chunk {
  const metadataOf = markReader(batch.schema.metadata.get('pandas'));
  const columns = batch.schema.fields.map((field, index) =>
    named(
      field.name,
      plainData(batch.data.children[index], `The column ${quote(field.name)} of ${quote(source)}`),
      metadataOf(field),
    ),
  );
  return { rowCount: batch.numRows, columns, source, firstRow };
}

/** Built by hand, since Arrow's own constructor sorts columns that are named like numbers. */
export function batchOf({ columns, rowCount: length }: Pick<Chunk, 'columns' | 'rowCount'>): RecordBatch {
  const fields = columns.map(({ field }) => field);
  const children = columns.map(({ data }) => data);
  return new RecordBatch(new Schema(fields), makeData({ type: new Struct(fields), length, children }));
}

/** What stands between two digits counts, since x_1_12 is not x_11_2. */
const looseName = (name: string): string =>
  name
    .normalize('NFC')
    .toLowerCase()
    .replace(/(?<=\d)[\s_-]+(?=\d)/g, '\0')
    .replace(/[\s_-]+/g, '');

/** The frame's own spelling of a column name. Letter case and spaces may differ. */
export function findName(names: readonly string[], wanted: string): string | undefined {
  if (names.includes(wanted)) return wanted;
  const similar = names.filter((name) => looseName(name) === looseName(wanted));
  return similar.length === 1 ? similar[0] : undefined;
}

/** The names that differ from another of them only in letter case and spaces. */
export function lookalikesIn(names: readonly string[]): string[] {
  const distinct = [...new Set(names)];
  const loose = distinct.map(looseName);
  const counts = new Map<string, number>();
  for (const name of loose) counts.set(name, (counts.get(name) ?? 0) + 1);
  return distinct.filter((_, at) => counts.get(loose[at]) !== 1);
}

/** As `findName` for each. Lookalikes among the `wanted` and the `others` must be spelled exactly. */
export function findNames(
  names: readonly string[],
  wanted: readonly string[],
  others: readonly string[] = [],
): (string | undefined)[] {
  const present = new Set(names);
  const exactOnly = new Set(lookalikesIn([...wanted, ...others]));
  return wanted.map((name) => {
    if (present.has(name)) return name;
    return exactOnly.has(name) ? undefined : findName(names, name);
  });
}

interface NamedColumns {
  readonly columns: readonly string[];
  readonly source: string;
}

function missingColumn({ columns: names, source }: NamedColumns, wanted: string, remedy: string): never {
  const list = `${names.slice(0, 12).map(quote).join(', ')}${names.length > 12 ? ` and ${names.length - 12} more` : ''}`;
  const near = closest(wanted, names);
  const hint = near === undefined ? '' : ` (did you mean ${quote(near)}?)`;
  throw new InputError(`${quote(source)} has no column ${quote(wanted)}${hint}, only ${list}; ${remedy}.`);
}

export function requireName(table: NamedColumns, wanted: string, remedy: string): string {
  return findName(table.columns, wanted) ?? missingColumn(table, wanted, remedy);
}

export function requireNames(
  table: NamedColumns,
  wanted: readonly string[],
  remedy: string,
  others?: readonly string[],
): string[] {
  return findNames(table.columns, wanted, others).map(
    (found, at) => found ?? missingColumn(table, wanted[at], remedy),
  );
}

export function columnIn(chunk: Chunk, wanted: string, remedy = 'check the name'): NamedData {
  const exact = chunk.columns.find(({ field }) => field.name === wanted);
  if (exact) return exact;
  const columns = namesOf(chunk);
  return chunk.columns[columns.indexOf(requireName({ columns, source: chunk.source }, wanted, remedy))];
}

export type Place = Pick<Chunk, 'source' | 'firstRow' | 'picked'>;

/** Rows count from 1, and the header is not one of them. */
export function rowNumber({ firstRow, picked }: Place, row: number): number {
  return firstRow + (picked ? picked[row] : row) + 1;
}

export function cellError(place: Place, column: string, row: number, problem: string): InputError {
  return new InputError(
    `In ${quote(place.source)}, row ${rowNumber(place, row)} of the column ${quote(column)} ${problem}.`,
  );
}
