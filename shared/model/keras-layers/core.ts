import * as tf from '@tensorflow/tfjs';
import { prelu } from '../../compiler/ops/activations.ts';
import { einsum } from '../../compiler/ops/einsum.ts';
import { choose, expand, floats, matMul, oneHot, softmaxOver, take } from '../../compiler/ops/tensors.ts';
import { ACTIVATION_LAYERS } from './activations.ts';
import { arrayOf } from './calls.ts';
import type { LayerSpec } from './config.ts';
import { biased, penaltyOf, plain, type Layer, type LayerMaker, type LayerMakers } from './layer.ts';

const softmax: LayerMaker = (spec, parts) => {
  const layer: Layer = ([{ tensor, mask }]) => {
    const axes = spec.axes('axis', tensor.rank);
    if (!mask) return [{ tensor: softmaxOver(tensor, axes), logits: tensor }];
    if (mask.rank !== tensor.rank)
      parts.refuse('gets a mask of fewer axes than its input', 'use Activation("softmax") instead');
    const logits = choose(mask, tensor, tf.scalar(-1e9));
    return [{ tensor: tf.mul(softmaxOver(logits, axes), floats(mask)), logits, mask }];
  };
  return Object.assign(layer, {
    outputActivations: [spec.numbers('axis').join() === '-1' ? ('softmax' as const) : undefined],
  });
};

const categoryEncoding: LayerMaker = (spec, parts) => {
  const mode = spec.text('output_mode', 'multi_hot');
  const tokens = spec.number('num_tokens', 1);
  return plain((x) => {
    if (mode === 'one_hot')
      return oneHot(x.rank > 1 && x.shape.at(-1) === 1 ? tf.squeeze(x, [-1]) : x, tokens);
    if (x.rank !== 2) parts.refuse('counts in something other than a vector', 'put a Flatten before it');
    const counts = tf.sum(oneHot(x, tokens), 1);
    return mode === 'count' ? counts : tf.minimum(counts, 1);
  }, false);
};

const arraySetting = (spec: LayerSpec, name: string, fallback: number): tf.Tensor =>
  arrayOf(spec.config[name] ?? fallback);

export const coreLayers: LayerMakers = {
  Dense: (_, parts) => {
    const kernel = parts.weight('kernel');
    const bias = parts.weightIf('use_bias', 'bias');
    return parts.activated((x) => biased(matMul(x, kernel), bias));
  },
  EinsumDense: (spec, parts) => {
    const kernel = parts.weight('kernel');
    const bias = spec.has('bias_axes') ? parts.weight('bias') : undefined;
    return parts.activated((x) => biased(einsum(spec.text('equation', ''), [x, kernel]), bias), false);
  },
  CategoryEncoding: categoryEncoding,
  ActivityRegularization: (spec, parts) =>
    plain((x, training) => {
      if (training) parts.assembly.activity.push(tf.div(penaltyOf(spec, x), x.shape[0]));
      return x;
    }),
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
  Rescaling: (spec) =>
    plain((x) => tf.add(tf.mul(x, arraySetting(spec, 'scale', 1)), arraySetting(spec, 'offset', 0))),

  Activation: (_, parts) => parts.activated((x) => x),
  ...Object.fromEntries(
    [...ACTIVATION_LAYERS].map(([kind, make]): [string, LayerMaker] => [
      kind,
      (spec): Layer => plain(make(spec)),
    ]),
  ),
  PReLU: (_, parts) => {
    const slope = parts.weight('alpha');
    return plain((x) => prelu(x, slope));
  },
  Softmax: softmax,

  Flatten: () => plain((x) => tf.reshape(x, [x.shape[0], -1]), false),
  Permute: (spec) => plain((x) => tf.transpose(x, [0, ...spec.numbers('dims')]), false),
  RepeatVector: (spec) =>
    plain((x) => expand(tf.expandDims(x, 1), x.shape.toSpliced(1, 0, spec.number('n', 1))), false),
  Reshape: (spec) => plain((x) => tf.reshape(x, [x.shape[0], ...spec.numbers('target_shape')]), false),
};
