import * as tf from '@tensorflow/tfjs';
import { choose } from './tensors.ts';

export const hardSigmoid = (x: tf.Tensor, slope = 1 / 6, shift = 0.5): tf.Tensor =>
  tf.clipByValue(tf.add(tf.mul(x, slope), shift), 0, 1);
export const hardSwish = (x: tf.Tensor): tf.Tensor => tf.mul(x, hardSigmoid(x));
export const swish = (x: tf.Tensor, slope = 1): tf.Tensor => tf.mul(x, tf.sigmoid(tf.mul(x, slope)));
export const mish = (x: tf.Tensor): tf.Tensor => tf.mul(x, tf.tanh(tf.softplus(x)));
export const softsign = (x: tf.Tensor): tf.Tensor => tf.div(x, tf.add(tf.abs(x), 1));
export const prelu = (x: tf.Tensor, slope: tf.Tensor): tf.Tensor =>
  tf.sub(tf.relu(x), tf.mul(slope, tf.relu(tf.neg(x))));

export function elu(x: tf.Tensor, scale = 1): tf.Tensor {
  return scale === 1 ? tf.elu(x) : choose(tf.greater(x, 0), x, tf.mul(tf.elu(x), scale));
}

export function gelu(x: tf.Tensor, approximate = false): tf.Tensor {
  const rise = approximate
    ? tf.tanh(tf.mul(tf.add(x, tf.mul(tf.mul(tf.square(x), x), 0.044715)), Math.sqrt(2 / Math.PI)))
    : tf.erf(tf.mul(x, Math.SQRT1_2));
  return tf.mul(tf.mul(x, 0.5), tf.add(rise, 1));
}
