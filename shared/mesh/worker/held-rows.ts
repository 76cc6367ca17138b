import type { Elements } from '../../base/tensor.ts';
import { copyRow } from '../../data/rows/copy-row.ts';
import { ELEMENT_ARRAYS } from '../../data/rows/packing.ts';
import { bytesPerRow, bytesWhenFull, type CacheSize, type PackedColumn } from '../protocol/packed-rows.ts';
import { ProtocolError } from '../protocol/wire.ts';

const PAGE_BYTES = 2 ** 20;

/** Rows side by side: each column is flat. */
export type Columns = readonly Elements[];

export function newColumns(columns: readonly PackedColumn[], rows: number): Elements[] {
  return columns.map(({ type, width }) => new ELEMENT_ARRAYS[type](rows * width));
}

/** The rows of one table that a worker keeps. They lie in pages, in the order of their arrival, and never leave. */
export class HeldRows {
  count = 0;
  /** By a row's number: its place, counted from 1, or 0 if it is not held. */
  private readonly places: Uint32Array;
  private readonly pages: Columns[] = [];
  private readonly pageRows: number;

  constructor(
    private readonly size: CacheSize,
    readonly columns: readonly PackedColumn[],
  ) {
    this.places = new Uint32Array(size.span);
    this.pageRows = Math.ceil(PAGE_BYTES / Math.max(1, bytesPerRow(columns)));
  }

  get bytesWhenFull(): number {
    return bytesWhenFull(this.size, this.columns);
  }

  has(row: number): boolean {
    if (row < 0 || row >= this.size.span) throw new ProtocolError('a row lies outside its table');
    return this.places[row] > 0;
  }

  add(row: number, from: Columns, fromRow: number): void {
    const { columns, pages, pageRows, count } = this;
    const room = this.size.capacity - count;
    if (room === 0) throw new ProtocolError('more rows are to be kept than there is room for');
    if (count % pageRows === 0) pages.push(newColumns(columns, Math.min(pageRows, room)));
    const page = pages[pages.length - 1];
    for (let at = 0; at < columns.length; at++)
      copyRow(columns[at].width, from[at], fromRow, page[at], count % pageRows);
    this.count++;
    this.places[row] = this.count;
  }

  copy(row: number, to: Columns, toRow: number): void {
    const { columns, pageRows } = this;
    const place = this.places[row] - 1;
    const page = this.pages[Math.floor(place / pageRows)];
    for (let at = 0; at < columns.length; at++)
      copyRow(columns[at].width, page[at], place % pageRows, to[at], toRow);
  }
}
