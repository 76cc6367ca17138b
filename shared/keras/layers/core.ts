import * as tf from '@tensorflow/tfjs';
import { elu, prelu } from '../../nn/activations.ts';
import { blend, hasSpread, momentsOf, normalise, normaliseBy } from '../../nn/normalisation.ts';
import { alongAxis, choose, dropout, expand, floats, matMul, take } from '../../nn/tensors.ts';
import { range } from '../../program/tensor.ts';
import type { LayerSpec } from '../config.ts';
import { biased, plain, type Layer, type LayerMaker, type LayerMakers } from '../layer.ts';

const axesOf = (spec: LayerSpec, { rank }: tf.Tensor): number[] =>
  (spec.has('axis') ? spec.numbers('axis') : []).map((axis) => (axis + rank) % rank);

/** A weight that has only the given axes of `x`, shaped to broadcast against it. */
const along = (weight: tf.Tensor, x: tf.Tensor, axes: readonly number[]): tf.Tensor =>
  tf.reshape(
    weight,
    x.shape.map((length, axis) => (axes.includes(axis) ? length : 1)),
  );

/** Where the result has no mask, `neutral` stands in for the steps of an input that do not count. */
function merging(
  combine: (tensors: tf.Tensor[], spec: LayerSpec) => tf.Tensor,
  neutral?: number,
): LayerMaker {
  return (spec) => (inputs) => {
    const masks = inputs.flatMap(({ mask }) => mask ?? []);
    // As in Keras, a step counts if it does in any input, and an input without a mask counts everywhere.
    const mask = masks.length === inputs.length ? masks.reduce((a, b) => tf.logicalOr(a, b)) : undefined;
    const tensors = inputs.map((flow) =>
      mask || !flow.mask || neutral === undefined
        ? flow.tensor
        : choose(tf.expandDims(flow.mask, -1), flow.tensor, tf.scalar(neutral)),
    );
    return [{ tensor: combine(tensors, spec), mask }];
  };
}

const folding = (combine: (a: tf.Tensor, b: tf.Tensor) => tf.Tensor, neutral?: number): LayerMaker =>
  merging((tensors) => tensors.reduce((a, b) => combine(a, b)), neutral);

function dropping(shapeOf: (x: tf.Tensor, spec: LayerSpec) => number[]): LayerMaker {
  return (spec) =>
    plain((x, training) => (training ? dropout(x, spec.number('rate', 0), shapeOf(x, spec)) : x));
}

const wholeChannels = dropping(({ shape, rank }) =>
  shape.map((length, axis) => (axis > 0 && axis < rank - 1 ? 1 : length)),
);

const batchNorm: LayerMaker = (spec, parts) => {
  const [gamma, beta] = [parts.weightIf('scale', 'gamma'), parts.weightIf('center', 'beta')];
  const running = ['moving_mean', 'moving_variance'].map((name) => parts.weight(name, { trainable: false }));
  if (spec.flag('renorm')) parts.lacks('renorm');
  return plain((x, training) => {
    const [kept, epsilon] = [axesOf(spec, x), spec.number('epsilon', 1e-3)];
    const affine = { scale: gamma && along(gamma, x, kept), shift: beta && along(beta, x, kept) };
    const [mean, variance] = running.map((statistic) => along(statistic, x, kept));
    if (!training || !parts.trainable || !hasSpread(x, mean.size))
      return normaliseBy(x, { mean, variance }, epsilon, affine);
    const axes = range(x.rank).filter((axis) => !kept.includes(axis));
    const moments = momentsOf(x, axes);
    [moments.mean, moments.variance].forEach((seen, index) =>
      running[index].assign(blend(running[index], seen, spec.number('momentum', 0.99))),
    );
    return normalise(x, axes, epsilon, affine, moments);
  });
};

const layerNorm: LayerMaker = (spec, parts) => {
  if (spec.flag('rms_scaling')) parts.lacks('rms_scaling');
  const [gamma, beta] = [parts.weightIf('scale', 'gamma'), parts.weightIf('center', 'beta')];
  return plain((x) => {
    const axes = axesOf(spec, x);
    return normalise(x, axes, spec.number('epsilon', 1e-3), {
      scale: gamma && along(gamma, x, axes),
      shift: beta && along(beta, x, axes),
    });
  });
};

const groupNorm: LayerMaker = (spec, parts) => {
  if (spec.number('axis', -1) !== -1) parts.lacks('an axis other than the last');
  const weights = [parts.weightIf('scale', 'gamma'), parts.weightIf('center', 'beta')];
  return ([{ tensor: x, mask }]) => {
    if (mask) throw new RangeError('GroupNormalization is not supported after a mask');
    const [channels, asked] = [x.shape[x.rank - 1], spec.number('groups', 32)];
    const groups = asked === -1 ? channels : asked;
    const [scale, shift] = weights.map((weight) => weight && tf.reshape(weight, [groups, -1]));
    const grouped = tf.reshape(x, [x.shape[0], -1, groups, channels / groups]);
    const normal = normalise(grouped, [1, 3], spec.number('epsilon', 1e-3), { scale, shift });
    return [{ tensor: tf.reshape(normal, x.shape) }];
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
      return statistic.size === 1 ? statistic : along(statistic, x, axesOf(spec, x));
    });
    const spread = tf.maximum(tf.sqrt(variance), 1e-7);
    return spec.flag('invert') ? tf.add(tf.mul(x, spread), mean) : tf.div(tf.sub(x, mean), spread);
  });
};

