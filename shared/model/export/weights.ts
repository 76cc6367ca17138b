import * as tf from '@tensorflow/tfjs';
import { sizeOf } from '../../base/tensor.ts';
import { withEagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import type { NamedTensor } from '../files/safetensors.ts';
import type { SavedNetwork } from '../saved/saved.ts';

export function storedWeights({ inference, parameters }: SavedNetwork): NamedTensor[] {
  let end = 0;
  return inference.parameters.map(({ name, value }) => {
    const { shape } = inference.values[value];
    const start = end;
    end += sizeOf(shape);
    return { name, shape, data: parameters.subarray(start, end) };
  });
}

/** A weight that is kept transposed, as the framework that it came from has it. */
export function inOriginalOrder(tensor: NamedTensor, axes?: readonly number[]): NamedTensor {
  if (!axes) return tensor;
  const back = axes.map((_, axis) => axes.indexOf(axis));
  const data = withEagerBackend(() =>
    tf.tidy(() => tf.transpose(tf.tensor(tensor.data, [...tensor.shape]), back).dataSync<'float32'>()),
  );
  return { ...tensor, shape: back.map((axis) => tensor.shape[axis]), data };
}

/** Layers inside different submodels may share a name. */
export function withOwnNames(tensors: readonly NamedTensor[]): NamedTensor[] {
  return tensors.map((tensor, index) =>
    tensors.findIndex(({ name }) => name === tensor.name) < index
      ? { ...tensor, name: `${tensor.name}_${index}` }
      : tensor,
  );
}
