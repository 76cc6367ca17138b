import type { DecimalMark } from './number-text.ts';
import type { DateOrder } from './read-options.ts';

/** How a text file writes numbers and dates, as far as its cells or the user have said. */
export interface Notation {
  /** Of a CSV file. */
  readonly delimiter?: string;
  readonly decimal?: DecimalMark;
  readonly dateOrder?: DateOrder;
}

/**
 * A column's cells as a text file has them. The column's type is a guess from all of its rows, and
 * loses spellings such as 1.10. A model reads by its own schema, so it starts from this text.
 */
export interface Written {
  readonly notation: Notation;
  /** Empty for a cell that has nothing. A JSON string comes without its quotes. */
  readonly textAt: (row: number) => string;
  /** Of JSON Lines: the cell as JSON. */
  readonly jsonAt?: (row: number) => string;
  /** Text formats are to write these cells, and not the column's values. */
  readonly verbatim?: boolean;
  /** The name that the column was given because its header cell is empty. */
  readonly madeUpName?: string;
  /** Whether these dates were text to the rules of checkpoint version 1. */
  readonly wasText?: () => boolean;
}

/** The same cells for other rows. `rowOf` gives the old place of a row. */
export function writtenAt(written: Written | undefined, rowOf: (row: number) => number): Written | undefined {
  if (!written) return undefined;
  const { textAt, jsonAt } = written;
  return {
    ...written,
    textAt: (row) => textAt(rowOf(row)),
    jsonAt: jsonAt && ((row): string => jsonAt(rowOf(row))),
  };
}

/** Cells are found again only when they are asked for, and few blocks of them are kept. */
export function recentBlocks<Block>(): (load: () => Block) => () => Block {
  const kept = new Map<() => Block, Block>();
  return (load) => () => {
    const known = kept.get(load);
    if (known) return known;
    // Prediction works on the next blocks while an earlier one is written.
    if (kept.size >= 3) kept.delete([...kept.keys()][0]);
    const block = load();
    kept.set(load, block);
    return block;
  };
}
