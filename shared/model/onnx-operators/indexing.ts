import * as tf from '@tensorflow/tfjs';
import { range, sizeOf } from '../../base/tensor.ts';
import {
  choose,
  floats,
  pad,
  scaleGradient,
  sliceAxis,
  split,
  take,
  takePlaces,
} from '../../compiler/ops/tensors.ts';
import { fromEnd, integers, type Operator, type Operators } from './call.ts';

const clamp = (value: number, low: number, high: number): number => Math.max(low, Math.min(high, value));

/** Negative indices count from the end. */
const wrapped = (indices: tf.Tensor, length: tf.Tensor): tf.Tensor =>
  choose(tf.less(indices, integers([0], [])), tf.add(indices, length), indices);

/** The numbers from 0 along one axis, to broadcast against a tensor of this rank. */
export const countingAlong = (axis: number, length: number, rank: number, step = 1): tf.Tensor =>
  integers(
    range(length).map((index) => index * step),
    range(rank).fill(1).with(axis, length),
  );

const slice: Operator = (call) => {
  const x = call.input();
  const [starts = [], ends = [], axes = range(starts.length), steps] = ['starts', 'ends', 'axes', ''].map(
    (name, index) => call.read(index + 1, name),
  );
  const cut = axes.reduce((part, axis, index) => {
    const place = x.placeOf(axis);
    const step = steps?.[index] ?? 1;
    const length = part.shape[place];
    const [low, high] = step > 0 ? [0, length] : [-1, length - 1];
    const start = clamp(fromEnd(starts[index], length), 0, high);
    const end = clamp(fromEnd(ends[index], length), low, high);
    return takePlaces(
      part,
      range(Math.max(0, Math.ceil((end - start) / step))).map((at) => start + at * step),
      place,
    );
  }, x.stored);
  return x.like(cut);
};

const splitting: Operator = (call) => {
  const x = call.input();
  const place = x.placeOf(call.number('axis', 0));
  const count = call.node.outputs.length;
  const length = x.stored.shape[place];
  const even = Math.ceil(length / count);
  const sizes = call.read(1, 'split') ?? range(count).map((part) => clamp(length - part * even, 0, even));
  if (!sizes.includes(0)) return split(x.stored, sizes, place).map((part) => x.like(part));
  let end = 0;
  return sizes.map((size) => {
    const start = end;
    end += size;
    return x.like(sliceAxis(x.stored, place, start, size));
  });
};

const gather: Operator = (call) => {
  const [x, indices] = call.inputs;
  const axis = fromEnd(call.number('axis', 0), x.rank);
  if (indices.fixed && indices.rank <= 1) {
    const place = x.placeOf(axis);
    const taken = takePlaces(
      x.stored,
      (call.read(1) ?? []).map((index) => fromEnd(index, x.shape[axis])),
      place,
    );
    return indices.rank === 1 ? x.like(taken) : x.without([place], tf.squeeze(taken, [place]));
  }
  const taken = take(x.tensor, wrapped(indices.tensor, integers([x.shape[axis]], [])), axis);
  const padding = call.settings.paddingRows?.get(call.node.inputs[0]);
  if (padding === undefined) return taken;
  return scaleGradient(
    taken,
    tf.expandDims(floats(tf.notEqual(indices.tensor, integers([padding], []))), -1),
  );
};

const gatherElements: Operator = (call) => {
  const [x, indices] = call.inputs.map(({ tensor }) => tensor);
  const chosen = fromEnd(call.number('axis', 0), x.rank);
  const places = indices.shape.map((length, axis) => {
    const stride = sizeOf(x.shape.slice(axis + 1));
    return axis === chosen
      ? tf.mul(wrapped(indices, integers([x.shape[axis]], [])), integers([stride], []))
      : countingAlong(axis, length, x.rank, stride);
  });
  return take(
    tf.reshape(x, [-1]),
    places.reduce((a, b) => tf.add(a, b)),
    0,
  );
};

const gatherND: Operator = (call) => {
  const [x, indices] = call.inputs.map(({ tensor }) => tensor);
  const batch = call.number('batch_dims', 0);
  const depth = indices.shape[indices.rank - 1];
  const indexed = x.shape.slice(0, batch + depth);
  const parts = tf.unstack(wrapped(indices, integers(indexed.slice(batch))), indices.rank - 1);
  const places = indexed.map((length, axis) => {
    const stride = sizeOf(indexed.slice(axis + 1));
    return axis < batch
      ? countingAlong(axis, length, indices.rank - 1, stride)
      : tf.mul(parts[axis - batch], integers([stride], []));
  });
  return take(
    tf.reshape(x, [sizeOf(indexed), ...x.shape.slice(batch + depth)]),
    places.reduce((a, b) => tf.add(a, b)),
    0,
  );
};

const modulo = (value: number, period: number): number => ((value % period) + period) % period;

/** The place inside an axis that a place outside it copies. */
const BORDERS: Readonly<Partial<Record<string, (place: number, length: number) => number>>> = {
  edge: (place, length) => clamp(place, 0, length - 1),
  wrap: modulo,
  reflect: (place, length) => length - 1 - Math.abs(length - 1 - modulo(place, 2 * length - 2 || 1)),
};

const padding: Operator = (call) => {
  const x = call.input();
  const pads = call.read(1, 'pads') ?? [];
  const [fill] = call.read(2, 'value') ?? [0];
  const axes = call.read(3) ?? range(x.rank);
  const widths = x.order.map((axis) => {
    const index = axes.findIndex((other) => fromEnd(other, x.rank) === axis);
    return index < 0 ? ([0, 0] as const) : ([pads[index], pads[index + axes.length]] as const);
  });
  const border = BORDERS[call.text('mode', 'constant')];
  if (!border) return x.like(pad(x.stored, widths, fill));
  return x.like(
    widths.reduce((part, [before, after], place) => {
      const first = Math.max(0, -before);
      const last = Math.max(0, -after);
      const places = range(before + part.shape[place] + after, -before - first);
      return takePlaces(
        part,
        places.map((at) => first + border(at, part.shape[place] - first - last)),
        place,
      );
    }, x.stored),
  );
};

const triangle: Operator = (call) => {
  const { tensor, shape } = call.input();
  const [offset] = call.read(1) ?? [0];
  if (tensor.size === 0) return tensor;
  const [rows, columns] = shape.slice(-2);
  const distance = tf.sub(countingAlong(1, columns, 2), countingAlong(0, rows, 2));
  const kept = (call.number('upper', 1) ? tf.greaterEqual : tf.lessEqual)(distance, integers([offset], []));
  return choose(kept, tensor, tf.zeros([], tensor.dtype));
};

export const indexingOperators: Operators = {
  Gather: gather,
  GatherElements: gatherElements,
  GatherND: gatherND,
  Pad: padding,
  Slice: slice,
  Split: splitting,
  Trilu: triangle,
};
