import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { floats, largest, pad, type Widths } from '../../compiler/ops/tensors.ts';
import {
  averagePool,
  convolve,
  convolveTransposed,
  maxPool,
  samePadding,
  spansOf,
  type Window,
} from '../../compiler/ops/windows.ts';
import type { LayerSpec } from './config.ts';
import { biased, plain, type LayerMaker, type LayerMakers } from './layer.ts';

function windowOf(spec: LayerSpec, x: tf.Tensor, sizeSetting = 'kernel_size'): Window {
  const size = spec.numbers(sizeSetting);
  const strides = spec.has('strides') ? spec.numbers('strides') : size;
  const window = {
    size,
    strides,
    dilations: spec.has('dilation_rate') ? spec.numbers('dilation_rate') : size.map(() => 1),
  };
  const mode = spec.text('padding', 'valid');
  const padding: Widths =
    mode === 'same'
      ? samePadding(x.shape.slice(1), window)
      : spansOf(window).map((span) => [mode === 'causal' ? span - 1 : 0, 0]);
  return { ...window, padding };
}

/** Keras's depthwise filter is [...window, channels, multiplier]. */
const ungrouped = (filter: tf.Tensor): tf.Tensor => tf.reshape(filter, [...filter.shape.slice(0, -2), 1, -1]);

function convolution(
  apply: (x: tf.Tensor, kernel: tf.Tensor, window: Window, spec: LayerSpec) => tf.Tensor,
  setting = 'kernel',
): LayerMaker {
  return (spec, parts) => {
    const kernel = parts.weight('kernel', { setting });
    const bias = parts.weightIf('use_bias', 'bias');
    return parts.activated((x) => biased(apply(x, kernel, windowOf(spec, x), spec), bias), false);
  };
}

const transposed = convolution((x, kernel, window, spec) => {
  const padding = spansOf(window).map((span, axis) => {
    const stride = window.strides[axis];
    const same = spec.text('padding', 'valid') === 'same';
    const extra = spec.numbers('output_padding').at(axis);
    const total =
      extra === undefined
        ? same
          ? span - stride
          : Math.min(0, span - stride)
        : (same ? 2 * Math.floor(span / 2) : 0) - extra;
    const before = Math.max(0, Math.floor(total / 2));
    return [before, total - before] as const;
  });
  return convolveTransposed(x, kernel, { ...window, padding });
});

const separable: LayerMaker = (spec, parts) => {
  const [depthwise, pointwise] = ['depthwise', 'pointwise'].map((setting) =>
    parts.weight(`${setting}_kernel`, { setting }),
  );
  const bias = parts.weightIf('use_bias', 'bias');
  return parts.activated((x) => {
    const window = windowOf(spec, x);
    const ones = window.size.map(() => 1);
    const point: Window = { size: ones, strides: ones, dilations: ones, padding: ones.map(() => [0, 0]) };
    return biased(convolve(convolve(x, ungrouped(depthwise), window), pointwise, point), bias);
  }, false);
};

const pooling =
  (pool: (x: tf.Tensor, window: Window) => tf.Tensor): LayerMaker =>
  (spec) =>
    plain((x) => pool(x, windowOf(spec, x, 'pool_size')), false);

const globalAverage: LayerMaker =
  (spec) =>
  ([{ tensor, mask }]) => {
    const axes = range(tensor.rank - 2, 1);
    const keep = spec.flag('keepdims');
    if (!mask || tensor.rank !== 3) return [{ tensor: tf.mean(tensor, axes, keep) }];
    const counted = tf.expandDims(floats(mask), -1);
    return [{ tensor: tf.div(tf.sum(tf.mul(tensor, counted), axes, keep), tf.sum(counted, axes, keep)) }];
  };

function bordering(setting: string, sign: number): LayerMaker {
  return (spec) =>
    plain((x) => {
      const widths = spec.numbers(setting).map((width) => sign * width);
      return pad(x, [
        [0, 0],
        ...range(x.rank - 2).map((axis) => [widths[2 * axis], widths[2 * axis + 1]] as const),
        [0, 0],
      ]);
    }, false);
}

const BY_STEM: LayerMakers = {
  'Conv#': convolution(convolve),
  'Conv#Transpose': transposed,
  'DepthwiseConv#': convolution((x, kernel, window) => convolve(x, ungrouped(kernel), window), 'depthwise'),
  'SeparableConv#': separable,
  'AveragePooling#': pooling(averagePool),
  'MaxPooling#': pooling(maxPool),
  'GlobalAveragePooling#': globalAverage,
  'GlobalMaxPooling#': (spec) => plain((x) => largest(x, range(x.rank - 2, 1), spec.flag('keepdims')), false),
  'Cropping#': bordering('cropping', -1),
  'ZeroPadding#': bordering('padding', 1),
};

export const imageLayers: LayerMakers = Object.fromEntries(
  Object.entries(BY_STEM).flatMap(([stem, maker]) =>
    ['1D', '2D'].map((axes) => [stem.replace('#', axes), maker]),
  ),
);
