import {
  Binary,
  Bool,
  DataType,
  DateDay,
  Decimal,
  Float16,
  Float32,
  Float64,
  Int,
  Null,
  Time,
  Timestamp,
  TimeUnit,
  Utf8,
} from 'apache-arrow';
import type { SchemaElement } from 'hyparquet';
import { byteParts } from '../frame/build.ts';
import { packBits, type Parts } from '../frame/take.ts';
import type { Values } from './parquet-pages.ts';

const UNITS = { MILLIS: TimeUnit.MILLISECOND, MICROS: TimeUnit.MICROSECOND, NANOS: TimeUnit.NANOSECOND };
const JULIAN_DAY_OF_1970 = 2_440_588n;

/** The Arrow type of a column that has no children. Old files say it with `converted_type` alone. */
export function leafType({
  type,
  converted_type: old = 'LIST',
  logical_type: logical,
  ...element
}: SchemaElement): DataType {
  if (logical?.type === 'NULL') return new Null();
  if (logical?.type === 'FLOAT16') return new Float16();
  if (logical?.type === 'DECIMAL' || old === 'DECIMAL') {
    const { scale = 0, precision = 38 } = logical?.type === 'DECIMAL' ? logical : element;
    return new Decimal(scale, precision, precision > 38 ? 256 : 128);
  }
  if (logical?.type === 'DATE' || old === 'DATE') return new DateDay();
  if (logical?.type === 'TIMESTAMP')
    return new Timestamp(UNITS[logical.unit], logical.isAdjustedToUTC ? 'UTC' : null);
  if (logical?.type === 'TIME') return new Time(UNITS[logical.unit], logical.unit === 'MILLIS' ? 32 : 64);
  if (old === 'TIMESTAMP_MILLIS' || old === 'TIMESTAMP_MICROS')
    return new Timestamp(old === 'TIMESTAMP_MILLIS' ? UNITS.MILLIS : UNITS.MICROS, 'UTC');
  if (type === 'INT96') return new Timestamp(TimeUnit.MICROSECOND);
  if (type === 'BOOLEAN') return new Bool();
  if (type === 'FLOAT' || type === 'DOUBLE') return type === 'FLOAT' ? new Float32() : new Float64();
  if (logical?.type === 'INTEGER') return new Int(logical.isSigned, logical.bitWidth as 32);
  if (type === 'INT32' || type === 'INT64')
    return new Int(!old.startsWith('UINT'), Number(/INT_?(\d+)/.exec(old + type)?.[1]) as 32);
  return ['STRING', 'UTF8', 'ENUM', 'JSON'].includes(logical?.type ?? old) ? new Utf8() : new Binary();
}

function bigEndianInteger(bytes: Uint8Array): bigint {
  return BigInt.asIntN(
    8 * bytes.length,
    bytes.reduce((high, byte) => (high << 8n) | BigInt(byte), 0n),
  );
}

function decimalWords(values: readonly unknown[], words: number): Uint32Array {
  const stored = new Uint32Array(words * values.length);
  values.forEach((value, row) => {
    const digits = value instanceof Uint8Array ? bigEndianInteger(value) : BigInt((value ?? 0) as number);
    for (let word = 0; word < words; word++)
      stored[words * row + word] = Number(BigInt.asUintN(32, digits >> BigInt(32 * word)));
  });
  return stored;
}

/** Spark's old timestamps: a Julian day above 64 bits of nanoseconds. */
const int96Microseconds = (value: bigint): bigint =>
  (BigInt.asIntN(32, value >> 64n) - JULIAN_DAY_OF_1970) * 86_400_000_000n + BigInt.asIntN(64, value) / 1000n;

/** `length` slots, of which those that are valid take the stored values in turn. */
export function leafParts(
  type: DataType,
  { type: physical }: SchemaElement,
  stored: readonly Values[],
  length: number,
  valid?: Uint8Array,
): Parts {
  const spread = <Target extends Record<number, unknown>>(target: Target): Target => {
    let slot = 0;
    for (const values of stored) {
      if (!valid && ArrayBuffer.isView(target) && ArrayBuffer.isView(values)) {
        (target as unknown as Int32Array).set(values as unknown as Int32Array, slot);
        slot += values.length;
        continue;
      }
      for (let at = 0; at < values.length; at++) {
        while (valid?.[slot] === 0) slot++;
        (target as Record<number, unknown>)[slot++] = values[at];
      }
    }
    return target;
  };
  const listed = <Value>(): (Value | null)[] => spread(new Array<Value | null>(length).fill(null));
  if (DataType.isNull(type)) return {};
  if (DataType.isUtf8(type) || DataType.isBinary(type)) return byteParts(listed<Uint8Array>());
  if (DataType.isDecimal(type)) return { values: decimalWords(listed(), type.bitWidth / 32) };
  if (physical === 'INT96')
    return {
      values: BigInt64Array.from(listed<bigint>(), (value) =>
        value === null ? 0n : int96Microseconds(value),
      ),
    };
  if (physical === 'FIXED_LEN_BYTE_ARRAY')
    return {
      values: Uint16Array.from(listed<Uint8Array>(), (bytes) => (bytes ? bytes[0] | (bytes[1] << 8) : 0)),
    };
  if (!DataType.isBool(type))
    return { values: spread(new (type.ArrayType as new (size: number) => Record<number, unknown>)(length)) };
  const flags = listed<boolean>();
  return { values: packBits(length, (slot) => flags[slot] === true) };
}
