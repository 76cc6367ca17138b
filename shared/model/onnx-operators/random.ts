/** Random numbers, which only a graph of training may draw: a prediction must depend on its row alone. */
import * as tf from '@tensorflow/tfjs';
import { sizeOf, type Shape } from '../../base/tensor.ts';
import { floats, sliceAxis } from '../../compiler/ops/tensors.ts';
import type { Call, Operators } from './call.ts';

/** The name that a random operator gets in a graph of training. Under its own name it stays refused. */
export const inTraining = (op: string): string => `${op} in training`;

function drawnLike(call: Call, draw: (shape: number[]) => tf.Tensor): tf.Tensor {
  const shape: Shape = call.input().shape;
  if (sizeOf(shape.slice(1)) > 1) return draw([...shape]);
  // Tracing cannot tell a lone random number from a constant, and a batch may be of one row.
  return tf.reshape(sliceAxis(draw([sizeOf(shape), 2]), 1, 0, 1), [...shape]);
}

export const randomOperators: Operators = {
  [inTraining('RandomUniformLike')]: (call) =>
    drawnLike(call, (shape) => tf.randomUniform(shape, call.number('low', 0), call.number('high', 1))),
  [inTraining('RandomNormalLike')]: (call) =>
    drawnLike(call, (shape) => tf.randomNormal(shape, call.number('mean', 0), call.number('scale', 1))),
  [inTraining('Bernoulli')]: (call) =>
    floats(
      tf.less(
        drawnLike(call, (shape) => tf.randomUniform(shape)),
        call.input().tensor,
      ),
    ),
};
