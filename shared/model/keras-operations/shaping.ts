/** Operations that pick or move elements. */
import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { expand, oneHot, pad, sliceAxis, take, takePlaces } from '../../compiler/ops/tensors.ts';
import { arrayOf, classOf, sourcesIn, unwrapped } from '../keras-layers/calls.ts';
import type { Operation, OperationCall, Operations } from './operation.ts';

interface Slice {
  readonly start: number | null;
  readonly stop: number | null;
  readonly step: number | null;
}

const modulo = (place: number, length: number): number => ((place % length) + length) % length;

/** The places that Python's slice picks from `length`. */
function placesOf({ start, stop, step }: Slice, length: number): number[] {
  const stride = step ?? 1;
  const least = stride > 0 ? 0 : -1;
  const bound = (place: number): number =>
    Math.min(Math.max(place < 0 ? place + length : place, least), length + least);
  const first = bound(start ?? (stride > 0 ? 0 : Infinity));
  const end = bound(stop ?? (stride > 0 ? Infinity : -Infinity));
  return range(Math.max(0, Math.ceil((end - first) / stride))).map((index) => first + index * stride);
}

const WHOLE = { class_name: '__slice__', config: { start: null, stop: null, step: null } };

/** `x[key]`, for whole numbers, slices, `...` and `None`. */
const getItem: Operation = (call) => {
  const key = call.call.args?.[1];
  const given: unknown[] = [classOf(key) === '__tuple__' ? unwrapped(key) : key].flat();
  const named = given.filter((entry) => entry !== null && classOf(entry) !== '__ellipsis__').length;
  const entries = given.flatMap((entry) =>
    classOf(entry) === '__ellipsis__' ? range(call.x.rank - named).map(() => WHOLE) : [entry],
  );
  const first = (entries.at(0) as Partial<typeof WHOLE> | null | undefined)?.config;
  const { start, stop, step } = (first ?? { start: 1 }) as Partial<Slice>;
  if ((start ?? 0) !== 0 || stop !== null || (step ?? 1) !== 1) call.refuseAcrossRows();
  let { x } = call;
  let axis = 0;
  for (const entry of entries) {
    if (typeof entry === 'number') {
      x = tf.squeeze(sliceAxis(x, axis, entry < 0 ? entry + x.shape[axis] : entry, 1), [axis]);
      continue;
    }
    if (entry !== null && (classOf(entry) !== '__slice__' || sourcesIn(entry).length > 0))
      call.parts.refuse('indexes by an array', 'use keras.ops.take');
    x =
      entry === null
        ? tf.expandDims(x, axis)
        : takePlaces(x, placesOf((entry as typeof WHOLE).config, x.shape[axis]), axis);
    axis++;
  }
  return x;
};

function transposed(call: OperationCall, order: number[], x = call.x): tf.Tensor {
  if (order.at(0) !== 0) call.refuseAcrossRows();
  return tf.transpose(x, order);
}

function moved(rank: number, from: readonly number[], to: readonly number[]): number[] {
  const others = range(rank).filter((axis) => !from.includes(axis));
  return range(rank).flatMap((axis) => (to.includes(axis) ? from[to.indexOf(axis)] : others.splice(0, 1)));
}

const split: Operation = (call) => {
  const { x, spec } = call;
  const [axis] = call.axes();
  const length = x.shape[axis];
  const given = spec.numbers('indices_or_sections');
  const even = typeof spec.config.indices_or_sections === 'number';
  const cuts = even ? range(given[0] - 1, 1).map((part) => (part * length) / given[0]) : given;
  return [0, ...cuts].map((start, part) =>
    takePlaces(x, placesOf({ start, stop: cuts.at(part) ?? null, step: 1 }, length), axis),
  );
};

/** Where a place beyond the edge is read from. */
const BORDERS = new Map<string, (place: number, length: number) => number>([
  ['reflect', (place, length): number => (place < 0 ? -place : Math.min(place, 2 * length - 2 - place))],
  [
    'symmetric',
    (place, length): number => (place < 0 ? -1 - place : Math.min(place, 2 * length - 1 - place)),
  ],
]);

