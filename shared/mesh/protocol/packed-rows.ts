/** The rows of a message to a worker that has the feature `row-cache`. They take the place of its Arrow bytes. */
import * as z from 'zod/mini';
import { ELEMENT_ARRAYS } from '../../data/rows/packing.ts';
import { anyNumber } from './fields.ts';
import { bytes, count, positive } from './spec.ts';

export const ROW_CACHE_FEATURE = 'row-cache';

/** The most memory that a worker gives to one job's rows. A phone's browser ends a tab that takes much. */
export const ROW_CACHE_BYTES = { node: 2 ** 29, browser: 2 ** 27 } as const;

/** A few bytes can stand for many rows, so a worker unpacks no more than this. A larger message goes as Arrow. */
export const PACKED_LIMITS = { bytes: 2 ** 28, columns: 256 } as const;

/** Of a row's number, in a message and in a worker's index. */
export const ROW_NUMBER_BYTES = 4;

const partsSchema = z.array(bytes).check(z.maxLength(5));
const columnSchema = z.object({ type: z.enum(['uint8', 'int32', 'float32']), width: count });

export const packedRowsSchema = z.object({
  rowCount: positive,
  columns: z.array(columnSchema).check(z.maxLength(PACKED_LIMITS.columns)),
  /** How many of the rows the worker lacks, and their packed elements for each column. */
  sentRows: count,
  sent: z.array(partsSchema).check(z.maxLength(PACKED_LIMITS.columns)),
  /** Without this, every row is sent, and the worker keeps none of this table. */
  cache: z.optional(
    z.object({
      /** The rows that may be kept are among the table's first `span`, and are at most `capacity`. */
      span: positive,
      capacity: positive,
      /** How many the worker must hold before this message. With 0, it starts a new cache. */
      held: count,
      /**
       * A packed int32 for each row. 0 is a row that is sent and not kept. Any other is the row's number,
       * counted from 1: the worker holds that row, or else it is sent now and kept.
       */
      numbers: partsSchema,
    }),
  ),
  /** If rows have weights: for each micro-batch, what its last column is multiplied by. */
  weightFactors: z.optional(z.array(anyNumber)),
});

export type PackedRows = z.infer<typeof packedRowsSchema>;
export type PackedColumn = z.infer<typeof columnSchema>;
export type CacheSize = Pick<NonNullable<PackedRows['cache']>, 'span' | 'capacity'>;

/** Training rows and validation rows are numbered apart, and share a worker's bound. */
export type RowTable = 'training' | 'validation';

export function bytesPerRow(columns: readonly PackedColumn[]): number {
  return columns.reduce(
    (total, { type, width }) => total + width * ELEMENT_ARRAYS[type].BYTES_PER_ELEMENT,
    0,
  );
}

export function mayPack(rowCount: number, columns: readonly PackedColumn[]): boolean {
  const unpacked = rowCount * (ROW_NUMBER_BYTES + bytesPerRow(columns));
  return unpacked <= PACKED_LIMITS.bytes && columns.length <= PACKED_LIMITS.columns;
}

/** What a cache takes of a worker's bound, once it is full. */
export function bytesWhenFull({ span, capacity }: CacheSize, columns: readonly PackedColumn[]): number {
  return span * ROW_NUMBER_BYTES + capacity * bytesPerRow(columns);
}

export function sameColumns(a: readonly PackedColumn[], b: readonly PackedColumn[]): boolean {
  return (
    a.length === b.length && a.every(({ type, width }, at) => type === b[at].type && width === b[at].width)
  );
}
