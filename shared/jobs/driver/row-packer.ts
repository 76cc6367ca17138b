import type { Elements, HostTensor } from '../../base/tensor.ts';
import { ELEMENT_ARRAYS, elementTypeOf, packElements } from '../../data/rows/packing.ts';
import { mayPack, sameColumns } from '../../mesh/protocol/packed-rows.ts';
import type { PackedColumn, PackedRows, RowTable } from '../../mesh/protocol/packed-rows.ts';
import { RowLedger } from './row-ledger.ts';

/** The rows of one message. */
export interface WantedRows {
  readonly table: RowTable;
  /** Their numbers in the table. No two are the same. */
  readonly rows: Uint32Array;
  /** The rows of the whole table, if each is the same whenever it is taken. Otherwise none is kept. */
  readonly keepableOf?: number;
  /** Gives some of `rows`, in their order. */
  take(rows: Uint32Array): HostTensor[];
}

function columnsOf(tensors: readonly HostTensor[]): PackedColumn[] {
  return tensors.map(({ shape, data }) => ({ type: elementTypeOf(data), width: data.length / shape[0] }));
}

/** A tensor comes as bytes if the blocks that its rows lie in have only bytes, so its type can change. */
function widest(earlier: readonly PackedColumn[] | undefined, now: readonly PackedColumn[]): PackedColumn[] {
  return now.map((column, at) => (earlier && column.type === 'uint8' ? earlier[at] : column));
}

function widen(data: Elements, { type }: PackedColumn): Elements {
  if (elementTypeOf(data) === type) return data;
  const wide = new ELEMENT_ARRAYS[type](data.length);
  wide.set(data);
  return wide;
}

/** Packs rows for one worker, and leaves out those that it holds. All that it gives must be sent, in order. */
export class RowPacker {
  private readonly ledgers = new Map<RowTable, RowLedger>();

  /** `bound` is the worker's, in bytes. */
  constructor(private readonly bound: number) {}

  heldOf(table: RowTable): number {
    return this.ledgers.get(table)?.held ?? 0;
  }

  /** Nothing if the rows are too many for one packed message. */
  pack(wanted: WantedRows): PackedRows | undefined {
    const { table, rows, keepableOf } = wanted;
    const known = this.ledgers.get(table);
    const lacking = known ? rows.filter((row) => !known.has(row)) : rows;
    const tensors = lacking.length > 0 ? wanted.take(lacking) : undefined;
    const columns = tensors ? widest(known?.columns, columnsOf(tensors)) : [...(known?.columns ?? [])];
    if (!mayPack(rows.length, columns)) return undefined;
    if (keepableOf !== undefined && !(known && sameColumns(known.columns, columns))) {
      this.startLedger(table, keepableOf, columns);
      // The worker drops the rows that it holds in the narrower type. That happens once a column at most.
      if (lacking.length < rows.length) return this.pack(wanted);
    }
    return {
      rowCount: rows.length,
      columns,
      sentRows: lacking.length,
      sent: columns.map((column, at) => packElements(widen(tensors?.[at].data ?? new Uint8Array(), column))),
      cache: this.enter(table, rows),
    };
  }

  private startLedger(table: RowTable, rowCount: number, columns: readonly PackedColumn[]): void {
    this.ledgers.delete(table);
    const taken = [...this.ledgers.values()].reduce((total, other) => total + other.bytesWhenFull, 0);
    this.ledgers.set(table, new RowLedger(rowCount, columns, this.bound - taken));
  }

  private enter(table: RowTable, rows: Uint32Array): PackedRows['cache'] {
    const ledger = this.ledgers.get(table);
    if (!ledger || ledger.capacity === 0) return undefined;
    const { span, capacity, held } = ledger;
    const numbers = new Int32Array(rows.length);
    for (let at = 0; at < rows.length; at++) if (ledger.add(rows[at])) numbers[at] = rows[at] + 1;
    return { span, capacity, held, numbers: packElements(numbers) };
  }
}
