import { util } from 'apache-arrow';

const INT32 = { least: -(2 ** 31), most: 2 ** 31 - 1 };

/** Exporters write the largest 64-bit integer to mean "to the end", so the nearest 32-bit one stands in. */
export const clampToInt32 = (value: number): number => Math.max(INT32.least, Math.min(INT32.most, value));

const wide = (values: BigInt64Array | BigUint64Array): Int32Array =>
  Int32Array.from(values, (value) => clampToInt32(Number(value)));

/** By the names that safetensors gives them. */
const READERS = {
  F32: (buffer) => new Float32Array(buffer),
  F64: (buffer) => new Float32Array(new Float64Array(buffer)),
  F16: (buffer) => Float32Array.from(new Uint16Array(buffer), (half) => util.uint16ToFloat64(half)),
  BF16: (buffer) => new Float32Array(Uint32Array.from(new Uint16Array(buffer), (bits) => bits << 16).buffer),
  I64: (buffer) => wide(new BigInt64Array(buffer)),
  U64: (buffer) => wide(new BigUint64Array(buffer)),
  I32: (buffer) => new Int32Array(buffer),
  U32: (buffer) => Int32Array.from(new Uint32Array(buffer), clampToInt32),
  I16: (buffer) => new Int32Array(new Int16Array(buffer)),
  U16: (buffer) => new Int32Array(new Uint16Array(buffer)),
  I8: (buffer) => new Int32Array(new Int8Array(buffer)),
  U8: (buffer) => new Int32Array(new Uint8Array(buffer)),
  BOOL: (buffer) => new Int32Array(new Uint8Array(buffer)),
} satisfies Record<string, (buffer: ArrayBuffer) => Float32Array | Int32Array>;

export type StoredType = keyof typeof READERS;
export const STORED_TYPES = Object.keys(READERS) as [StoredType, ...StoredType[]];

/** Little-endian elements, as the 32-bit ones that we compute with. */
export function readElements(bytes: Uint8Array, type: StoredType): Float32Array | Int32Array {
  return READERS[type](new Uint8Array(bytes).buffer);
}
