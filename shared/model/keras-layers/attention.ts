import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { choose, dropout, floats, matMul, takePlaces, truthOf } from '../../compiler/ops/tensors.ts';
import type { LayerSpec } from './config.ts';
import {
  biased,
  type Flow,
  type Layer,
  type LayerCall,
  type LayerMaker,
  type LayerMakers,
  type LayerParts,
} from './layer.ts';

interface Projection {
  readonly kernel: tf.Tensor;
  readonly bias?: tf.Tensor;
}

/** [steps, others], with 1 where `allows` the distance back from a query's step to a key's. */
function band(steps: number, others: number, allows: (back: number) => boolean): tf.Tensor {
  return tf.tensor2d(range(steps).map((step) => range(others).map((other) => Number(allows(step - other)))));
}

function causalMask(steps: number, others: number, { flags }: LayerCall): tf.Tensor | undefined {
  return flags.use_causal_mask === true ? band(steps, others, (back) => back >= 0) : undefined;
}

/** The product of the masks that there are. */
function allOf(masks: readonly (tf.Tensor | undefined)[]): tf.Tensor | undefined {
  const given = masks.filter((mask) => mask !== undefined).map(floats);
  return given.length > 0 ? given.reduce((a, b) => tf.mul(a, b)) : undefined;
}

const maskedSoftmax = (scores: tf.Tensor, mask?: tf.Tensor): tf.Tensor =>
  tf.softmax(mask ? choose(truthOf(mask), scores, tf.scalar(-1e9)) : scores);

/** A layer of one head and no projections. It takes [query, value] or [query, value, key]. */
function singleHead(spec: LayerSpec, score: (query: tf.Tensor, key: tf.Tensor) => tf.Tensor): Layer {
  return (inputs, call) => {
    const [query, value, key = value] = inputs;
    const scores = score(query.tensor, key.tensor);
    const [steps, others] = scores.shape.slice(-2);
    const mask = allOf([value.mask && tf.expandDims(value.mask, -2), causalMask(steps, others, call)]);
    const even = maskedSoftmax(scores, mask);
    const allowed = mask ? tf.mul(even, mask) : even;
    const shares = call.training ? dropout(allowed, spec.number('dropout', 0)) : allowed;
    const mixed = matMul(shares, value.tensor);
    const tensor = query.mask ? tf.mul(mixed, tf.expandDims(floats(query.mask), -1)) : mixed;
    return [
      { tensor, mask: query.mask },
      ...(call.flags.return_attention_scores === true ? [{ tensor: shares }] : []),
    ];
  };
}

/** [..., steps, others, features] */
const pairSums = (query: tf.Tensor, key: tf.Tensor): tf.Tensor =>
  tf.add(tf.expandDims(query, -2), tf.expandDims(key, -3));

const scaled = (x: tf.Tensor, scale?: tf.Tensor): tf.Tensor => (scale ? tf.mul(x, scale) : x);

const attention: LayerMaker = (spec, parts) => {
  const scale = spec.flag('use_scale') ? parts.weight('scale') : undefined;
  if (spec.text('score_mode', 'dot') === 'dot')
    return singleHead(spec, (query, key) => scaled(matMul(query, key, true), scale));
  const weight = parts.weight('concat_score_weight');
  return singleHead(spec, (query, key) =>
    tf.mul(tf.sum(tf.tanh(scaled(pairSums(query, key), scale)), -1), weight),
  );
};

const additiveAttention: LayerMaker = (spec, parts) => {
  const scale = parts.weightIf('use_scale', 'scale');
  return singleHead(spec, (query, key) => tf.sum(scaled(tf.tanh(pairSums(query, key)), scale), -1));
};

function projectionOf(name: string, spec: LayerSpec, parts: LayerParts): Projection {
  return {
    kernel: parts.weight(`${name}/kernel`, { setting: 'kernel' }),
    bias: spec.flag('use_bias', true) ? parts.weight(`${name}/bias`, { setting: 'bias' }) : undefined,
  };
}

/** By a kernel of [features, heads, size], to [batch, heads, steps, size]. A picture's pixels are its steps. */
function project({ tensor }: Flow, { kernel, bias }: Projection): tf.Tensor {
  const flat = matMul(tensor, tf.reshape(kernel, [kernel.shape[0], -1]));
  const apart = tf.reshape(flat, [tensor.shape[0], -1, ...kernel.shape.slice(1)]);
  return tf.transpose(biased(apart, bias), [0, 2, 1, 3]);
}

