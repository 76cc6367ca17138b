import { formatShape, sameShape, sizeOf, type Shape } from '../../base/tensor.ts';

/** A tensor's values in row-major order. */
export interface TensorData {
  /** The length of each axis. */
  readonly shape: Shape;
  /** The values, with the last axis changing fastest. */
  readonly data: ArrayLike<number>;
}

/** What is used of a TF.js tensor. */
interface TfTensor {
  /** The length of each axis. */
  readonly shape: Shape;
  /** Gives the values. */
  dataSync(): ArrayLike<number>;
  /** Frees the tensor. */
  dispose(): void;
}

/** A number, nested lists of numbers, a typed array, `{shape, data}` or a TF.js tensor, which is then disposed. */
export type TensorLike =
  number | bigint | boolean | ArrayLike<number> | TensorData | TfTensor | readonly TensorLike[];

function numberOf(value: unknown): number {
  if (typeof value === 'number' || typeof value === 'boolean' || value instanceof Date) return Number(value);
  if (typeof value !== 'bigint')
    throw new TypeError(
      value === null || value === undefined
        ? 'a value is missing'
        : `it holds ${typeof value === 'string' ? 'text' : 'an object'}, not numbers`,
    );
  if (BigInt(Math.fround(Number(value))) === value) return Number(value);
  throw new RangeError(`a 32-bit float cannot hold ${value}`);
}

export function tensorOf(value: unknown): TensorData {
  if (ArrayBuffer.isView(value) && !(value instanceof BigInt64Array)) {
    const data = value as Float32Array;
    return { shape: [data.length], data };
  }
  if (Array.isArray(value) || value instanceof BigInt64Array) {
    const items = Array.from<unknown>(value);
    if (!items.some((item) => typeof item === 'object' && item !== null && !(item instanceof Date)))
      return { shape: [items.length], data: items.map(numberOf) };
    const parts = items.map(tensorOf);
    if (!parts.every(({ shape }) => sameShape(shape, parts[0].shape)))
      throw new TypeError('its lists differ in length');
    return { shape: [parts.length, ...parts[0].shape], data: parts.flatMap(({ data }) => Array.from(data)) };
  }
  const { shape, data, dataSync } = (value ?? {}) as Partial<TensorData & TfTensor>;
  if (!shape) {
    if (data) throw new TypeError('it is still an image; end its steps with ImageMatToTensor');
    return { shape: [], data: [numberOf(value)] };
  }
  const values = dataSync ? (value as TfTensor).dataSync() : (data ?? []);
  if (dataSync) (value as TfTensor).dispose();
  if (values.length !== sizeOf(shape))
    throw new TypeError(`its ${values.length} values do not make the shape ${formatShape(shape)}`);
  return { shape, data: values };
}

/** A list is several tensors if it holds a tensor that has its own shape, or lists that differ in length. */
export function tensorsIn(value: unknown): TensorData[] {
  if (!Array.isArray(value) || value.every((item) => typeof item !== 'object')) return [tensorOf(value)];
  const parts = value.map(tensorOf);
  const isPlain = (item: unknown): boolean => Array.isArray(item) || ArrayBuffer.isView(item);
  return value.every(isPlain) && parts.every(({ shape }) => sameShape(shape, parts[0].shape))
    ? [tensorOf(parts)]
    : parts;
}
