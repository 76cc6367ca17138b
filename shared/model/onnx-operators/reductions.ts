import * as tf from '@tensorflow/tfjs';
import { range, sizeOf } from '../../base/tensor.ts';
import { alongAxis, floats } from '../../compiler/ops/tensors.ts';
import { fromEnd, type Operator, type Operators } from './call.ts';

/** It keeps the reduced axes. */
type Reduce = (x: tf.Tensor, axes: number[]) => tf.Tensor;

const sum: Reduce = (x, axes) => tf.sum(x, axes, true);

/** `empty` is the result for no elements. */
function reduction(reduce: Reduce, empty: number): Operator {
  return (call) => {
    const x = call.input();
    const given = call.read(1, 'axes') ?? [];
    const { stored } = x;
    const all = call.number('noop_with_empty_axes', 0) ? [] : range(x.rank);
    const places = (given.length > 0 ? given : all).map((axis) => x.placeOf(axis));
    const kept = stored.shape.map((length, place) => (places.includes(place) ? 1 : length));
    const total =
      stored.size === 0
        ? tf.fill(kept, stored.dtype === 'bool' ? Number(empty > 0) : empty)
        : reduce(floats(stored), places);
    const typed = stored.dtype === 'float32' ? total : tf.cast(total, stored.dtype);
    if (call.number('keepdims', 1)) return x.like(typed);
    return x.without(
      places,
      tf.reshape(
        typed,
        kept.filter((_, place) => !places.includes(place)),
      ),
    );
  };
}

function extreme(find: typeof tf.argMax): Operator {
  return (call) => {
    const { tensor, rank } = call.input();
    const axis = fromEnd(call.number('axis', 0), rank);
    const place = call.number('select_last_index', 0)
      ? tf.sub(tf.scalar(tensor.shape[axis] - 1, 'int32'), find(tf.reverse(tensor, axis), axis))
      : find(tensor, axis);
    return call.number('keepdims', 1) ? tf.expandDims(place, axis) : place;
  };
}

/** Before operator set 13, all axes from the given one on count as one. */
function softening(apply: (rows: tf.Tensor) => tf.Tensor): Operator {
  return (call) => {
    const x = call.input();
    if (call.settings.opset >= 13)
      return x.like(alongAxis(x.stored, x.placeOf(call.number('axis', -1)), apply));
    return tf.reshape(
      apply(tf.reshape(x.tensor, [-1, sizeOf(x.shape.slice(call.number('axis', 1)))])),
      x.shape,
    );
  };
}

export const reductionOperators: Operators = {
  ArgMax: extreme(tf.argMax),
  ArgMin: extreme(tf.argMin),
  CumSum: (call) => {
    const { tensor, rank } = call.input();
    const [exclusive, reverse] = ['exclusive', 'reverse'].map((name) => call.number(name, 0) === 1);
    return alongAxis(tensor, fromEnd(call.read(1)?.[0] ?? 0, rank), (rows) =>
      tf.cumsum(rows, rank - 1, exclusive, reverse),
    );
  },
  LogSoftmax: softening((rows) => tf.logSoftmax(rows)),
  ReduceL1: reduction((x, axes) => sum(tf.abs(x), axes), 0),
  ReduceL2: reduction((x, axes) => tf.sqrt(sum(tf.square(x), axes)), 0),
  ReduceLogSumExp: reduction((x, axes) => tf.logSumExp(x, axes, true), -Infinity),
  ReduceMax: reduction((x, axes) => tf.max(x, axes, true), -Infinity),
  ReduceMean: reduction((x, axes) => tf.mean(x, axes, true), NaN),
  ReduceMin: reduction((x, axes) => tf.min(x, axes, true), Infinity),
  ReduceProd: reduction((x, axes) => tf.prod(x, axes, true), 1),
  ReduceSum: reduction(sum, 0),
  ReduceSumSquare: reduction((x, axes) => sum(tf.square(x), axes), 0),
  Softmax: softening((rows) => tf.softmax(rows)),
};
