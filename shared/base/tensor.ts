export type DType = 'float32' | 'int32' | 'bool';
/** The length of each axis. */
export type Shape = readonly number[];
export type Elements = Float32Array | Int32Array | Uint8Array;

export interface TensorSpec {
  readonly shape: Shape;
  readonly dtype: DType;
}

/** A tensor in ordinary memory. Bytes may stand for any type: they widen on their way in. */
export interface HostTensor extends TensorSpec {
  readonly data: Elements;
}

export function sizeOf(shape: Shape): number {
  return shape.reduce((size, length) => size * length, 1);
}

export function totalSize(shapes: readonly Shape[]): number {
  return shapes.reduce((total, shape) => total + sizeOf(shape), 0);
}

export function sameShape(a: Shape, b: Shape): boolean {
  return a.length === b.length && a.every((length, axis) => length === b[axis]);
}

export function formatShape(shape: Shape): string {
  return shape.length === 0 ? 'a scalar' : shape.join('x');
}

export function bytesOf(data: ArrayBufferView): Uint8Array {
  return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
}

/** Copies, because decoded bytes may start at any alignment. */
export function floatsOf(bytes: Uint8Array): Float32Array {
  return new Float32Array(new Uint8Array(bytes).buffer);
}

/** A copy of `data` in the array type that TF.js uses for `dtype`. */
export function convertElements(data: Elements, dtype: DType): Elements {
  if (dtype === 'float32') return new Float32Array(data);
  return dtype === 'int32' ? new Int32Array(data) : new Uint8Array(data);
}

export const range = (length: number, from = 0): number[] =>
  Array.from({ length }, (_, index) => from + index);
