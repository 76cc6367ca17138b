import { DataType, TimeUnit, Vector, type Data } from 'apache-arrow';

/** A value of a frame. A 64-bit integer is a number, unless a number cannot hold it. */
export type Cell =
  null | boolean | number | bigint | string | Date | Uint8Array | Cell[] | { [name: string]: Cell };
export type CellReader<Value = Cell> = (row: number) => Value;

export const TICKS_A_SECOND = {
  [TimeUnit.SECOND]: 1n,
  [TimeUnit.MILLISECOND]: 1000n,
  [TimeUnit.MICROSECOND]: 1_000_000n,
  [TimeUnit.NANOSECOND]: 1_000_000_000n,
};

export function isList(type: DataType): boolean {
  return DataType.isList(type) || DataType.isFixedSizeList(type);
}

/** Where a list's row starts among its child's elements. */
export function listStarts({ type, valueOffsets, stride }: Data): (row: number) => number {
  return DataType.isFixedSizeList(type) ? (row) => row * stride : (row) => (valueOffsets as Int32Array)[row];
}

export function hasFields(type: DataType, names: readonly string[]): boolean {
  return DataType.isStruct(type) && type.children.map(({ name }) => name).join() === names.join();
}

/** Spark's vector column: `type` is 0 for a sparse row and 1 for a dense one. */
export function isSparkVector(type: DataType): boolean {
  return hasFields(type, ['type', 'size', 'indices', 'values']);
}

/** A decimal's digits, without its point. */
export function unscaledAt({ values, stride }: Data, row: number): bigint {
  const words = (values as Uint32Array).subarray(row * stride, (row + 1) * stride);
  return BigInt.asIntN(
    32 * stride,
    words.reduceRight((high, word) => (high << 32n) | BigInt(word), 0n),
  );
}

function scalarReader(data: Data): CellReader {
  const { type } = data;
  if (DataType.isDecimal(type)) return (row) => Number(`${unscaledAt(data, row)}e${-type.scale}`);
  if (DataType.isTimestamp(type)) {
    const ticks = TICKS_A_SECOND[type.unit];
    return (row) => new Date(Number(((data.values as BigInt64Array)[row] * 1000n) / ticks));
  }
  const vector = new Vector([data]);
  if (DataType.isDate(type)) return (row) => new Date(vector.get(row) as number);
  return (row) => {
    const value = vector.get(row) as Cell | Int32Array;
    if (value instanceof Int32Array) return [...value];
    return typeof value === 'bigint' && Number.isSafeInteger(Number(value)) ? Number(value) : value;
  };
}

/** Reads rows as JavaScript values. `scalars` may give its own reader for a type that has no children. */
export function cellReader<Own = never>(
  data: Data,
  scalars?: (data: Data) => CellReader<Own> | undefined,
): CellReader<Cell | Own> {
  const children = data.children.map((child) => cellReader(child, scalars) as CellReader);
  let read: CellReader<Cell | Own>;
  if (isList(data.type)) {
    const startOf = listStarts(data);
    read = (row) =>
      Array.from({ length: startOf(row + 1) - startOf(row) }, (_, at) => children[0](startOf(row) + at));
  } else if (DataType.isStruct(data.type)) {
    const names = data.type.children.map(({ name }) => name);
    read = (row) => Object.fromEntries(names.map((name, index) => [name, children[index](row)]));
  } else {
    read = scalars?.(data) ?? scalarReader(data);
  }
  if (DataType.isNull(data.type)) return () => null;
  return data.nullCount > 0 ? (row) => (data.getValid(row) ? read(row) : null) : read;
}
