/** What TF.js's own ops lack, or have no gradient for. */
import * as tf from '@tensorflow/tfjs';
import { range, sameShape, sizeOf, type Shape } from '../../base/tensor.ts';

export type Widths = readonly (readonly [before: number, after: number])[];

export const floats = (x: tf.Tensor): tf.Tensor => (x.dtype === 'float32' ? x : tf.cast(x, 'float32'));

/** Whether each element is other than zero. */
export const truthOf = (x: tf.Tensor): tf.Tensor => (x.dtype === 'bool' ? x : tf.notEqual(detach(x), 0));

export function sliceAxis(x: tf.Tensor, axis: number, start: number, length: number): tf.Tensor {
  if (start === 0 && length === x.shape[axis]) return x;
  if (length === 0) return tf.zeros(x.shape.with(axis, 0), x.dtype);
  return tf.slice(x, x.shape.map(() => 0).with(axis, start), x.shape.with(axis, length));
}

/** TF.js's own `split` and `unstack` have no gradient when they give one part. */
export function split<T extends tf.Tensor>(x: T, parts: number | number[], axis = 0): T[] {
  return (typeof parts === 'number' ? parts : parts.length) === 1 ? [x] : tf.split(x, parts, axis);
}

export const unstack = (x: tf.Tensor): tf.Tensor[] =>
  x.shape[0] === 1 ? [tf.squeeze(x, [0])] : tf.unstack(x);

/** A function without inputs has no path to them on the tape. */
export const detach = (x: tf.Tensor): tf.Tensor =>
  tf.customGrad(() => ({ value: tf.clone(x), gradFunc: () => [] }))();

/** TF.js's gradient is right only for a flat list of indices, and fails if they depend on a weight. */
export function take(x: tf.Tensor, indices: tf.Tensor, axis: number): tf.Tensor {
  const taken = tf.gather(x, tf.reshape(detach(indices), [indices.size]), axis);
  return tf.reshape(taken, x.shape.toSpliced(axis, 1, ...indices.shape));
}

/** A run of neighbours is a slice, which costs nothing in a Program. */
export function takePlaces(x: tf.Tensor, places: readonly number[], axis: number): tf.Tensor {
  if (places.every((place, index) => place === places[0] + index))
    return sliceAxis(x, axis, places.at(0) ?? 0, places.length);
  return take(x, tf.tensor1d([...places], 'int32'), axis);
}

/** Adding zeros broadcasts with a cheap gradient, and the compiler drops the addition. */
export function expand(x: tf.Tensor, shape: Shape): tf.Tensor {
  if (sameShape(x.shape, shape)) return x;
  if (x.dtype === 'bool') return tf.logicalOr(x, tf.zeros([...shape], 'bool'));
  return tf.add(x, tf.zeros([...shape], x.dtype));
}

/** The gradient of an operand that was broadcast, from that of the result. */
export function sumFor(gradient: tf.Tensor, { shape }: tf.Tensor): tf.Tensor {
  const axes = tf.broadcast_util.getReductionAxes(shape, gradient.shape);
  return tf.reshape(axes.length > 0 ? tf.sum(gradient, axes) : gradient, shape);
}

/** A negative width crops. */
export function pad(x: tf.Tensor, widths: Widths, fill = 0): tf.Tensor {
  const cropped = widths.reduce((part, [before, after], axis) => {
    const first = Math.max(0, -before);
    const last = Math.max(0, -after);
    return sliceAxis(part, axis, first, part.shape[axis] - first - last);
  }, x);
  const added = widths.map(([before, after]): [number, number] => [Math.max(0, before), Math.max(0, after)]);
  return added.flat().some(Boolean) ? tf.pad(cropped, added, fill) : cropped;
}

