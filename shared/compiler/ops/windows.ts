/** Convolution and pooling over one or two axes, on [batch, ...axes, channels]. */
import * as tf from '@tensorflow/tfjs';
import { range, sizeOf, type Shape } from '../../base/tensor.ts';
import { pad, sliceAxis, split, takePlaces, type Widths } from './tensors.ts';

type Pair = [number, number];

/** One entry for each axis that the window slides along. */
export interface Window {
  readonly size: Shape;
  readonly strides: Shape;
  readonly dilations: Shape;
  readonly padding: Widths;
}

export const spansOf = ({ size, dilations }: Pick<Window, 'size' | 'dilations'>): number[] =>
  size.map((length, axis) => (length - 1) * dilations[axis] + 1);

/** The padding that gives one output for each stride. An odd one out goes at the end. */
export function samePadding(lengths: Shape, window: Omit<Window, 'padding'>): Pair[] {
  return spansOf(window).map((span, axis) => {
    const length = lengths[axis];
    const stride = window.strides[axis];
    const total = Math.max(0, (Math.ceil(length / stride) - 1) * stride + span - length);
    return [Math.floor(total / 2), Math.ceil(total / 2)];
  });
}

/** A sequence is an image of one row. */
const pairOf = (values: Shape): Pair => (values.length === 2 ? [values[0], values[1]] : [1, values[0]]);
const asImage = (x: tf.Tensor): tf.Tensor4D => (x.rank === 4 ? x : tf.expandDims(x, 1)) as tf.Tensor4D;
const asFilter = (filter: tf.Tensor): tf.Tensor4D =>
  (filter.rank === 4 ? filter : tf.expandDims(filter, 0)) as tf.Tensor4D;
const around = (padding: Widths): Widths => [[0, 0], ...padding, [0, 0]];

type Slide = (image: tf.Tensor4D, strides: Pair) => tf.Tensor;

/** TF.js has no gradient for dilation. Pixels that lie a dilation apart form an image of their own, so none is needed. */
function slideDilated(image: tf.Tensor4D, window: Window, slide: Slide): tf.Tensor {
  const [rows, height, width, channels] = image.shape;
  const [down, across] = pairOf(window.dilations);
  const tall = Math.ceil(height / down);
  const wide = Math.ceil(width / across);
  const whole = pad(
    image,
    around([
      [0, tall * down - height],
      [0, wide * across - width],
    ]),
  );
  const apart = tf.transpose(
    tf.reshape(whole, [rows, tall, down, wide, across, channels]),
    [0, 2, 4, 1, 3, 5],
  );
  const results = slide(tf.reshape(apart, [-1, tall, wide, channels]), [1, 1]);
  const [, y, x, outputs] = results.shape as number[];
  const joined = tf.transpose(tf.reshape(results, [rows, down, across, y, x, outputs]), [0, 3, 1, 4, 2, 5]);
  const [spans, strides] = [spansOf(window), window.strides].map(pairOf);
  return [height, width].reduce(
    (out, length, side) => {
      const places = range(Math.floor((length - spans[side]) / strides[side]) + 1).map(
        (at) => at * strides[side],
      );
      return takePlaces(out, places, side + 1);
    },
    tf.reshape(joined, [rows, y * down, x * across, outputs]),
  );
}

/** The padding is done here, since TF.js's own has other rules in each op. */
function slideOver(x: tf.Tensor, window: Window, fill: number, slide: Slide): tf.Tensor {
  const image = asImage(pad(x, around(window.padding), fill));
  const out =
    sizeOf(window.dilations) === 1
      ? slide(image, pairOf(window.strides))
      : slideDilated(image, window, slide);
  return x.rank === 4 ? out : tf.squeeze(out, [1]);
}

/** The filter is [...window, input channels of a group, output channels]. */
export function convolve(x: tf.Tensor, given: tf.Tensor, window: Window): tf.Tensor {
  const filter = asFilter(given);
  const [height, width, inputs, outputs] = filter.shape;
  const groups = x.shape[x.rank - 1] / inputs;
  return slideOver(x, window, 0, (image, strides) => {
    if (groups === 1) return tf.conv2d(image, filter, strides, 'valid');
    if (inputs === 1)
      return tf.depthwiseConv2d(
        image,
        tf.reshape<tf.Rank.R4>(filter, [height, width, groups, outputs / groups]),
        strides,
        'valid',
      );
    const filters = split(filter, groups, 3);
    return tf.concat(
      split(image, groups, 3).map((part, group) => tf.conv2d(part, filters[group], strides, 'valid')),
      3,
    );
  });
}

/** The filter is [...window, output channels of a group, input channels]. The padding is taken off the result. */
export function convolveTransposed(x: tf.Tensor, given: tf.Tensor, window: Window, groups = 1): tf.Tensor {
  const spans = spansOf(window);
  const spread = window.dilations.reduce((filter, dilation, axis) => {
    if (dilation === 1) return filter;
    const gaps = pad(
      tf.expandDims(filter, axis + 1),
      range(filter.rank + 1).map((at) => [0, at === axis + 1 ? dilation - 1 : 0]),
    );
    return sliceAxis(tf.reshape(gaps, filter.shape.with(axis, -1)), axis, 0, spans[axis]);
  }, given);
  const image = asImage(x);
  const filter = asFilter(spread);
  const strides = pairOf(window.strides);
  const [height, width] = pairOf(spans).map(
    (span, side) => (image.shape[side + 1] - 1) * strides[side] + span,
  );
  const filters = split(filter, groups, 3);
  const parts = split(image, groups, 3).map((part, group) =>
    tf.conv2dTranspose(
      part,
      filters[group],
      [image.shape[0], height, width, filter.shape[2]],
      strides,
      'valid',
    ),
  );
  const out = tf.concat(parts, 3);
  return pad(
    x.rank === 4 ? out : tf.squeeze(out, [1]),
    around(window.padding.map(([before, after]) => [-before, -after])),
  );
}

export function maxPool(x: tf.Tensor, window: Window): tf.Tensor {
  return slideOver(x, window, -Infinity, (image, strides) =>
    tf.maxPool(image, pairOf(window.size), strides, 'valid'),
  );
}

/** `counted` is the part of the padding that counts as zeros. The rest is left out of the mean. */
export function averagePool(
  x: tf.Tensor,
  window: Window,
  counted: Widths = window.size.map(() => [0, 0]),
): tf.Tensor {
  const mean: Slide = (image, strides) => tf.avgPool(image, pairOf(window.size), strides, 'valid');
  const padding = window.padding.map(
    ([before, after], axis) => [before - counted[axis][0], after - counted[axis][1]] as const,
  );
  const means = slideOver(x, window, 0, mean);
  if (!padding.flat().some(Boolean)) return means;
  const inside = pad(tf.ones([1, ...x.shape.slice(1, -1), 1]), around(counted), 1);
  return tf.div(means, slideOver(inside, { ...window, padding }, 0, mean));
}