const softmax: LayerMaker = (spec) => {
  const layer: Layer = ([{ tensor, mask }]) => [
    { tensor: alongAxis(tensor, axesOf(spec, tensor)[0], (rows) => tf.softmax(rows)), logits: tensor, mask },
  ];
  return Object.assign(layer, {
    squashing: [spec.numbers('axis').join() === '-1' ? ('softmax' as const) : undefined],
  });
};

const relu: LayerMaker = (spec, parts) => {
  if (spec.number('threshold', 0) !== 0) parts.lacks('a threshold');
  const [slope, most] = [spec.number('negative_slope', 0), spec.number('max_value', Infinity)];
  if (slope === 0 && most === 6) return plain((x) => tf.relu6(x));
  return plain((x) => {
    const raised = slope === 0 ? tf.relu(x) : tf.leakyRelu(x, slope);
    return most < Infinity ? tf.minimum(raised, most) : raised;
  });
};

export const coreLayers: LayerMakers = {
  Dense: (_, parts) => {
    const [kernel, bias] = [parts.weight('kernel'), parts.weightIf('use_bias', 'bias')];
    return parts.activated((x) => biased(matMul(x, kernel), bias));
  },
  Embedding: (spec, parts) => {
    const table = parts.weight('embeddings');
    return ([{ tensor }]) => [
      {
        tensor: take(table, tf.cast(tensor, 'int32'), 0),
        mask: spec.flag('mask_zero') ? tf.notEqual(tensor, 0) : undefined,
      },
    ];
  },
  Masking:
    (spec) =>
    ([{ tensor }]) => {
      const mask = tf.greater(tf.max(floats(tf.notEqual(tensor, spec.number('mask_value', 0))), -1), 0);
      return [{ tensor: tf.mul(tensor, tf.expandDims(floats(mask), -1)), mask }];
    },
  Identity: () => plain((x) => x),
  Rescaling: (spec) => plain((x) => tf.add(tf.mul(x, spec.numbers('scale')), spec.numbers('offset'))),

  Activation: (_, parts) => parts.activated((x) => x),
  ELU: (spec) => plain((x) => elu(x, spec.number('alpha', 1))),
  LeakyReLU: (spec) =>
    plain((x) => tf.leakyRelu(x, spec.number('negative_slope', spec.number('alpha', 0.3)))),
  PReLU: (_, parts) => {
    const slope = parts.weight('alpha');
    return plain((x) => prelu(x, slope));
  },
  ReLU: relu,
  Softmax: softmax,

  Dropout: dropping(({ shape }, spec) =>
    spec.has('noise_shape')
      ? spec.numbers('noise_shape').map((length, axis) => (length < 0 ? shape[axis] : length))
      : shape,
  ),
  SpatialDropout1D: wholeChannels,
  SpatialDropout2D: wholeChannels,
  GaussianNoise: (spec) =>
    plain((x, training) =>
      training ? tf.add(x, tf.mul(tf.randomNormal(x.shape), spec.number('stddev', 0))) : x,
    ),

  BatchNormalization: batchNorm,
  GroupNormalization: groupNorm,
  LayerNormalization: layerNorm,
  Normalization: normalization,

  Flatten: () => plain((x) => tf.reshape(x, [x.shape[0], -1]), false),
  Permute: (spec) => plain((x) => tf.transpose(x, [0, ...spec.numbers('dims')]), false),
  RepeatVector: (spec) =>
    plain((x) => expand(tf.expandDims(x, 1), x.shape.toSpliced(1, 0, spec.number('n', 1))), false),
  Reshape: (spec) => plain((x) => tf.reshape(x, [x.shape[0], ...spec.numbers('target_shape')]), false),

  Add: folding(tf.add),
  Average: merging((tensors) =>
    tf.div(
      tensors.reduce((a, b) => tf.add(a, b)),
      tensors.length,
    ),
  ),
  Concatenate: merging((tensors, spec) => tf.concat(tensors, spec.number('axis', -1))),
  Dot: (spec, parts) => {
    if (spec.flag('normalize')) parts.lacks('normalize');
    return merging((tensors) => {
      if (tensors.some(({ rank }) => rank !== 2))
        throw new RangeError('Dot is supported between vectors alone');
      return tf.sum(tf.mul(tensors[0], tensors[1]), 1, true);
    })(spec, parts);
  },
  Maximum: folding(tf.maximum, -Infinity),
  Minimum: folding(tf.minimum, Infinity),
  Multiply: folding(tf.mul, 1),
  Subtract: folding(tf.sub),
};

/** What operators between tensors are saved as. Keras also writes its masks with these. */
export const operations: LayerMakers = {
  Add: folding(tf.add),
  Any: (spec) => plain((x) => tf.greater(tf.max(floats(x), spec.numbers('axis'), spec.flag('keepdims')), 0)),
  Divide: folding(tf.div),
  Multiply: folding(tf.mul),
  NotEqual: folding(tf.notEqual),
  Subtract: folding(tf.sub),
  TrueDivide: folding(tf.div),
};
