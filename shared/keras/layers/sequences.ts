import * as tf from '@tensorflow/tfjs';
import { gruCell, lstmCell, plainCell, unroll, type Cell, type CellParts } from '../../nn/recurrence.ts';
import { dropout, floats, matMul, unstack } from '../../nn/tensors.ts';
import { range } from '../../program/tensor.ts';
import type { LayerSpec } from '../config.ts';
import { biased, type Flow, type LayerMaker, type LayerMakers } from '../layer.ts';

function recurrent(
  states: number,
  cellOf: (parts: CellParts, spec: LayerSpec, lateBias?: tf.Tensor) => Cell,
): LayerMaker {
  return (spec, parts) => {
    for (const setting of ['stateful', 'time_major']) if (spec.flag(setting)) parts.lacks(setting);
    const [kernel, weights] = [
      parts.weight('kernel'),
      parts.weight('recurrent_kernel', { setting: 'recurrent' }),
    ];
    const stored = parts.weightIf('use_bias', 'bias');
    const [gate, candidate] = [
      parts.activation('recurrent_activation', 'sigmoid'),
      parts.activation('activation', 'tanh'),
    ];
    const [backwards, units] = [spec.flag('go_backwards'), spec.number('units', 1)];
    return ([{ tensor, mask: given }, ...more], { training, named }) => {
      const [[rows, , width], mask] = [tensor.shape as number[], named.mask?.at(0)?.tensor ?? given];
      const [bias, lateBias] = stored?.rank === 2 ? unstack(stored) : [stored];
      // One mask serves all steps.
      const x = training ? dropout(tensor, spec.number('dropout', 0), [rows, 1, width]) : tensor;
      const rate = training ? spec.number('recurrent_dropout', 0) : 0;
      const kept = rate > 0 ? dropout(tf.ones([rows, units]), rate) : undefined;
      const cell = cellOf({ weights, transposed: false, kept, gate, candidate }, spec, lateBias);
      const initial = range(states).map(
        (index) => (named.initial_state ?? more).at(index)?.tensor ?? tf.zeros([rows, units]),
      );
      const steps = unstack(biased(matMul(tf.transpose(x, [1, 0, 2]), kernel), bias));
      const masks = mask && tf.split(floats(mask), steps.length, 1).map((step) => tf.greater(step, 0));
      const { outputs, state } = unroll(cell, steps, initial, {
        backwards,
        mask: masks,
        zeroMasked: spec.flag('zero_output_for_mask'),
      });
      const output: Flow = spec.flag('return_sequences')
        ? { tensor: tf.stack(backwards ? outputs.reverse() : outputs, 1), mask }
        : { tensor: state[0] };
      return [output, ...(spec.flag('return_state') ? state.map((part) => ({ tensor: part })) : [])];
    };
  };
}

export const recurrentLayers: LayerMakers = {
  GRU: recurrent(1, (parts, spec, lateBias) => gruCell(parts, spec.flag('reset_after', true), lateBias)),
  LSTM: recurrent(2, (parts) => lstmCell(parts, 'ifco')),
  SimpleRNN: recurrent(1, plainCell),
};

/** Kernels are [features, heads, size], and the output's is [heads, size, features]. */
export const attention: LayerMaker = (spec, parts) => {
  const [query, key, value, output] = ['query', 'key', 'value', 'attention_output'].map((name) => ({
    kernel: parts.weight(`${name}/kernel`, { setting: 'kernel' }),
    bias: spec.flag('use_bias', true) ? parts.weight(`${name}/bias`, { setting: 'bias' }) : undefined,
  }));
  for (const setting of ['use_gate', 'sliding_window']) if (spec.config[setting]) parts.lacks(setting);
  const heads = spec.number('num_heads', 1);
  const project = ({ tensor }: Flow, { kernel, bias }: typeof query): tf.Tensor => {
    if (tensor.rank !== 3) throw new RangeError('MultiHeadAttention is supported on sequences alone');
    const flat = matMul(tensor, tf.reshape(kernel, [kernel.shape[0], -1]));
    return tf.transpose(
      biased(tf.reshape(flat, [...tensor.shape.slice(0, 2), heads, -1]), bias),
      [0, 2, 1, 3],
    );
  };
  return (inputs, { training, named, flags }) => {
    const [queries = inputs[0]] = named.query ?? [];
    const [values = inputs[1]] = named.value ?? [];
    const [keys = inputs.at(2) ?? values] = named.key ?? [];
    const scores = tf.mul(
      matMul(project(queries, query), project(keys, key), true),
      spec.number('key_dim', 1) ** -0.5,
    );
    const [rows, , steps, others] = scores.shape as number[];
    const allowed = [
      queries.mask && tf.reshape(floats(queries.mask), [rows, 1, steps, 1]),
      ...[values, keys].map(({ mask }) => mask && tf.reshape(floats(mask), [rows, 1, 1, others])),
      named.attention_mask && tf.expandDims(floats(named.attention_mask[0].tensor), -3),
      flags.use_causal_mask === true ? tf.linalg.bandPart(tf.ones([steps, others]), -1, 0) : undefined,
    ].filter((mask) => mask !== undefined);
    const mask = allowed.length > 0 ? allowed.reduce((a, b) => tf.mul(a, b)) : undefined;
    const even = tf.softmax(mask ? tf.add(scores, tf.mul(tf.sub(1, mask), -1e9)) : scores);
    // A step that may attend to nothing gets even shares from Keras's fast path, and none from its other.
    const shares =
      mask && (spec.number('dropout', 0) > 0 || flags.return_attention_scores === true)
        ? tf.mul(even, mask)
        : even;
    const mixed = matMul(
      training ? dropout(shares, spec.number('dropout', 0)) : shares,
      project(values, value),
    );
    const joined = tf.reshape(tf.transpose(mixed, [0, 2, 1, 3]), [rows, steps, -1]);
    const tensor = biased(matMul(joined, tf.reshape(output.kernel, [joined.shape[2] ?? 0, -1])), output.bias);
    const attended: Flow = { tensor, mask: queries.mask };
    // Keras takes the masks off the very tensors that it was given, so a residual sum has none.
    for (const flow of [queries, keys, values]) flow.mask = undefined;
    return [attended, ...(flags.return_attention_scores === true ? [{ tensor: shares }] : [])];
  };
};
