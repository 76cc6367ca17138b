import * as tf from '@tensorflow/tfjs';
import { quote } from '../../base/errors.ts';
import { bytesOf, sizeOf } from '../../base/tensor.ts';
import { clampToInt32, readElements } from '../files/stored-elements.ts';
import { dtypeOf, ELEMENT_TYPES, type OnnxTensor } from './graph.ts';

export function elementsOf({ name, shape, type, bytes, listed }: OnnxTensor): Float32Array | Int32Array {
  const dtype = dtypeOf(type);
  const stored = ELEMENT_TYPES.get(type) ?? 'F32';
  // A listed half is its bits.
  const raw = bytes ?? (stored.endsWith('F16') ? bytesOf(new Uint16Array(listed)) : undefined);
  const data = raw
    ? readElements(raw, stored)
    : dtype === 'float32'
      ? new Float32Array(listed)
      : Int32Array.from(listed, clampToInt32);
  if (data.length !== sizeOf(shape) || shape.some((length) => length < 0))
    throw new RangeError(`the tensor ${quote(name)} does not fill its shape`);
  return data;
}

export function tensorOf(stored: OnnxTensor): tf.Tensor {
  const data = elementsOf(stored);
  const dtype = dtypeOf(stored.type);
  return tf.tensor(dtype === 'bool' ? new Uint8Array(data) : data, [...stored.shape], dtype);
}
