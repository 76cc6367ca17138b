import * as tf from '@tensorflow/tfjs';
import { range, type Shape } from '../../base/tensor.ts';
import { takePlaces } from '../../compiler/ops/tensors.ts';
import {
  averagePool,
  convolve,
  convolveTransposed,
  maxPool,
  samePadding,
  spansOf,
  type Window,
} from '../../compiler/ops/windows.ts';
import type { OnnxNode } from '../onnx-graph/graph.ts';
import { channelsLast, filterOrder, Value } from '../onnx-graph/value.ts';
import { fromEnd, limited, numberIn, textIn, type Call, type Operator, type Operators } from './call.ts';

const inThreeDimensions = ({ attributes }: OnnxNode): string | false =>
  (attributes.get('kernel_shape')?.numbers.length ?? 0) > 2 && '3-D';

function windowOf(call: Call, size: Shape): Window {
  if (size.length > 2) throw new RangeError('it is 3-D');
  const [strides, dilations] = ['strides', 'dilations'].map(
    (name) => call.numbers(name) ?? size.map(() => 1),
  );
  const mode = call.text('auto_pad', 'NOTSET');
  const pads = call.numbers('pads');
  const padding = mode.startsWith('SAME')
    ? samePadding(call.input().shape.slice(2), { size, strides, dilations }).map(([less, more]) =>
        mode === 'SAME_UPPER' ? ([less, more] as const) : ([more, less] as const),
      )
    : size.map((_, axis) => [pads?.[axis] ?? 0, pads?.[axis + size.length] ?? 0] as const);
  return { size, strides, dilations, padding };
}

function onImage(apply: (image: tf.Tensor, call: Call) => tf.Tensor): (call: Call) => Value {
  return (call) => {
    const order = channelsLast(call.input().rank);
    return new Value(apply(call.input().in(order), call), order);
  };
}

function convolution(
  apply: (image: tf.Tensor, filter: tf.Tensor, window: Window, call: Call) => tf.Tensor,
): Operator {
  return limited(
    inThreeDimensions,
    onImage((image, call) => {
      const filter = call.input(1);
      const bias = call.optional(2);
      const out = apply(
        image,
        filter.in(filterOrder(filter.rank)),
        windowOf(call, filter.shape.slice(2)),
        call,
      );
      return bias ? tf.add(out, bias.tensor) : out;
    }),
  );
}

function transposedPadding(call: Call, window: Window): Window['padding'] {
  const mode = call.text('auto_pad', 'NOTSET');
  const extra = call.numbers('output_padding');
  const asked = call.numbers('output_shape');
  return spansOf(window).map((span, axis) => {
    const length = call.input().shape[axis + 2];
    const stride = window.strides[axis];
    const more = extra?.[axis] ?? 0;
    const wanted =
      asked?.at(axis - window.size.length) ?? (mode.startsWith('SAME') ? length * stride : undefined);
    if (wanted === undefined) return [window.padding[axis][0], window.padding[axis][1] - more];
    const total = (length - 1) * stride + span + more - wanted;
    const before = Math.max(0, mode === 'SAME_UPPER' ? Math.floor(total / 2) : Math.ceil(total / 2));
    return [before, total - before - more];
  });
}

/** With `ceil_mode` a last window may overhang, unless it would start in the padding. */
function poolWindow(call: Call): { window: Window; declared: Window['padding'] } {
  const window = windowOf(call, call.numbers('kernel_shape') ?? []);
  const padding = spansOf(window).map((span, axis) => {
    const [before, after] = window.padding[axis];
    const stride = window.strides[axis];
    const length = call.input().shape[axis + 2];
    const start = Math.ceil((before + length + after - span) / stride) * stride;
    const overhangs = call.number('ceil_mode', 0) === 1 && start < before + length;
    return [before, overhangs ? start + span - before - length : after] as const;
  });
  return { window: { ...window, padding }, declared: window.padding };
}

