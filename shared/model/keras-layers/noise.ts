import * as tf from '@tensorflow/tfjs';
import { dropout, sliceAxis } from '../../compiler/ops/tensors.ts';
import type { LayerSpec } from './config.ts';
import { plain, type LayerMaker, type LayerMakers } from './layer.ts';

/** What SELU tends to for very negative inputs. */
const SELU_FLOOR = -1.6732632423543772 * 1.0507009873554805;

function inTraining(apply: (x: tf.Tensor, spec: LayerSpec) => tf.Tensor): LayerMaker {
  return (spec) => plain((x, training) => (training ? apply(x, spec) : x));
}

function noiseShape({ shape }: tf.Tensor, spec: LayerSpec): number[] {
  if (!spec.has('noise_shape')) return shape;
  const lengths = spec.numbers('noise_shape');
  return lengths.map((length, axis) => (length < 0 ? shape[axis + shape.length - lengths.length] : length));
}

/** Tracing cannot tell a lone random number from a constant, and a batch may be of one row. */
function normalLike({ shape, size, rank }: tf.Tensor): tf.Tensor {
  if (size > shape[0] || rank === 1) return tf.randomNormal(shape);
  return sliceAxis(tf.randomNormal(shape.with(-1, 2)), rank - 1, 0, 1);
}

const wholeChannels = inTraining((x, spec) => {
  const shape = x.shape.map((length, axis) => (axis > 0 && axis < x.rank - 1 ? 1 : length));
  return dropout(x, spec.number('rate', 0), shape);
});

export const noiseLayers: LayerMakers = {
  AlphaDropout: inTraining((x, spec) => {
    const rate = spec.number('rate', 0);
    const scale = ((1 - rate) * (1 + rate * SELU_FLOOR ** 2)) ** -0.5;
    const raised = tf.mul(dropout(tf.sub(x, SELU_FLOOR), rate, noiseShape(x, spec)), 1 - rate);
    return tf.mul(tf.add(raised, SELU_FLOOR * (1 - rate)), scale);
  }),
  Dropout: inTraining((x, spec) => dropout(x, spec.number('rate', 0), noiseShape(x, spec))),
  GaussianDropout: inTraining((x, spec) => {
    const rate = spec.number('rate', 0);
    return tf.mul(x, tf.add(tf.mul(normalLike(x), Math.sqrt(rate / (1 - rate))), 1));
  }),
  GaussianNoise: inTraining((x, spec) => tf.add(x, tf.mul(normalLike(x), spec.number('stddev', 0)))),
  SpatialDropout1D: wholeChannels,
  SpatialDropout2D: wholeChannels,
};
