import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import {
  applyAffine,
  blend,
  hasSpread,
  momentsOf,
  normalise,
  normaliseBy,
  type Moments,
} from '../../compiler/ops/normalisation.ts';
import { alongAxis, expand, floats } from '../../compiler/ops/tensors.ts';
import { plain, type LayerMaker, type LayerMakers } from './layer.ts';

/** A weight that has only the given axes of `x`, shaped to broadcast against it. */
const along = (weight: tf.Tensor, x: tf.Tensor, axes: readonly number[]): tf.Tensor =>
  tf.reshape(
    weight,
    x.shape.map((length, axis) => (axes.includes(axis) ? length : 1)),
  );

/** Divides by the Euclidean length over `axes`, or by `least` if that is larger. */
export function unitLength(x: tf.Tensor, axes: number[], least: number): tf.Tensor {
  return tf.mul(x, tf.rsqrt(tf.maximum(tf.sum(tf.square(x), axes, true), least ** 2)));
}

/** The moments of the steps that count. */
function maskedMoments(x: tf.Tensor, mask: tf.Tensor, axes: number[]): Moments {
  const counted = expand(tf.expandDims(floats(mask), -1), x.shape);
  const count = tf.add(tf.sum(counted, axes, true), 1e-7);
  const meanOf = (terms: tf.Tensor): tf.Tensor => tf.div(tf.sum(tf.mul(terms, counted), axes, true), count);
  const mean = meanOf(x);
  return { mean, variance: meanOf(tf.square(tf.sub(x, mean))) };
}

const batchNorm: LayerMaker = (spec, parts) => {
  const gamma = parts.weightIf('scale', 'gamma');
  const beta = parts.weightIf('center', 'beta');
  const running = ['moving_mean', 'moving_variance'].map((name) => parts.weight(name, { trainable: false }));
  const epsilon = spec.number('epsilon', 1e-3);
  const apply = (x: tf.Tensor, mask: tf.Tensor | undefined, training: boolean): tf.Tensor => {
    const kept = spec.axes('axis', x.rank);
    const affine = { scale: gamma && along(gamma, x, kept), shift: beta && along(beta, x, kept) };
    const [mean, variance] = running.map((statistic) => along(statistic, x, kept));
    if (!training || !parts.trainable || !hasSpread(x, mean.size))
      return normaliseBy(x, { mean, variance }, epsilon, affine);
    const axes = range(x.rank).filter((axis) => !kept.includes(axis));
    const moments = mask ? maskedMoments(x, mask, axes) : momentsOf(x, axes);
    [moments.mean, moments.variance].forEach((seen, index) =>
      running[index].assign(blend(running[index], seen, spec.number('momentum', 0.99))),
    );
    // The closed form of the gradient holds only if every element counts.
    return mask ? normaliseBy(x, moments, epsilon, affine) : normalise(x, axes, epsilon, affine, moments);
  };
  return ([{ tensor, mask }], { training }) => [{ tensor: apply(tensor, mask, training), mask }];
};

const layerNorm: LayerMaker = (spec, parts) => {
  const uncentred = spec.flag('rms_scaling');
  const gamma = uncentred ? parts.weight('gamma') : parts.weightIf('scale', 'gamma');
  const beta = uncentred ? undefined : parts.weightIf('center', 'beta');
  const epsilon = spec.number('epsilon', 1e-3);
  return plain((x) => {
    const axes = spec.axes('axis', x.rank);
    const affine = { scale: gamma && along(gamma, x, axes), shift: beta && along(beta, x, axes) };
    if (!uncentred) return normalise(x, axes, epsilon, affine);
    return applyAffine(tf.mul(x, tf.rsqrt(tf.add(momentsOf(x, axes).variance, epsilon))), affine);
  });
};

const rmsNorm: LayerMaker = (spec, parts) => {
  const scale = parts.weight('scale');
  return plain((x) => {
    const axes = spec.has('axis') ? spec.axes('axis', x.rank) : [x.rank - 1];
    const inverse = tf.rsqrt(tf.add(tf.mean(tf.square(x), axes, true), spec.number('epsilon', 1e-6)));
    return tf.mul(tf.mul(x, inverse), along(scale, x, axes));
  }, false);
};

const groupNorm: LayerMaker = (spec, parts) => {
  const axis = spec.number('axis', -1);
  if (axis < -1) parts.lacks('a negative axis other than -1', 'count the axis from the first in');
  const weights = [parts.weightIf('scale', 'gamma'), parts.weightIf('center', 'beta')];
  const overLast = (x: tf.Tensor): tf.Tensor => {
    const channels = x.shape[x.rank - 1];
    const asked = spec.number('groups', 32);
    const groups = asked === -1 ? channels : asked;
    const [scale, shift] = weights.map((weight) => weight && tf.reshape(weight, [groups, -1]));
    const grouped = tf.reshape(x, [x.shape[0], -1, groups, channels / groups]);
    return tf.reshape(normalise(grouped, [1, 3], spec.number('epsilon', 1e-3), { scale, shift }), x.shape);
  };
  return ([{ tensor, mask }]) => {
    if (mask && parts.assembly.version.isKeras2)
      parts.refuse('follows a mask', 'use LayerNormalization instead');
    return [{ tensor: alongAxis(tensor, (axis + tensor.rank) % tensor.rank, overLast), mask }];
  };
};

/** Its statistics are weights if they came from `adapt`, and settings if they were given. */
const normalization: LayerMaker = (spec, parts) => {
  const adapted = spec.has('mean')
    ? []
    : ['mean', 'variance', 'count'].map((name) => parts.weight(name, { trainable: false }));
  return plain((x) => {
    const [mean, variance] = ['mean', 'variance'].map((name, index) => {
      const statistic = adapted.at(index) ?? tf.tensor(spec.numbers(name));
      return statistic.size === 1 ? statistic : along(statistic, x, spec.axes('axis', x.rank));
    });
    const spread = tf.maximum(tf.sqrt(variance), 1e-7);
    return spec.flag('invert') ? tf.add(tf.mul(x, spread), mean) : tf.div(tf.sub(x, mean), spread);
  });
};

export const normalisingLayers: LayerMakers = {
  BatchNormalization: batchNorm,
  GroupNormalization: groupNorm,
  LayerNormalization: layerNorm,
  Normalization: normalization,
  RMSNormalization: rmsNorm,
  UnitNormalization: (spec) => plain((x) => unitLength(x, spec.axes('axis', x.rank), 1e-12)),
};