function globalPool(reduce: typeof tf.max): Operator {
  return (call) => {
    const x = call.input();
    return x.like(
      reduce(
        x.stored,
        range(x.rank - 2, 2).map((axis) => x.placeOf(axis)),
        true,
      ),
    );
  };
}

const ROUNDINGS: Readonly<Record<string, (place: number) => number>> = {
  floor: Math.floor,
  ceil: Math.ceil,
  round_prefer_ceil: Math.round,
  round_prefer_floor: (place) => Math.ceil(place - 0.5),
};

/** Where a place of the output lies in the input. */
const COORDINATES: Readonly<
  Record<string, (place: number, scale: number, length: number, count: number) => number>
> = {
  half_pixel: (place, scale) => (place + 0.5) / scale - 0.5,
  half_pixel_symmetric: (place, scale, length, count) =>
    (length - count / scale) / 2 + (place + 0.5) / scale - 0.5,
  pytorch_half_pixel: (place, scale, _, count) => (count > 1 ? (place + 0.5) / scale - 0.5 : 0),
  align_corners: (place, _, length, count) => (count > 1 ? (place * (length - 1)) / (count - 1) : 0),
  asymmetric: (place, scale) => place / scale,
};

function resizeLacks(node: OnnxNode): string | false {
  const transform = textIn(node, 'coordinate_transformation_mode', 'half_pixel');
  if (!Object.hasOwn(COORDINATES, transform)) return transform;
  if (textIn(node, 'keep_aspect_ratio_policy', 'stretch') !== 'stretch') return 'keeping the aspect ratio';
  return textIn(node, 'mode', '') === 'cubic'
    ? 'cubic'
    : numberIn(node, 'antialias', 0) === 1 && 'antialiased';
}

function resize(call: Call): Value {
  const x = call.input();
  const old = call.settings.opset < 11;
  const scales = call.read(old ? 1 : 2) ?? [];
  const sizes = call.read(3) ?? [];
  const locate = COORDINATES[call.text('coordinate_transformation_mode', old ? 'asymmetric' : 'half_pixel')];
  const round = ROUNDINGS[call.text('nearest_mode', old ? 'floor' : 'round_prefer_floor')];
  return x.like(
    (call.numbers('axes') ?? range(x.rank)).reduce((part, axis, index) => {
      const place = x.placeOf(axis);
      const length = part.shape[place];
      const count = sizes.at(index) ?? Math.floor(length * scales[index]);
      if (count === length || fromEnd(axis, x.rank) === call.batchAxisOf(0)) return part;
      const sources = range(count).map((at) =>
        Math.max(0, Math.min(length - 1, locate(at, scales.at(index) ?? count / length, length, count))),
      );
      if (call.text('mode', 'nearest') === 'nearest') return takePlaces(part, sources.map(round), place);
      const [below, above] = [Math.floor, Math.ceil].map((side) =>
        takePlaces(part, sources.map(side), place),
      );
      const shares = tf.tensor(
        sources.map((source) => source % 1),
        range(x.rank).fill(1).with(place, count),
      );
      return tf.add(below, tf.mul(tf.sub(above, below), shares));
    }, x.stored),
  );
}

export const windowOperators: Operators = {
  AveragePool: limited(
    inThreeDimensions,
    onImage((image, call) => {
      const { window, declared } = poolWindow(call);
      return averagePool(image, window, call.number('count_include_pad', 0) ? declared : undefined);
    }),
  ),
  Conv: convolution(convolve),
  ConvTranspose: convolution((image, filter, window, call) =>
    convolveTransposed(
      image,
      filter,
      { ...window, padding: transposedPadding(call, window) },
      call.number('group', 1),
    ),
  ),
  GlobalAveragePool: globalPool(tf.mean),
  GlobalMaxPool: globalPool(tf.max),
  MaxPool: limited(
    (node) => inThreeDimensions(node) || (Boolean(node.outputs[1]) && 'with indices'),
    onImage((image, call) => maxPool(image, poolWindow(call).window)),
  ),
  Resize: limited(resizeLacks, resize),
};
