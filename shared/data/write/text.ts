import { DataType } from 'apache-arrow';
import Papa from 'papaparse';
import { InputError, quote } from '../../base/errors.ts';
import { byteSizeOf, namesOf, type Chunk, type NamedData } from '../frame/chunk.ts';
import { isAmount } from '../frame/number-text.ts';
import { isNested, jsonOf, textReader } from './text-cells.ts';

const BLOCK_BYTES = 2 ** 17;
const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?$/;
const encoder = new TextEncoder();

/** Text that a spreadsheet would run. A signed number is no formula, and neither is a dash alone. */
class Formula extends RegExp {
  override test(cell: string): boolean {
    return super.test(cell) && !isAmount(cell.trim()) && !/^(-+|\+)$/.test(cell.trim());
  }
}
const FORMULA = new Formula(/^ *[=+\-@\t\r]/);

function* blocksOf<Cell>(
  chunk: Chunk,
  readerOf: (column: NamedData) => (row: number) => Cell,
): Iterable<Cell[][]> {
  const readers = chunk.columns.map(readerOf);
  const rows = Math.ceil((BLOCK_BYTES * chunk.rowCount) / Math.max(byteSizeOf(chunk), BLOCK_BYTES));
  for (let start = 0; start < chunk.rowCount; start += rows) {
    const length = Math.min(rows, chunk.rowCount - start);
    yield Array.from({ length }, (_, row) => readers.map((read) => read(start + row)));
  }
}

function delimitedLines(rows: unknown[][], delimiter: string): Uint8Array {
  // A row of one empty cell would be an empty line, which readers skip.
  const quotes = rows[0].length === 1 && ((cell: unknown): boolean => String(cell).trim() === '');
  const text = Papa.unparse(rows, { delimiter, newline: '\n', escapeFormulae: FORMULA, quotes });
  return encoder.encode(`${text}\n`);
}

function delimitedCells({ data, written }: NamedData, missing: string): (row: number) => unknown {
  if (written?.verbatim) return written.textAt;
  const read = textReader(data);
  return (row) => {
    const cell = read(row);
    return isNested(cell) ? jsonOf(cell) : (cell ?? missing);
  };
}

/** An empty header cell stays empty, since pandas and R know their index by it. */
function headerCell({ field: { name }, written }: NamedData): string {
  return written?.verbatim && written.madeUpName === name ? '' : name;
}

export async function* delimited(chunks: AsyncIterable<Chunk>, delimiter: string): AsyncIterable<Uint8Array> {
  let header: string[] | undefined;
  for await (const chunk of chunks) {
    const names = namesOf(chunk);
    if (!header) yield delimitedLines([chunk.columns.map(headerCell)], delimiter);
    header ??= names;
    const late = names.find((name, at) => name !== header?.[at]);
    if (late !== undefined)
      throw new InputError(
        `The column ${quote(late)} of ${quote(chunk.source)} came after the header was written; write JSON Lines.`,
      );
    const missing = names.length === 1 ? 'N/A' : '';
    for (const rows of blocksOf(chunk, (column) => delimitedCells(column, missing)))
      yield delimitedLines(rows, delimiter);
  }
}

/** A cell of a CSV file keeps its spelling where JSON allows that. */
function jsonCells({ data, written }: NamedData): (row: number) => string {
  const read = textReader(data);
  if (!written?.verbatim) return (row) => jsonOf(read(row));
  const { textAt, jsonAt } = written;
  if (jsonAt)
    return (row) => {
      const json = jsonAt(row);
      return !json.startsWith('"') && /NaN|Infinity/.test(json) ? jsonOf(read(row)) : json;
    };
  const numeric = DataType.isInt(data.type) || DataType.isFloat(data.type);
  return (row) => {
    const value = read(row);
    if (typeof value === 'string') return JSON.stringify(textAt(row));
    return numeric && JSON_NUMBER.test(textAt(row)) ? textAt(row) : jsonOf(value);
  };
}

export async function* jsonLines(chunks: AsyncIterable<Chunk>): AsyncIterable<Uint8Array> {
  for await (const chunk of chunks) {
    const keys = namesOf(chunk).map((name) => JSON.stringify(name));
    for (const rows of blocksOf(chunk, jsonCells)) {
      const lines = rows.map((row) => `{${row.map((cell, index) => `${keys[index]}:${cell}`).join()}}\n`);
      yield encoder.encode(lines.join(''));
    }
  }
}
