import * as tf from '@tensorflow/tfjs';
import { elu, gelu, hardSigmoid, hardSwish, mish, softsign, swish } from '../../compiler/ops/activations.ts';
import type { Activation } from '../../compiler/ops/recurrence.ts';
import { detach, floats } from '../../compiler/ops/tensors.ts';
import type { LayerSpec } from './config.ts';
import type { KerasVersion } from './version.ts';

/** `x` where `measure` exceeds `limit`, and zero elsewhere. */
const above = (x: tf.Tensor, measure: tf.Tensor, limit: number): tf.Tensor =>
  tf.mul(x, floats(tf.greater(detach(measure), limit)));

export const ACTIVATIONS: ReadonlyMap<string, Activation> = new Map(
  Object.entries<Activation>({
    linear: (x) => x,
    relu: (x) => tf.relu(x),
    relu6: (x) => tf.relu6(x),
    sigmoid: (x) => tf.sigmoid(x),
    tanh: (x) => tf.tanh(x),
    elu: (x) => tf.elu(x),
    celu: (x) => tf.elu(x),
    selu: (x) => tf.selu(x),
    softplus: (x) => tf.softplus(x),
    exponential: (x) => tf.exp(x),
    softmax: (x) => tf.softmax(x),
    log_softmax: (x) => tf.logSoftmax(x),
    log_sigmoid: (x) => tf.neg(tf.softplus(tf.neg(x))),
    leaky_relu: (x) => tf.leakyRelu(x, 0.2),
    hard_sigmoid: (x) => hardSigmoid(x),
    hard_silu: hardSwish,
    hard_swish: hardSwish,
    hard_tanh: (x) => tf.clipByValue(x, -1, 1),
    hard_shrink: (x) => above(x, tf.abs(x), 0.5),
    soft_shrink: (x) => tf.sub(x, tf.clipByValue(x, -0.5, 0.5)),
    tanh_shrink: (x) => tf.sub(x, tf.tanh(x)),
    squareplus: (x) => tf.mul(tf.add(x, tf.sqrt(tf.add(tf.square(x), 4))), 0.5),
    silu: (x) => swish(x),
    swish: (x) => swish(x),
    gelu: (x) => gelu(x),
    mish,
    softsign,
  }),
);

export function reluOf(spec: LayerSpec): Activation {
  const slope = spec.number('negative_slope', 0);
  const most = spec.number('max_value', Infinity);
  const threshold = spec.number('threshold', 0);
  const capped: Activation = (x) => (most < Infinity ? tf.minimum(x, most) : x);
  if (threshold !== 0)
    return (x) => tf.sub(capped(above(x, x, threshold)), tf.mul(tf.relu(tf.sub(threshold, x)), slope));
  if (slope === 0 && most === 6) return (x) => tf.relu6(x);
  return (x) => capped(slope === 0 ? tf.relu(x) : tf.leakyRelu(x, slope));
}

/** Layers without weights, which may also stand as another layer's `activation`. */
export const ACTIVATION_LAYERS: ReadonlyMap<string, (spec: LayerSpec) => Activation> = new Map(
  Object.entries<(spec: LayerSpec) => Activation>({
    ELU: (spec) => (x) => elu(x, spec.number('alpha', 1)),
    LeakyReLU: (spec) => (x) => tf.leakyRelu(x, spec.number('negative_slope', spec.number('alpha', 0.3))),
    ReLU: reluOf,
  }),
);

/** The activation under `setting`, unless we lack it. */
export function activationOf(
  spec: LayerSpec,
  setting: string,
  fallback: string,
  version: KerasVersion,
): Activation | undefined {
  const given = spec.config[setting] ?? fallback;
  if (given === 'hard_sigmoid' && version.isKeras2) return (x) => hardSigmoid(x, 0.2);
  if (typeof given === 'string') return ACTIVATIONS.get(given);
  // A function is stored as its name, where a layer has its settings.
  const layer = typeof (given as { config?: unknown }).config === 'object' ? spec.inner(setting) : undefined;
  return layer && !layer.isCustom ? ACTIVATION_LAYERS.get(layer.kind)?.(layer) : undefined;
}
