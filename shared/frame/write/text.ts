import Papa from 'papaparse';
import { byteSizeOf, namesOf, type Chunk } from '../chunk.ts';
import { isNested, jsonOf, textReader, type TextCell } from './text-cells.ts';

const BLOCK_BYTES = 2 ** 17;
const encoder = new TextEncoder();

function* blocksOf(chunk: Chunk): Iterable<TextCell[][]> {
  const readers = chunk.columns.map(({ data }) => textReader(data));
  const rows = Math.ceil((BLOCK_BYTES * chunk.rowCount) / Math.max(byteSizeOf(chunk), BLOCK_BYTES));
  for (let start = 0; start < chunk.rowCount; start += rows) {
    const length = Math.min(rows, chunk.rowCount - start);
    yield Array.from({ length }, (_, row) => readers.map((read) => read(start + row)));
  }
}

/** Text that a spreadsheet would run as a formula gets a leading quote. Numbers are left alone. */
function delimitedLines(rows: unknown[][], delimiter: string): Uint8Array {
  const text = Papa.unparse(rows, { delimiter, newline: '\n', escapeFormulae: /^[=+\-@\t\r]/ });
  return encoder.encode(`${text}\n`);
}

export async function* delimited(chunks: AsyncIterable<Chunk>, delimiter: string): AsyncIterable<Uint8Array> {
  let header = true;
  for await (const chunk of chunks) {
    if (header) yield delimitedLines([namesOf(chunk)], delimiter);
    header = false;
    // A row of one empty cell would be an empty line, which readers skip.
    const missing = chunk.columns.length === 1 ? 'N/A' : '';
    for (const rows of blocksOf(chunk)) {
      yield delimitedLines(
        rows.map((row) => row.map((cell) => (isNested(cell) ? jsonOf(cell) : (cell ?? missing)))),
        delimiter,
      );
    }
  }
}

export async function* jsonLines(chunks: AsyncIterable<Chunk>): AsyncIterable<Uint8Array> {
  for await (const chunk of chunks) {
    const keys = namesOf(chunk).map((name) => JSON.stringify(name));
    for (const rows of blocksOf(chunk)) {
      yield encoder.encode(
        rows
          .map((row) => `{${row.map((cell, index) => `${keys[index]}:${jsonOf(cell)}`).join()}}\n`)
          .join(''),
      );
    }
  }
}
