import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { hardSigmoid } from '../../compiler/ops/activations.ts';
import {
  gruCell,
  lstmCell,
  plainCell,
  unroll,
  type Activation,
  type Cell,
  type CellParts,
} from '../../compiler/ops/recurrence.ts';
import { matMul, sliceAxis, unstack } from '../../compiler/ops/tensors.ts';
import type { OnnxNode } from '../onnx-graph/graph.ts';
import { Value } from '../onnx-graph/value.ts';
import { integers, limited, numberIn, type Call, type Operator, type Operators } from './call.ts';

const ACTIVATIONS: ReadonlyMap<string, Activation> = new Map<string, Activation>([
  ['sigmoid', tf.sigmoid],
  ['tanh', tf.tanh],
  ['relu', tf.relu],
  ['hardsigmoid', (x): tf.Tensor => hardSigmoid(x, 0.2)],
]);

function lacks(node: OnnxNode): string | false {
  const unknown = node.attributes
    .get('activations')
    ?.texts.find((name) => !ACTIVATIONS.has(name.toLowerCase()));
  const setting = ['clip', 'activation_alpha', 'activation_beta'].find((name) => node.attributes.has(name));
  const needed = unknown ?? setting ?? (numberIn(node, 'input_forget', 0) === 1 && 'input_forget');
  return needed && `with ${needed}`;
}

interface Direction {
  readonly parts: CellParts;
  readonly activations: readonly Activation[];
  /** Of the recurrent product, where it cannot be added to the input's. */
  readonly lateBias?: tf.Tensor;
  /** This direction's part of an input. */
  own(index: number): tf.Tensor | undefined;
}

function recurrent(
  defaults: readonly string[],
  states: number,
  cellOf: (direction: Direction, call: Call) => Cell,
): Operator {
  return limited(lacks, (call) => {
    const batchFirst = call.number('layout', 0) === 1;
    // Each step is then one block of memory.
    const x = call.input().in(batchFirst ? [1, 0, 2] : [0, 1, 2]);
    const [steps, rows] = x.shape as number[];
    const [directions, gates, units] = call.input(2).shape;
    const lengths = call.optional(4);
    const whole = !lengths || (lengths.fixed && call.read(4)?.every((length) => length === steps));
    const mask = whole
      ? undefined
      : range(steps).map((step) => tf.greater(tf.reshape(lengths.tensor, [-1, 1]), integers([step], [])));
    const names = call.node.attributes.get('activations')?.texts;

    const runs = range(directions).map((direction) => {
      const pick = (tensor: tf.Tensor): tf.Tensor => tf.squeeze(sliceAxis(tensor, 0, direction, 1), [0]);
      const own = (index: number): tf.Tensor | undefined =>
        call.optional(index) && pick(call.input(index).tensor);
      const activations = defaults.map(
        (name, index) =>
          ACTIVATIONS.get(names?.[direction * defaults.length + index].toLowerCase() ?? name) ?? tf.tanh,
      );
      const both = own(3);
      const [early, late] = both ? tf.split(both, [gates, gates]) : [];
      const apart = call.number('linear_before_reset', 0) === 1;
      const product = matMul(x, pick(call.input(1).tensor), true);
      const driven = both ? tf.add(product, apart ? early : tf.add(early, late)) : product;
      const parts = {
        weights: pick(call.input(2).tensor),
        transposed: true,
        gate: activations[0],
        candidate: activations.at(1) ?? activations[0],
      };
      const initial = range(states, 5).map((index) => {
        const given = call.optional(index)?.in(batchFirst ? [1, 0, 2] : [0, 1, 2]);
        return given ? call.stretch(pick(given), 0, rows) : tf.zeros([rows, units]);
      });
      const cell = cellOf({ parts, activations, lateBias: apart ? late : undefined, own }, call);
      const backwards = direction === 1 || call.text('direction', 'forward') === 'reverse';
      return unroll(cell, unstack(driven), initial, { backwards, mask, zeroMasked: true });
    });
    const outputs = tf.stack(runs.map((run) => tf.stack(run.outputs)));
    const finals = range(states).map(
      (index) =>
        new Value(tf.stack(runs.map(({ state }) => state[index])), batchFirst ? [1, 0, 2] : undefined),
    );
    return [new Value(outputs, batchFirst ? [2, 1, 0, 3] : [1, 0, 2, 3]), ...finals];
  });
}

export const recurrentOperators: Operators = {
  GRU: recurrent(['sigmoid', 'tanh'], 1, ({ parts, lateBias }, call) =>
    gruCell(parts, call.number('linear_before_reset', 0) === 1, lateBias),
  ),
  LSTM: recurrent(['sigmoid', 'tanh', 'tanh'], 2, (direction) =>
    lstmCell(direction.parts, 'iofc', direction.own(7), direction.activations[2]),
  ),
  RNN: recurrent(['tanh'], 1, ({ parts }) => plainCell(parts)),
};
