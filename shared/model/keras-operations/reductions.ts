/** Operations over whole axes of a row. */
import * as tf from '@tensorflow/tfjs';
import { alongAxis, detach, floats, largest, softmaxOver, truthOf } from '../../compiler/ops/tensors.ts';
import { unitLength } from '../keras-layers/normalising.ts';
import type { Operation, OperationCall, Operations } from './operation.ts';

type Reduce = (x: tf.Tensor, axes: number[], keepAxes: boolean) => tf.Tensor;

const reducing =
  (reduce: Reduce): Operation =>
  (call) =>
    reduce(call.x, call.axes(), call.spec.flag('keepdims'));

const variance: Reduce = (x, axes, keep) => tf.mean(tf.square(tf.sub(x, tf.mean(x, axes, true))), axes, keep);

const logSumExp: Reduce = (x, axes, keep) => {
  const top = tf.max(detach(x), axes, true);
  const total = tf.add(tf.log(tf.sum(tf.exp(tf.sub(x, top)), axes, true)), top);
  return keep ? total : tf.squeeze(total, axes);
};

const placeOf = (find: typeof tf.argMax): Operation =>
  reducing((x, [axis], keep) => {
    const place = floats(find(detach(x), axis));
    return keep ? tf.expandDims(place, axis) : place;
  });

function norm(call: OperationCall, order: unknown, keep: boolean): tf.Tensor {
  const axes = call.axes();
  if (order === null || order === 'fro' || (order === 2 && axes.length === 1))
    return tf.sqrt(tf.sum(tf.square(call.x), axes, keep));
  if (order === 1 && axes.length === 1) return tf.sum(tf.abs(call.x), axes, keep);
  return call.parts.refuse('is neither an L1 nor an L2 norm', 'write it with keras.ops.sum');
}

export const reductions: Operations = {
  All: reducing((x, axes, keep) => tf.min(floats(truthOf(x)), axes, keep)),
  Any: reducing((x, axes, keep) => tf.max(floats(truthOf(x)), axes, keep)),
  Argmax: placeOf(tf.argMax),
  Argmin: placeOf(tf.argMin),
  Cumsum: reducing((x, [axis]) => alongAxis(x, axis, (rows) => tf.cumsum(rows, x.rank - 1))),
  LogSoftmax: reducing((x, axes) => tf.sub(x, logSumExp(x, axes, true))),
  Logsumexp: reducing(logSumExp),
  Max: reducing(largest),
  Mean: reducing(tf.mean),
  Min: reducing((x, axes, keep) => tf.neg(largest(tf.neg(x), axes, keep))),
  Norm: (call) => norm(call, call.spec.config.ord ?? null, call.spec.flag('keepdims')),
  Normalize: (call) => {
    const order = call.spec.number('order', 2);
    const least = call.spec.number('epsilon', 1e-7);
    if (order === 2) return unitLength(call.x, call.axes(), least);
    return tf.div(call.x, tf.maximum(norm(call, order, true), least));
  },
  Softmax: reducing(softmaxOver),
  Std: reducing((x, axes, keep) => tf.sqrt(variance(x, axes, keep))),
  Sum: reducing(tf.sum),
  Var: reducing(variance),
};
