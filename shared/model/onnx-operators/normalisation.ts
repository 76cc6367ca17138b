import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import {
  applyAffine,
  blend,
  hasSpread,
  momentsOf,
  normalise,
  normaliseBy,
  type Affine,
} from '../../compiler/ops/normalisation.ts';
import { channelsLast, Value } from '../onnx-graph/value.ts';
import { fromEnd, type Call, type Operator, type Operators } from './call.ts';

const epsilonOf = (call: Call): number => call.number('epsilon', 1e-5);
const affineOf = (call: Call): Affine => ({
  scale: call.optional(1)?.tensor,
  shift: call.optional(2)?.tensor,
});

const batchNorm: Operator = (call) => {
  const order = channelsLast(call.input().rank);
  const x = call.input().in(order);
  const mean = call.input(3).stored;
  const variance = call.input(4).stored;
  const { training, unbiased, opset } = call.settings;
  // Before operator set 14, asking for the statistics meant training.
  const learns = opset < 14 ? call.node.outputs.length > 1 : call.number('training_mode', 0) === 1;
  if (!learns || !training || !hasSpread(x, mean.size))
    return [
      new Value(normaliseBy(x, { mean, variance }, epsilonOf(call), affineOf(call)), order),
      mean,
      variance,
    ];
  const axes = range(x.rank - 1);
  const count = x.size / mean.size;
  const moments = momentsOf(x, axes);
  const seen = [moments.mean, unbiased ? tf.mul(moments.variance, count / (count - 1)) : moments.variance];
  // With PyTorch's `momentum=None`, the statistics are the plain average over all steps.
  const counter = call.optional(5)?.stored;
  if (counter instanceof tf.Variable) counter.assign(tf.add(counter, 1));
  const updated = [mean, variance].map((running, index) => {
    const next = counter
      ? tf.add(running, tf.div(tf.sub(tf.reshape(seen[index], running.shape), running), counter))
      : blend(running, seen[index], call.number('momentum', 0.9));
    if (running instanceof tf.Variable) running.assign(next);
    return next;
  });
  return [new Value(normalise(x, axes, epsilonOf(call), affineOf(call), moments), order), ...updated];
};

/** The input with the normalised axes last and in order. The others stay as they are stored. */
function trailing(call: Call): { x: Value; axes: number[] } {
  const given = call.input();
  const first = fromEnd(call.number('axis', -1), given.rank);
  const axes = range(given.rank - first, first);
  const order = [...given.order.filter((axis) => axis < first), ...axes];
  return { x: new Value(given.in(order), order), axes };
}

const layerNorm: Operator = (call) => {
  const { x, axes } = trailing(call);
  const moments = momentsOf(x.stored, axes);
  const out = normalise(x.stored, axes, epsilonOf(call), affineOf(call), moments);
  return [out, moments.mean, tf.rsqrt(tf.add(moments.variance, epsilonOf(call)))].map((tensor) =>
    x.like(tensor),
  );
};

const rmsNorm: Operator = (call) => {
  const { x, axes } = trailing(call);
  const inverse = tf.rsqrt(tf.add(tf.mean(tf.square(x.stored), axes, true), epsilonOf(call)));
  return x.like(applyAffine(tf.mul(x.stored, inverse), affineOf(call)));
};

function groupNorm(groupsOf: (call: Call) => number): Operator {
  return (call) => {
    const order = channelsLast(call.input().rank);
    const x = call.input().in(order);
    const groups = groupsOf(call);
    const grouped = tf.reshape(x, [x.shape[0], -1, groups, x.shape[x.rank - 1] / groups]);
    const [scale, shift] = [1, 2].map((index) => tf.reshape(call.input(index).tensor, [groups, -1]));
    return new Value(
      tf.reshape(normalise(grouped, [1, 3], epsilonOf(call), { scale, shift }), x.shape),
      order,
    );
  };
}

export const normalisationOperators: Operators = {
  BatchNormalization: batchNorm,
  GroupNormalization: groupNorm((call) => call.number('num_groups', 1)),
  InstanceNormalization: groupNorm((call) => call.input().shape[1]),
  LayerNormalization: layerNorm,
  RMSNormalization: rmsNorm,
};
