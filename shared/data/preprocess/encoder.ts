import { sizeOf, type Elements, type HostTensor, type TensorSpec } from '../../base/tensor.ts';
import type { Chunk } from '../frame/chunk.ts';
import { rowReader, type Numbers } from '../frame/column.ts';
import type { RowSource } from '../rows/rows.ts';

/** Some rows of a chunk, and the place of each in the batch that is being made. */
export interface Selection {
  readonly rows: ArrayLike<number> & Iterable<number>;
  readonly slots: ArrayLike<number>;
  /** In training, the key of a row's random numbers. */
  readonly keyOf?: (row: number) => number;
}

/** One chunk whose cells have been checked, ready to be converted a few rows at a time. */
export interface BoundRows {
  /** For each tensor, whether its values are all bytes. Pixels then travel at a quarter of the size. */
  readonly bytes: readonly boolean[];
  readonly weights?: ArrayLike<number>;
  write(selection: Selection, out: readonly Elements[]): void;
}

/** Turns raw rows into a model's tensors. */
export interface Encoder {
  /** Of one row of each tensor. With weights, those come last. */
  readonly tensors: readonly TensorSpec[];
  readonly weighted: boolean;
  readonly varies?: RowSource['varies'];
  bind(chunk: Chunk): BoundRows;
}

/** Writes one part of each selected row. A row of `out` is `width` long, and the part starts at `offset`. */
export type Writer = (selection: Selection, out: Elements, width: number, offset: number) => void;

export function copyingWriter(numbers: Numbers): Writer {
  const { values, size, sparse } = numbers;
  const read = rowReader(numbers);
  return ({ rows, slots }, out, width, offset) => {
    if (size === 1 && !sparse)
      for (let at = 0; at < rows.length; at++) out[slots[at] * width + offset] = values[rows[at]];
    else for (let at = 0; at < rows.length; at++) out.set(read(rows[at]), slots[at] * width + offset);
  };
}

export function batchFrom(
  { tensors }: Encoder,
  count: number,
  parts: Iterable<readonly [BoundRows, Selection]>,
): HostTensor[] {
  let out: Elements[] = [];
  for (const [bound, selection] of parts) {
    out = tensors.map(({ shape, dtype }, index) => {
      const earlier = out.at(index);
      const Wide = dtype === 'int32' ? Int32Array : Float32Array;
      if (!earlier) return new (bound.bytes[index] ? Uint8Array : Wide)(count * sizeOf(shape));
      return earlier instanceof Uint8Array && !bound.bytes[index] ? new Wide(earlier) : earlier;
    });
    bound.write(selection, out);
  }
  return tensors.map(({ shape, dtype }, index) => ({ shape: [count, ...shape], dtype, data: out[index] }));
}

export function chunkRows(encoder: Encoder, chunk: Chunk): RowSource {
  const bound = encoder.bind(chunk);
  return {
    rowCount: chunk.rowCount,
    take(indices) {
      const rows = Array.from(indices);
      return batchFrom(encoder, rows.length, [[bound, { rows, slots: rows.map((_, slot) => slot) }]]);
    },
  };
}
