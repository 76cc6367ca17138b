import type { Elements } from '../../base/tensor.ts';
import { copyRow } from '../../data/rows/copy-row.ts';
import type { MicroBatch } from '../../data/rows/cursor.ts';
import { unpackElements } from '../../data/rows/packing.ts';
import type { InputRows } from '../../data/rows/rows.ts';
import { scaleWeights } from '../../data/rows/weights.ts';
import {
  bytesWhenFull,
  mayPack,
  sameColumns,
  type PackedRows,
  type RowTable,
} from '../protocol/packed-rows.ts';
import { ProtocolError } from '../protocol/wire.ts';
import { HeldRows, newColumns } from './held-rows.ts';

function unpack(...given: Parameters<typeof unpackElements>): Elements {
  try {
    return unpackElements(...given);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new ProtocolError(`packed rows are malformed (${error.message})`);
  }
}

/**
 * Makes a job's packed rows whole, from those that were sent and those that are held.
 *
 * The driver's ledger counts a row as held once it is sent. So the caller must pass on every message in
 * order, even one of an attempt that is over, and must leave the job after an error.
 */
export class RowReceiver {
  private readonly tables = new Map<RowTable, HeldRows>();

  /** `bound` is in bytes. */
  constructor(readonly bound: number) {}

  /** The inputs of each micro-batch. */
  microBatches(packed: PackedRows, microBatches: readonly MicroBatch[]): Elements[][] {
    const { rowCount, columns, weightFactors } = packed;
    const sizes = microBatches.map(({ rows }) => rows);
    if (sizes.reduce((total, rows) => total + rows, 0) !== rowCount)
      throw new ProtocolError('packed rows do not fit their micro-batches');
    if (weightFactors && (weightFactors.length !== sizes.length || columns.length === 0))
      throw new ProtocolError('weights do not fit their micro-batches');
    const batches = this.gather('training', packed, sizes);
    weightFactors?.forEach((factor, at) => scaleWeights(batches[at][columns.length - 1], factor));
    return batches;
  }

  partition(packed: PackedRows): InputRows {
    const { rowCount } = packed;
    return { rowCount, columns: this.gather('validation', packed, [rowCount])[0] };
  }

  /** Cuts the rows into batches of the given sizes. A row that is held is copied once. */
  private gather(table: RowTable, packed: PackedRows, sizes: readonly number[]): Elements[][] {
    const { rowCount, columns, sentRows, cache } = packed;
    if (!mayPack(rowCount, columns)) throw new ProtocolError('packed rows unpack to too many bytes');
    if (sentRows > rowCount || packed.sent.length !== columns.length)
      throw new ProtocolError('packed rows do not fit their columns');
    const sent = columns.map(({ type, width }, at) => unpack(packed.sent[at], type, sentRows * width));
    const numbers = cache ? unpack(cache.numbers, 'int32', rowCount) : new Int32Array(rowCount);
    const held = this.cacheFor(table, packed);
    let next = 0;
    let nextSent = 0;
    const batches = sizes.map((size) => {
      const batch = newColumns(columns, size);
      for (let place = 0; place < size; place++) {
        const row = numbers[next] - 1;
        const keeper = row === -1 ? undefined : held;
        next++;
        if (keeper?.has(row)) {
          keeper.copy(row, batch, place);
          continue;
        }
        if (nextSent === sentRows) throw new ProtocolError('a row is neither sent nor held');
        for (let at = 0; at < columns.length; at++)
          copyRow(columns[at].width, sent[at], nextSent, batch[at], place);
        keeper?.add(row, sent, nextSent);
        nextSent++;
      }
      return batch;
    });
    if (nextSent < sentRows) throw new ProtocolError('a row is sent that is held');
    return batches;
  }

  private cacheFor(table: RowTable, { cache, columns }: PackedRows): HeldRows | undefined {
    if (!cache || cache.held === 0) this.tables.delete(table);
    if (!cache) return undefined;
    const { span, capacity } = cache;
    if (cache.held === 0) {
      const taken = [...this.tables.values()].reduce((total, other) => total + other.bytesWhenFull, 0);
      if (taken + bytesWhenFull(cache, columns) > this.bound)
        throw new ProtocolError('rows are to be kept beyond the bound of this worker');
      this.tables.set(table, new HeldRows({ span, capacity }, columns));
    }
    const held = this.tables.get(table);
    if (held?.count !== cache.held || !sameColumns(held.columns, columns))
      throw new ProtocolError('the rows that this worker holds are not those in the ledger');
    return held;
  }
}