const padded: Operation = (call) => {
  const { x, spec } = call;
  const flat = spec.numbers('pad_width');
  if (flat.length !== 2 * x.rank || flat[0] + flat[1] > 0) call.refuseAcrossRows();
  const widths = range(x.rank).map((axis) => [flat[2 * axis], flat[2 * axis + 1]] as const);
  const mode = spec.text('mode', 'constant');
  if (mode === 'constant') return pad(x, widths, Number(unwrapped(call.call.flags.constant_values) ?? 0));
  const border = BORDERS.get(mode);
  if (!border || widths.some((both, axis) => Math.max(...both) >= x.shape[axis]))
    return call.parts.refuse(`pads in the mode ${mode} with these widths`, 'pad with a constant');
  return widths.reduce((part, [before, after], axis) => {
    const length = x.shape[axis];
    return takePlaces(
      part,
      range(before + length + after, -before).map((place) => border(place, length)),
      axis,
    );
  }, x);
};

/** Rearranges `axis` by a function of its places. */
const picked = (x: tf.Tensor, axis: number, pick: (places: number[]) => number[]): tf.Tensor =>
  takePlaces(x, pick(range(x.shape[axis])), axis);

export const shaping: Operations = {
  BroadcastTo: ({ x, spec }) =>
    expand(
      x,
      spec.numbers('shape').map((length, axis) => (length < 0 ? x.shape[axis] : length)),
    ),
  Concatenate: (call) => tf.concat(call.tensors, call.axes()[0]),
  ExpandDims: (call) => {
    const axes = call.axes('axis', call.x.rank + call.spec.numbers('axis').length);
    return axes.toSorted((a, b) => a - b).reduce((x, axis) => tf.expandDims(x, axis), call.x);
  },
  Flip: (call) => tf.reverse(call.x, call.axes()),
  GetItem: getItem,
  Moveaxis: (call) => {
    const { rank } = call.x;
    return transposed(call, moved(rank, call.spec.axes('source', rank), call.spec.axes('destination', rank)));
  },
  OneHot: (call) => {
    const { rank } = call.x;
    const hot = oneHot(call.x, call.spec.number('num_classes', 1));
    return transposed(call, moved(rank + 1, [rank], call.axes('axis', rank + 1)), hot);
  },
  Pad: padded,
  Repeat: (call) => {
    const times = call.spec.numbers('repeats');
    return picked(call.x, call.axes()[0], (places) =>
      places.flatMap((place) => range(times.at(place) ?? times[0]).map(() => place)),
    );
  },
  Reshape: (call) => {
    const lengths = call.spec.numbers('newshape');
    // A first length that is given is the batch size that the model was built with.
    return tf.reshape(
      call.x,
      lengths[0] > 0 || lengths.lastIndexOf(-1) > 0 ? lengths.with(0, call.x.shape[0]) : lengths,
    );
  },
  Roll: (call) => {
    const shifts = call.spec.numbers('shift');
    return call.axes().reduce((x, axis, index) => {
      const shift = shifts.at(index) ?? shifts[0];
      return picked(x, axis, (places) => places.map((place) => modulo(place - shift, places.length)));
    }, call.x);
  },
  Split: split,
  Squeeze: (call) => {
    const { x } = call;
    if (call.spec.has('axis')) return tf.squeeze(x, call.axes());
    return tf.reshape(
      x,
      x.shape.filter((length, axis) => axis === 0 || length !== 1),
    );
  },
  Stack: (call) => tf.stack(call.tensors, call.axes('axis', call.x.rank + 1)[0]),
  Swapaxes: (call) => {
    const { rank } = call.x;
    const [first, second] = ['axis1', 'axis2'].flatMap((name) => call.spec.axes(name, rank));
    return transposed(call, range(rank).with(first, second).with(second, first));
  },
  Take: (call) => {
    const given = call.call.args?.[1];
    if (sourcesIn(given).length > 0)
      call.parts.refuse('takes places that depend on the data', 'use an Embedding');
    const [axis] = call.axes();
    return take(call.x, tf.cast(tf.mod(arrayOf(given), call.x.shape[axis]), 'int32'), axis);
  },
  Tile: (call) => {
    const given = call.spec.numbers('repeats');
    const times = [...call.x.shape.map(() => 1), ...given].slice(-call.x.rank);
    if (given.length > call.x.rank || times[0] !== 1) call.refuseAcrossRows();
    return times.reduce(
      (x, count, axis) => picked(x, axis, (places) => range(count).flatMap(() => places)),
      call.x,
    );
  },
  Transpose: (call) => transposed(call, call.spec.axes('axes', call.x.rank)),
  Unstack: (call) => {
    const [axis] = call.axes();
    return range(call.x.shape[axis]).map((place) => tf.squeeze(sliceAxis(call.x, axis, place, 1), [axis]));
  },
};