/** Each head of the keys or values serves a run of the queries' heads. */
function shared(x: tf.Tensor, heads: number): tf.Tensor {
  const group = heads / (x.shape[1] ?? 1);
  return takePlaces(
    x,
    range(heads).map((head) => Math.floor(head / group)),
    1,
  );
}

const multiHead: LayerMaker = (spec, parts) => {
  const query = projectionOf('query', spec, parts);
  const key = projectionOf('key', spec, parts);
  const gate = spec.flag('use_gate') ? projectionOf('gate', spec, parts) : undefined;
  const value = projectionOf('value', spec, parts);
  const output = projectionOf('attention_output', spec, parts);
  if (spec.has('activity_regularizer'))
    parts.lacks('an activity regularizer', 'put an ActivityRegularization layer after');
  const rate = spec.number('dropout', 0);
  const reach = spec.number('sliding_window', Infinity);
  const takesMasksOff = spec.kind === 'MultiHeadAttention' && !parts.assembly.version.isKeras2;
  return (inputs, call) => {
    const { training, named, flags } = call;
    const [queries = inputs[0]] = named.query ?? [];
    const [values = inputs[1]] = named.value ?? [];
    const [keys = inputs.at(2) ?? values] = named.key ?? [];
    const { rank, shape } = queries.tensor;
    if (spec.has('attention_axes') && spec.axes('attention_axes', rank).join() !== range(rank - 2, 1).join())
      parts.refuse('attends over only some of its axes', 'reshape its inputs to sequences');
    const asked = project(queries, query);
    const [rows, heads, steps, size] = asked.shape as number[];
    const scores = tf.mul(matMul(asked, shared(project(keys, key), heads), true), size ** -0.5);
    const others = scores.shape[3] ?? 0;
    const maskOf = (name: string, flow: Flow, lengths: number[]): tf.Tensor | undefined => {
      const own = named[`${name}_mask`]?.at(0)?.tensor ?? flow.mask;
      return own && tf.reshape(truthOf(own), [rows, 1, ...lengths]);
    };
    const given = named.attention_mask && truthOf(named.attention_mask[0].tensor);
    const mask = allOf([
      maskOf('query', queries, [steps, 1]),
      maskOf('value', values, [1, others]),
      maskOf('key', keys, [1, others]),
      given?.rank === 3 ? tf.expandDims(given, 1) : given,
      causalMask(steps, others, call),
      reach < Infinity ? band(steps, others, (back) => Math.abs(back) < reach) : undefined,
    ]);
    const givesScores = flags.return_attention_scores === true;
    if (rank !== 3 && (mask || givesScores))
      parts.refuse(
        'has a mask or gives its scores on more than a sequence',
        'reshape its inputs to sequences',
      );
    const even = maskedSoftmax(scores, mask);
    // A step that may attend to nothing gets even shares from Keras's fast path, and none from its other.
    const shares = mask && (rate > 0 || givesScores) ? tf.mul(even, mask) : even;
    const mixed = matMul(training ? dropout(shares, rate) : shares, shared(project(values, value), heads));
    const gated = gate ? tf.mul(mixed, tf.sigmoid(project(queries, gate))) : mixed;
    const joined = tf.reshape(tf.transpose(gated, [0, 2, 1, 3]), [rows, steps, -1]);
    const flat = matMul(joined, tf.reshape(output.kernel, [joined.shape[2] ?? 0, -1]));
    const tensor = biased(
      tf.reshape(flat, [...shape.slice(0, -1), ...output.kernel.shape.slice(2)]),
      output.bias,
    );
    const attended: Flow = { tensor, mask: queries.mask };
    // Keras takes the masks off the very tensors that it was given, so a residual sum has none.
    if (takesMasksOff) for (const flow of [queries, keys, values]) flow.mask = undefined;
    return [attended, ...(givesScores ? [{ tensor: shares }] : [])];
  };
};

export const attentionLayers: LayerMakers = {
  AdditiveAttention: additiveAttention,
  Attention: attention,
  GroupedQueryAttention: multiHead,
  MultiHeadAttention: multiHead,
};
