import { bytesPerRow, bytesWhenFull, ROW_NUMBER_BYTES } from '../../mesh/protocol/packed-rows.ts';
import type { CacheSize, PackedColumn } from '../../mesh/protocol/packed-rows.ts';

/** Only a table's first rows can be kept, so that a ledger is at most 1 MiB. So many would fill most caches. */
const MOST_SPAN = 2 ** 23;
/** The most of a cache's room that goes to the worker's index, which has an entry for each row of the span. */
const INDEX_SHARE = 1 / 4;

/**
 * Which rows of one table a worker holds, as a bit for each. The first to be sent are kept until the cache
 * is full. None is ever replaced: epochs are shuffled, so no row is a better guess than another.
 */
export class RowLedger implements CacheSize {
  readonly span: number;
  readonly capacity: number;
  held = 0;
  private readonly bits: Uint8Array;

  /** `room` is in bytes. */
  constructor(
    rowCount: number,
    readonly columns: readonly PackedColumn[],
    room: number,
  ) {
    this.span = Math.min(rowCount, MOST_SPAN, Math.floor((INDEX_SHARE * room) / ROW_NUMBER_BYTES));
    const fitting = (room - this.span * ROW_NUMBER_BYTES) / Math.max(1, bytesPerRow(columns));
    this.capacity = Math.min(this.span, Math.floor(fitting));
    this.bits = new Uint8Array(Math.ceil(this.span / 8));
  }

  get bytesWhenFull(): number {
    return this.capacity > 0 ? bytesWhenFull(this, this.columns) : 0;
  }

  has(row: number): boolean {
    return row < this.span && (this.bits[row >>> 3] & (1 << (row & 7))) !== 0;
  }

  /** Notes that the row is sent. True if the worker holds it from then on. */
  add(row: number): boolean {
    if (this.has(row)) return true;
    if (row >= this.span || this.held === this.capacity) return false;
    this.bits[row >>> 3] |= 1 << (row & 7);
    this.held++;
    return true;
  }
}
