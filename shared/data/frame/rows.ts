import { cellReader, isSparkVector, type Cell, type CellReader } from './cells.ts';
import type { Chunk, NamedData } from './chunk.ts';
import { isImage, unpackImage } from './image-row.ts';

/** One row of a frame, by column name. */
export type Row = Record<string, Cell>;

interface SparkVector {
  readonly type: number;
  readonly size: number;
  readonly indices: number[];
  readonly values: number[];
}

/** Spark's vectors, dense or sparse, are read as plain lists. */
export function valueReader({ data }: NamedData): CellReader {
  const read = cellReader(data);
  if (isImage(data.type)) return (row) => unpackImage(read(row));
  if (!isSparkVector(data.type)) return read;
  return (row) => {
    const vector = read(row) as SparkVector | null;
    if (vector?.type !== 0) return vector?.values ?? null;
    const dense = new Array<number>(vector.size).fill(0);
    vector.indices.forEach((place, at) => {
      dense[place] = vector.values[at];
    });
    return dense;
  };
}

export function rowsOf({ columns, rowCount: length }: Chunk): Row[] {
  const readers = columns.map((column) => [column.field.name, valueReader(column)] as const);
  return Array.from({ length }, (_, row) =>
    Object.fromEntries(readers.map(([name, read]) => [name, read(row)])),
  );
}
