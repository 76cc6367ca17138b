import { DataType, Precision, Table, tableToIPC, TimeUnit, type Data } from 'apache-arrow';
import { ByteWriter, ParquetWriter, type ColumnSource } from 'hyparquet-writer';
import { InputError, quote } from '../../base/errors.ts';
import { CHUNK_BYTES } from '../../base/limits.ts';
import { cellReader, isList, unscaledAt, type CellReader } from '../frame/cells.ts';
import { batchOf, byteSizeOf, sliceChunk, type Chunk, type NamedData } from '../frame/chunk.ts';
import { isFloat32, typeName } from '../frame/types.ts';

type SchemaElement = ParquetWriter['schema'][number];

const UNITS = {
  [TimeUnit.SECOND]: 'MILLIS',
  [TimeUnit.MILLISECOND]: 'MILLIS',
  [TimeUnit.MICROSECOND]: 'MICROS',
  [TimeUnit.NANOSECOND]: 'NANOS',
} as const;

function leafElement(type: DataType): Omit<SchemaElement, 'name'> | undefined {
  if (DataType.isNull(type)) return { type: 'INT32', logical_type: { type: 'NULL' } };
  if (DataType.isBool(type)) return { type: 'BOOLEAN' };
  if (DataType.isUtf8(type)) return { type: 'BYTE_ARRAY', converted_type: 'UTF8' };
  if (DataType.isBinary(type) || DataType.isFixedSizeBinary(type)) return { type: 'BYTE_ARRAY' };
  if (DataType.isFloat(type)) return { type: type.precision === Precision.DOUBLE ? 'DOUBLE' : 'FLOAT' };
  if (DataType.isDate(type)) return { type: 'INT32', converted_type: 'DATE' };
  if (DataType.isDuration(type)) return { type: 'INT64' };
  if (DataType.isInt(type))
    return {
      type: type.bitWidth > 32 ? 'INT64' : 'INT32',
      converted_type: `${type.isSigned ? 'INT' : 'UINT'}_${type.bitWidth}`,
    };
  if (DataType.isTimestamp(type))
    return {
      type: 'INT64',
      logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: Boolean(type.timezone), unit: UNITS[type.unit] },
    };
  if (DataType.isTime(type))
    return {
      type: type.bitWidth > 32 ? 'INT64' : 'INT32',
      logical_type: { type: 'TIME', isAdjustedToUTC: false, unit: UNITS[type.unit] },
    };
  if (!DataType.isDecimal(type)) return undefined;
  const { precision, scale, bitWidth } = type;
  return {
    type: 'FIXED_LEN_BYTE_ARRAY',
    type_length: bitWidth / 8,
    converted_type: 'DECIMAL',
    precision,
    scale,
  };
}

function elementsOf(name: string, type: DataType): SchemaElement[] {
  const own = { name, repetition_type: 'OPTIONAL' } as const;
  if (isList(type)) {
    return [
      { ...own, converted_type: 'LIST', num_children: 1 },
      { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
      ...elementsOf('element', type.children[0].type as DataType),
    ];
  }
  if (DataType.isStruct(type) && type.children.length > 0) {
    const children = type.children.flatMap((field) => elementsOf(field.name, field.type as DataType));
    return [{ ...own, num_children: type.children.length }, ...children];
  }
  const leaf = leafElement(type);
  if (leaf) return [{ ...own, ...leaf }];
  throw new InputError(`Parquet cannot hold the ${typeName(type)} in ${quote(name)}; write Arrow instead.`);
}

/** The stored integers of the types that a JavaScript number or date would round. */
function exactReader(data: Data): CellReader<bigint | number> | undefined {
  const { type } = data;
  const values: unknown = data.values;
  if (DataType.isDecimal(type)) return (row) => unscaledAt(data, row);
  const factor =
    (DataType.isTimestamp(type) || DataType.isTime(type)) && type.unit === TimeUnit.SECOND ? 1000 : 1;
  if (DataType.isTime(type) && values instanceof Int32Array) return (row) => factor * values[row];
  const wide =
    (values instanceof BigInt64Array || values instanceof BigUint64Array) && !DataType.isDate(type);
  return wide ? (row) => BigInt(factor) * values[row] : undefined;
}

function sourceOf({ field: { name, type }, data }: NamedData): ColumnSource {
  const floats = isFloat32(type) || (DataType.isFloat(type) && type.precision === Precision.DOUBLE);
  // Looking for a dictionary among floats takes most of the time, and seldom finds one.
  const settings = floats ? ({ encoding: 'PLAIN', statistics: false } as const) : {};
  if (floats && data.nullCount === 0)
    return { name, data: (data.values as Float32Array).subarray(0, data.length), ...settings };
  const read = cellReader(data, exactReader);
  return { name, data: Array.from({ length: data.length }, (_, row) => read(row)), ...settings };
}

/** pyarrow restores fixed sizes, time zones and tensor shapes from this. */
function arrowSchemaNote(chunk: Chunk): { key: string; value: string } {
  const bytes = tableToIPC(new Table(batchOf(sliceChunk(chunk, 0, 0)).schema));
  return {
    key: 'ARROW:schema',
    value: btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join('')),
  };
}

/** Snappy, with a row group for each chunk. */
export async function* parquetBytes(chunks: AsyncIterable<Chunk>): AsyncIterable<Uint8Array> {
  const sink = new ByteWriter();
  const drain = (): Uint8Array => {
    const bytes = sink.getBytes().slice();
    sink.index = 0;
    return bytes;
  };
  let writer: ParquetWriter | undefined;
  for await (const chunk of chunks) {
    const { columns, rowCount } = chunk;
    writer ??= new ParquetWriter({
      writer: sink,
      schema: [
        { name: 'root', num_children: columns.length },
        ...columns.flatMap(({ field }) => elementsOf(field.name, field.type)),
      ],
      kvMetadata: [arrowSchemaNote(chunk)],
    });
    const rows = Math.ceil(rowCount / Math.ceil(byteSizeOf(chunk) / (2 * CHUNK_BYTES) || 1));
    for (let start = 0; start < rowCount; start += rows) {
      await writer.write({
        columnData: sliceChunk(chunk, start, start + rows).columns.map(sourceOf),
        rowGroupSize: rows,
      });
      yield drain();
    }
  }
  await writer?.finish();
  yield drain();
}
