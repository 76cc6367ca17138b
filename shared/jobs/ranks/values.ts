/** Values between ranks and their driver: what MessagePack holds, and typed arrays, maps and sets. */
import { decode, encode, ExtensionCodec } from '@msgpack/msgpack';
import { bytesOf } from '../../base/tensor.ts';

const ARRAYS = [
  Float32Array,
  Float64Array,
  Int32Array,
  Uint32Array,
  Int16Array,
  Uint16Array,
  Int8Array,
  BigInt64Array,
  BigUint64Array,
];
const extensionCodec = new ExtensionCodec();

interface TensorLike {
  readonly shape: readonly number[];
  dataSync(): ArrayLike<number>;
  arraySync(): unknown;
}

const isTensor = (value: unknown): value is TensorLike =>
  typeof value === 'object' && value !== null && 'arraySync' in value && 'shape' in value;

export function encodeValue(value: unknown): Uint8Array {
  return encode(value, { extensionCodec, useBigInt64: false, ignoreUndefined: true });
}

export function decodeValue(bytes: Uint8Array): unknown {
  return decode(bytes, { extensionCodec });
}

function register<Value>(
  type: number,
  holds: (value: unknown) => value is Value,
  pack: (value: Value) => Uint8Array,
  unpack: (bytes: Uint8Array) => unknown,
): void {
  extensionCodec.register({ type, encode: (value) => (holds(value) ? pack(value) : null), decode: unpack });
}

ARRAYS.forEach((Kind, type) =>
  register(
    type,
    (value): value is ArrayBufferView => value instanceof Kind,
    bytesOf,
    (bytes) => new Kind(new Uint8Array(bytes).buffer),
  ),
);
register(
  20,
  (value) => typeof value === 'bigint',
  (value) => encodeValue(String(value)),
  (bytes) => BigInt(decodeValue(bytes) as string),
);
register(
  21,
  (value) => value instanceof Map,
  (map) => encodeValue([...map]),
  (bytes) => new Map(decodeValue(bytes) as [unknown, unknown][]),
);
register(
  22,
  (value) => value instanceof Set,
  (set) => encodeValue([...set]),
  (bytes) => new Set(decodeValue(bytes) as unknown[]),
);
// A tensor lives in one thread's TF.js, so it arrives as nested lists.
register(23, isTensor, (tensor) => encodeValue(tensor.arraySync()), decodeValue);
