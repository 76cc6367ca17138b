import { concatBytes } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { LIMITS } from '../../base/limits.ts';
import type { DecimalMark } from '../frame/number-text.ts';
import { Cells, cellBuffersFor, type CellBuffers } from './csv-cells.ts';
import { delimiterOf, needsMoreRows } from './csv-layout.ts';
import { countLines, longLine, textOf, type LineBlock } from './text-lines.ts';

const DECLARED = /^"?sep=([\t!-~])"?\n/i;
/** A stream waits for no more than this to see where its header ends. */
const HEAD = { lines: 12, bytes: 2 ** 20 };

/** The cells of some whole rows. They last until the next block is asked for. */
export interface CellBlock {
  readonly cells: Cells;
  readonly delimiter: string;
}

/** What is known of how a file is written. */
export interface Dialect {
  readonly delimiter?: string;
  readonly header: boolean;
  readonly mark: () => DecimalMark;
}

function startOf(bytes: Uint8Array, dialect: Dialect): { delimiter: string; rows: Uint8Array } {
  const text = textOf(bytes);
  const declared = DECLARED.exec(text);
  const delimiter = dialect.delimiter ?? declared?.[1] ?? delimiterOf(text);
  return { delimiter, rows: bytes.subarray(declared?.[0].length) };
}

/** Joins a stream's first blocks until they hold the whole header, and the row that shows it to be whole. */
async function* withWholeHeader(
  blocks: AsyncIterable<LineBlock>,
  dialect: Dialect,
): AsyncIterable<LineBlock> {
  const isOpen = (head: Uint8Array): boolean => {
    if (head.length > HEAD.bytes || countLines(head) > HEAD.lines) return false;
    const { delimiter, rows } = startOf(head, dialect);
    const point = dialect.mark().charCodeAt(0);
    const cells = new Cells(
      new Uint8Array(rows),
      delimiter.charCodeAt(0),
      point,
      cellBuffersFor(rows.length),
    );
    return cells.strayAt === undefined && (dialect.header ? needsMoreRows(cells) : cells.rowCount === 0);
  };
  let held: Uint8Array[] | undefined = [];
  for await (const block of blocks) {
    if (!held) {
      yield block;
      continue;
    }
    held.push(block);
    const head = held.length > 1 ? concatBytes(held) : block;
    if (isOpen(head)) continue;
    held = undefined;
    yield head;
  }
  if (held?.length) yield concatBytes(held);
}

/** Splits blocks of lines into cells. A quoted value may go on into the next block. */
export async function* cellBlocks(
  file: InputFile,
  blocks: AsyncIterable<LineBlock>,
  dialect: Dialect,
): AsyncIterable<CellBlock> {
  let buffers: CellBuffers | undefined;
  let rest: Uint8Array = new Uint8Array();
  let lines = 0;
  let delimiter: string | undefined;
  const lineOf = (tail: Uint8Array): number => lines + 1 - countLines(tail);
  const badQuotes = (tail: Uint8Array): InputError =>
    new InputError(
      `In ${quote(file.name)}, a quoted value on line ${lineOf(tail)} is not closed properly; fix its quotes.`,
    );
  for await (const bytes of withWholeHeader(blocks, dialect)) {
    lines += countLines(bytes);
    let rows = rest.length > 0 ? concatBytes([rest, bytes]) : bytes;
    if (delimiter === undefined) ({ delimiter, rows } = startOf(bytes, dialect));
    buffers = cellBuffersFor(rows.length, buffers);
    const cells = new Cells(rows, delimiter.charCodeAt(0), dialect.mark().charCodeAt(0), buffers);
    rest = cells.bytes.subarray(cells.end);
    if (cells.strayAt !== undefined) throw badQuotes(cells.bytes.subarray(cells.strayAt));
    if (rest.length > LIMITS.lineBytes) throw longLine(file, lineOf(rest));
    yield { cells, delimiter };
  }
  if (rest.length > 0) throw badQuotes(rest);
}
