import type * as tf from '@tensorflow/tfjs';
import type { Shape } from '../../base/tensor.ts';
import { isInterpolation, resizeAxis, type Resampling } from '../../compiler/ops/resampling.ts';
import { pad, sliceAxis } from '../../compiler/ops/tensors.ts';
import type { LayerSpec } from './config.ts';
import { plain, type Layer, type LayerMakers, type LayerParts } from './layer.ts';

export const sizeOfLayer = (spec: LayerSpec): Shape => [spec.number('height', 1), spec.number('width', 1)];

const sidesOf = (x: tf.Tensor): Shape => x.shape.slice(1, -1);

function resize(
  x: tf.Tensor,
  size: Shape,
  resampling: Resampling = { interpolation: 'bilinear' },
): tf.Tensor {
  return size.reduce((part, length, side) => resizeAxis(part, side + 1, length, resampling), x);
}

function cropCentre(x: tf.Tensor, size: Shape): tf.Tensor {
  return size.reduce(
    (part, length, side) => sliceAxis(part, side + 1, Math.floor((x.shape[side + 1] - length) / 2), length),
    x,
  );
}

/** For each side of `x`, the length that would give the aspect ratio of `size` if the other side stayed. */
function lengthsInRatio(x: tf.Tensor, size: Shape): number[] {
  return size.map((length, side) => Math.floor((sidesOf(x)[1 - side] * length) / size[1 - side]));
}

/** The largest part of `x` that has the aspect ratio of `size`. */
const largestInRatio = (x: tf.Tensor, size: Shape): Shape =>
  lengthsInRatio(x, size).map((length, side) => Math.max(1, Math.min(length, sidesOf(x)[side])));

function padToRatio(x: tf.Tensor, size: Shape, fill: number): tf.Tensor {
  const borders = lengthsInRatio(x, size).map((length, side) =>
    Math.max(0, Math.floor((length - sidesOf(x)[side]) / 2)),
  );
  return pad(
    x,
    [0, ...borders, 0].map((border) => [border, border]),
    fill,
  );
}

/** What Keras's RandomCrop does in training with a picture that is no larger than `size`. */
export function cropSmall(x: tf.Tensor, size: Shape): tf.Tensor {
  const cropped = largestInRatio(x, size).reduce((part, length, side) => {
    const start = Math.floor((sidesOf(x)[side] - length) / 2);
    return sliceAxis(part, side + 1, start, Math.min(size[side], sidesOf(x)[side] - start));
  }, x);
  return resize(cropped, size);
}

function resamplingOf(spec: LayerSpec, parts: LayerParts, fallback: string): Resampling {
  const interpolation = spec.text('interpolation', fallback);
  if (isInterpolation(interpolation)) return { interpolation, antialias: spec.flag('antialias') };
  // Keras's backends do not agree on what bicubic means.
  parts.lacks(interpolation, 'use bilinear, nearest or lanczos interpolation in');
  return { interpolation: 'nearest' };
}

export function resizing(spec: LayerSpec, parts: LayerParts, size: Shape): Layer {
  const resampling = resamplingOf(spec, parts, 'bilinear');
  const fitted = (x: tf.Tensor): tf.Tensor => {
    if (spec.flag('crop_to_aspect_ratio')) return cropCentre(x, largestInRatio(x, size));
    return spec.flag('pad_to_aspect_ratio') ? padToRatio(x, size, spec.number('fill_value', 0)) : x;
  };
  return plain((x) => {
    if (x.rank !== 4) parts.refuse('gets pictures without channels', 'reshape them to (height, width, 1)');
    return resize(fitted(x), size, resampling);
  }, false);
}

function upSampling(spec: LayerSpec, parts: LayerParts): Layer {
  const resampling = resamplingOf(spec, parts, 'nearest');
  return plain(
    (x) =>
      resize(
        x,
        spec.numbers('size').map((times, side) => times * x.shape[side + 1]),
        resampling,
      ),
    false,
  );
}

export const resizingLayers: LayerMakers = {
  CenterCrop: (spec, parts) =>
    plain((x) => {
      if (x.rank !== 4) parts.refuse('gets pictures without channels', 'reshape them to (height, width, 1)');
      const size = sizeOfLayer(spec);
      const fits = size.every((length, side) => length <= sidesOf(x)[side]);
      return fits ? cropCentre(x, size) : resize(cropCentre(x, largestInRatio(x, size)), size);
    }, false),
  Resizing: (spec, parts) => resizing(spec, parts, sizeOfLayer(spec)),
  UpSampling1D: upSampling,
  UpSampling2D: upSampling,
};
