import { DataType, Field, makeData, RecordBatch, Schema, Struct, type Data } from 'apache-arrow';
import { InputError, quote } from '../errors.ts';
import { closest } from '../suggest.ts';
import { assemble, plainData, takeData } from './take.ts';

export interface NamedData {
  readonly field: Field<DataType>;
  readonly data: Data;
}

/** Consecutive rows of a frame, in memory. They remember their file and their place in it, for messages. */
export interface Chunk {
  readonly rowCount: number;
  readonly columns: readonly NamedData[];
  readonly source: string;
  readonly firstRow: number;
  /** Each row's distance from `firstRow`, once some have been dropped. */
  readonly picked?: Uint32Array;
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
    columns: chunk.columns.map(({ field, data }) => ({ field, data: takeData(data, rows) })),
    picked: picked ? rows.map((row) => picked[row]) : rows,
  };
}

export function sliceChunk(chunk: Chunk, start: number, end: number): Chunk {
  if (start === 0 && end >= chunk.rowCount) return chunk;
  const rowCount = Math.min(end, chunk.rowCount) - start;
  const rows = new Uint32Array(rowCount).map((_, row) => start + row);
  const columns = chunk.columns.map(({ field, data }) => {
    const simple = (DataType.isFloat(data.type) || DataType.isInt(data.type)) && data.nullCount === 0;
    const values = simple && (data.values as Float32Array).subarray(start, start + rowCount);
    return { field, data: values ? assemble(data.type, rowCount, { values }) : takeData(data, rows) };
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
  const columns = batch.schema.fields.map(({ name, metadata }, index) =>
    named(
      name,
      plainData(batch.data.children[index], `The column ${quote(name)} of ${quote(source)}`),
      metadata,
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

const looseName = (name: string): string =>
  name
    .normalize('NFC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '');

/** The frame's own spelling of a column name. Letter case and spaces may differ. */
export function findName(names: readonly string[], wanted: string): string | undefined {
  if (names.includes(wanted)) return wanted;
  const similar = names.filter((name) => looseName(name) === looseName(wanted));
  return similar.length === 1 ? similar[0] : undefined;
}

export function requireName(
  { columns: names, source }: { readonly columns: readonly string[]; readonly source: string },
  wanted: string,
  remedy: string,
): string {
  const found = findName(names, wanted);
  if (found !== undefined) return found;
  const list = `${names.slice(0, 12).map(quote).join(', ')}${names.length > 12 ? ` and ${names.length - 12} more` : ''}`;
  const near = closest(wanted, names);
  const hint = near === undefined ? '' : ` (did you mean ${quote(near)}?)`;
  throw new InputError(`${quote(source)} has no column ${quote(wanted)}${hint}, only ${list}; ${remedy}.`);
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