/** With NumPy's broadcasting, which TF.js's gradient does not undo. */
export function matMul(a: tf.Tensor, b: tf.Tensor, transposeB = false): tf.Tensor {
  if (b.rank === 2) {
    if (b.size === 0) return tf.zeros(a.shape.with(-1, b.shape[transposeB ? 0 : 1] ?? 0));
    const product = tf.matMul(
      tf.reshape(a, [sizeOf(a.shape.slice(0, -1)), a.shape[a.rank - 1]]),
      b,
      false,
      transposeB,
    );
    return tf.reshape(product, [...a.shape.slice(0, -1), product.shape[1] ?? 1]);
  }
  const batch = tf.broadcast_util.assertAndGetBroadcastShape(a.shape.slice(0, -2), b.shape.slice(0, -2));
  const [left, right] = [a, b].map((x) => expand(x, [...batch, ...x.shape.slice(-2)]));
  if (batch.length <= 2) return tf.matMul(left, right, false, transposeB);
  const [flatLeft, flatRight] = [left, right].map((x) =>
    tf.reshape(x, [sizeOf(batch), ...x.shape.slice(-2)]),
  );
  const product = tf.matMul(flatLeft, flatRight, false, transposeB);
  return tf.reshape(product, [...batch, ...product.shape.slice(1)]);
}

/** `where` with a gradient for operands that broadcast. */
export function choose(condition: tf.Tensor, then: tf.Tensor, otherwise: tf.Tensor): tf.Tensor {
  const shape = [then, otherwise].reduce(
    (all, x) => tf.broadcast_util.assertAndGetBroadcastShape(all, x.shape),
    condition.shape,
  );
  return tf.where(expand(condition, shape), expand(then, shape), expand(otherwise, shape));
}

/** Passes `x` on, and its gradient multiplied by `factor`. */
export function scaleGradient(x: tf.Tensor, factor: tf.Tensor): tf.Tensor {
  return tf.customGrad((input, save) => {
    (save as tf.GradSaveFunc)([factor]);
    return { value: tf.clone(input as tf.Tensor), gradFunc: (dy, [by]) => tf.mul(dy, by) };
  })(x);
}

export function dropout(x: tf.Tensor, rate: number, shape: Shape = x.shape): tf.Tensor {
  if (rate === 0) return x;
  if (rate >= 1) return tf.mul(x, 0);
  // Tracing cannot tell a lone random number from a constant, and a batch may be of one row.
  const draws =
    shape.length > 1 && sizeOf(shape.slice(1)) === 1
      ? sliceAxis(tf.randomUniform(shape.with(-1, 2)), shape.length - 1, 0, 1)
      : tf.randomUniform([...shape]);
  return tf.mul(x, tf.mul(floats(tf.greaterEqual(draws, rate)), 1 / (1 - rate)));
}

/** Applies a function of the last axis to another one. */
export function alongAxis(x: tf.Tensor, axis: number, apply: (rows: tf.Tensor) => tf.Tensor): tf.Tensor {
  if (axis === x.rank - 1) return apply(x);
  const swap = range(x.rank)
    .with(axis, x.rank - 1)
    .with(-1, axis);
  return tf.transpose(apply(tf.transpose(x, swap)), swap);
}

/** The maximum. Elements that tie share its gradient, where TF.js gives each the whole of it. */
export function largest(x: tf.Tensor, axes: readonly number[], keepAxes = false): tf.Tensor {
  const top = tf.max(x, [...axes], keepAxes);
  const kept = x.shape.map((length, axis) => (axes.includes(axis) ? 1 : length));
  const ties = tf.sum(floats(tf.equal(detach(x), tf.reshape(detach(top), kept))), [...axes], keepAxes);
  return scaleGradient(top, tf.reciprocal(tf.maximum(ties, 1)));
}

/** One softmax over all of `axes` together. */
export function softmaxOver(x: tf.Tensor, axes: readonly number[]): tf.Tensor {
  if (axes.length === 1) return alongAxis(x, axes[0], (rows) => tf.softmax(rows));
  const powers = tf.exp(tf.sub(x, tf.max(detach(x), [...axes], true)));
  return tf.div(powers, tf.sum(powers, [...axes], true));
}

/** Whole numbers as floats, toward zero. */
export const truncate = (x: tf.Tensor): tf.Tensor => floats(tf.cast(detach(x), 'int32'));

/** As floats, on a new last axis. */
export const oneHot = (x: tf.Tensor, classes: number): tf.Tensor =>
  floats(tf.equal(tf.expandDims(truncate(x), -1), tf.range(0, classes)));
