import {
  Field,
  FixedSizeList,
  Float32,
  Int32,
  makeData,
  RecordBatch,
  Table,
  tableFromIPC,
  tableToIPC,
  Uint8,
} from 'apache-arrow';
import type { Data } from 'apache-arrow';
import type { Elements, HostTensor } from '../../base/tensor.ts';
import type { Batching } from './cursor.ts';
import type { Feed } from './feed.ts';
import type { BlockLayout } from './order.ts';

/** Rows as a model takes them. Conversion happens here, late, so a table stays in its compact form. */
export interface RowSource {
  readonly rowCount: number;
  /** Set if only some of the rows are in memory at a time. */
  readonly layout?: BlockLayout;
  /** `key` seeds augmentation, and is given in training alone. */
  take(indices: ArrayLike<number>, key?: number): HostTensor[];
  /** Whether a row may differ each time that it is taken, in training or outside it. No worker keeps such rows. */
  readonly varies?: (training: boolean) => boolean;
  /** Set if rows have weights, which are then the last tensor. Gives their sum. */
  readonly weightOf?: (indices: ArrayLike<number>) => number;
  /** Set if these rows only stand in for the job's, to trace it with. */
  readonly feed?: (wanted: Batching) => Feed;
  /** They stand in for a stream. */
  readonly endless?: boolean;
}

function flatData(data: Elements): Data {
  if (data instanceof Float32Array) return makeData({ type: new Float32(), data });
  return data instanceof Int32Array
    ? makeData({ type: new Int32(), data })
    : makeData({ type: new Uint8(), data });
}

/** An Arrow IPC stream of one batch, with a fixed-size list column for each input. */
export function encodeRows(inputs: readonly HostTensor[]): Uint8Array {
  const columns = inputs.map(({ shape: [length], data }, index) => {
    const child = flatData(data);
    const type = new FixedSizeList(data.length / length, new Field('item', child.type, false));
    return [`input${index}`, makeData({ type, length, child })] as const;
  });
  return tableToIPC(new Table(new RecordBatch(Object.fromEntries(columns))));
}

export function decodeRows(bytes: Uint8Array): InputRows {
  // Arrow reads buffers in place, so they must be aligned. The copy also frees the whole message.
  const [{ data, numRows }] = tableFromIPC(new Uint8Array(bytes)).batches;
  const columns = data.children.map(({ type, children }) => {
    const values: unknown = children.at(0)?.values;
    const known =
      values instanceof Float32Array || values instanceof Int32Array || values instanceof Uint8Array;
    if (!known || !(type instanceof FixedSizeList))
      throw new TypeError('a column of rows has an unknown type');
    return values.subarray(0, numRows * type.listSize);
  });
  return { rowCount: numRows, columns };
}

/** Rows of a model's inputs, each input flat. */
export interface InputRows {
  readonly rowCount: number;
  readonly columns: readonly Elements[];
}
