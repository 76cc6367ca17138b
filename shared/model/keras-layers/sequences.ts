import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import {
  gruCell,
  lstmCell,
  plainCell,
  unroll,
  type Cell,
  type CellParts,
} from '../../compiler/ops/recurrence.ts';
import { dropout, floats, matMul, unstack } from '../../compiler/ops/tensors.ts';
import type { LayerSpec } from './config.ts';
import { biased, type Flow, type LayerMaker, type LayerMakers } from './layer.ts';

function recurrent(
  states: number,
  cellOf: (parts: CellParts, spec: LayerSpec, lateBias?: tf.Tensor) => Cell,
): LayerMaker {
  return (spec, parts) => {
    const kernel = parts.weight('kernel');
    const weights = parts.weight('recurrent_kernel', { setting: 'recurrent' });
    const stored = parts.weightIf('use_bias', 'bias');
    const gate = parts.activation('recurrent_activation', 'sigmoid');
    const candidate = parts.activation('activation', 'tanh');
    const backwards = spec.flag('go_backwards');
    const units = spec.number('units', 1);
    return ([{ tensor, mask }, ...more], { training, named }) => {
      const [rows, , width] = tensor.shape as number[];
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
