/** Layers that change each picture at random in training, and do nothing in prediction. */
import * as tf from '@tensorflow/tfjs';
import type { Shape } from '../../base/tensor.ts';
import { sampleAt } from '../../compiler/ops/resampling.ts';
import { choose, sliceAxis } from '../../compiler/ops/tensors.ts';
import type { LayerSpec } from './config.ts';
import { plain, type LayerMaker, type LayerMakers } from './layer.ts';
import { cropSmall, sizeOfLayer } from './resizing.ts';

/** Augmentations that we lack. A model that has them can still predict. */
export const PREDICTION_ONLY: ReadonlySet<string> = new Set(
  `AugMix CutMix MixUp RandAugment RandomColorDegeneration RandomColorJitter RandomElasticTransform RandomGaussianBlur
  RandomHue RandomPerspective RandomPosterization RandomSaturation RandomSharpness Solarization`.split(/\s+/),
);

type Augment = (pictures: tf.Tensor, spec: LayerSpec) => tf.Tensor;

/** From the places of the result's pixels to those that they are read from, as [ys, xs]. */
type Warp = (ys: tf.Tensor, xs: tf.Tensor, pictures: tf.Tensor, spec: LayerSpec) => tf.Tensor[];

function augmenting(augment: Augment): LayerMaker {
  return (spec, parts) =>
    plain((x, training) => {
      if (!training) return x;
      if (x.rank !== 4) parts.refuse('gets pictures without channels', 'reshape them to (height, width, 1)');
      return augment(x, spec);
    }, false);
}

/** One number for each picture, as [batch, 1, 1]. Two are drawn, since tracing takes a lone one for a constant. */
function draw(pictures: tf.Tensor, [low, high]: readonly number[] = [0, 1]): tf.Tensor {
  const unit = sliceAxis(tf.randomUniform([pictures.shape[0], 1, 2]), 2, 0, 1);
  return tf.add(tf.mul(unit, high - low), low);
}

const overChannels = (x: tf.Tensor): tf.Tensor => tf.expandDims(x, -1);

/** A lone number stands for the range from its negative, or from `least` if that is higher. */
function rangeOf(spec: LayerSpec, name: string, least = -Infinity): number[] {
  const given = spec.numbers(name);
  if (given.length === 2) return given.toSorted((a, b) => a - b);
  const size = Math.abs(given.at(0) ?? 0);
  return [Math.max(-size, least), size];
}

const valueRange = (spec: LayerSpec): number[] =>
  spec.has('value_range') ? rangeOf(spec, 'value_range') : [0, 255];

function clipped(x: tf.Tensor, spec: LayerSpec): tf.Tensor {
  const [low, high] = valueRange(spec);
  return tf.clipByValue(x, low, high);
}

/** Whether each picture is changed. The chance is itself drawn from `chances`. */
const chosen = (pictures: tf.Tensor, chances: readonly number[]): tf.Tensor =>
  tf.less(draw(pictures), draw(pictures, chances));

const sometimes = (pictures: tf.Tensor, chances: readonly number[], changed: tf.Tensor): tf.Tensor =>
  choose(overChannels(chosen(pictures, chances)), changed, pictures);

/** The rows as [1, height, 1], and the columns as [1, 1, width]. */
const gridOf = ([height, width]: Shape): tf.Tensor[] => [
  tf.reshape(tf.range(0, height), [1, height, 1]),
  tf.reshape(tf.range(0, width), [1, 1, width]),
];

const sidesOf = (pictures: tf.Tensor): number[] => pictures.shape.slice(1, 3);
const centreOf = (pictures: tf.Tensor): number[] => sidesOf(pictures).map((length) => (length - 1) / 2);

function warping(warp: Warp): LayerMaker {
  return augmenting((pictures, spec) => {
    const [rows, columns] = gridOf(sidesOf(pictures));
    const [ys, xs] = warp(rows, columns, pictures, spec);
    return sampleAt(pictures, ys, xs, {
      nearest: spec.text('interpolation', 'bilinear') === 'nearest',
      beyond: spec.text('fill_mode', 'reflect'),
      fill: spec.number('fill_value', 0),
    });
  });
}

const rotation: Warp = (ys, xs, pictures, spec) => {
  const angle = tf.mul(draw(pictures, rangeOf(spec, 'factor')), 2 * Math.PI);
  const cos = tf.cos(angle);
  const sin = tf.sin(angle);
  const [middleY, middleX] = centreOf(pictures);
  const y = tf.sub(ys, middleY);
  const x = tf.sub(xs, middleX);
  return [
    tf.add(tf.add(tf.mul(sin, x), tf.mul(cos, y)), middleY),
    tf.add(tf.sub(tf.mul(cos, x), tf.mul(sin, y)), middleX),
  ];
};

const zoom: Warp = (ys, xs, pictures, spec) => {
  const down = draw(pictures, rangeOf(spec, 'height_factor'));
  const across = spec.has('width_factor') ? draw(pictures, rangeOf(spec, 'width_factor')) : down;
  const [middleY, middleX] = centreOf(pictures);
  return [tf.add(ys, tf.mul(tf.sub(ys, middleY), down)), tf.add(xs, tf.mul(tf.sub(xs, middleX), across))];
};

const translation: Warp = (ys, xs, pictures, spec) => {
  const [height, width] = sidesOf(pictures);
  return [
    tf.sub(ys, tf.mul(draw(pictures, rangeOf(spec, 'height_factor')), height)),
    tf.sub(xs, tf.mul(draw(pictures, rangeOf(spec, 'width_factor')), width)),
  ];
};

const shear: Warp = (ys, xs, pictures, spec) => {
  const sign = choose(chosen(pictures, [0.5, 0.5]), tf.scalar(-1), tf.scalar(1));
  const [down, across] = ['y_factor', 'x_factor'].map((name) =>
    tf.mul(draw(pictures, rangeOf(spec, name)), sign),
  );
  return [tf.add(ys, tf.mul(xs, down)), tf.add(xs, tf.mul(ys, across))];
};

const flip: Augment = (pictures, spec) => {
  const mode = spec.text('mode', 'horizontal_and_vertical');
  const upright = mode.includes('horizontal') ? tf.reverse(pictures, 2) : pictures;
  // As in Keras, one draw decides both flips.
  return sometimes(pictures, [0.5, 0.5], mode.includes('vertical') ? tf.reverse(upright, 1) : upright);
};

/** Keras draws one place for a batch. Each picture gets its own here, so that micro-batches do not matter. */
const crop: Augment = (pictures, spec) => {
  const size = sizeOfLayer(spec);
  const spare = sidesOf(pictures).map((length, side) => length - size[side]);
  if (spare.some((length) => length <= 0)) return cropSmall(pictures, size);
  const [ys, xs] = gridOf(size).map((places, side) =>
    tf.add(places, tf.floor(draw(pictures, [0, spare[side] + 1]))),
  );
  return sampleAt(pictures, ys, xs, { nearest: true, beyond: 'nearest', fill: 0 });
};

const contrast: Augment = (pictures, spec) => {
  const [less, more = less] = spec.numbers('factor');
  const mean = tf.mean(pictures, [1, 2], true);
  const factor = overChannels(draw(pictures, [1 - less, 1 + more]));
  return clipped(tf.add(tf.mul(tf.sub(pictures, mean), factor), mean), spec);
};

const brightness: Augment = (pictures, spec) => {
  const [low, high] = valueRange(spec);
  const shift = tf.mul(draw(pictures, rangeOf(spec, 'factor')), high - low);
  return clipped(tf.add(pictures, overChannels(shift)), spec);
};

const grayscale: Augment = (pictures, spec) => {
  if (pictures.shape[3] === 1) return pictures;
  const chance = spec.number('factor', 0.5);
  return sometimes(pictures, [chance, chance], tf.sum(tf.mul(pictures, [0.2989, 0.587, 0.114]), 3, true));
};

const erasing: Augment = (pictures, spec) => {
  const sides = sidesOf(pictures);
  const [down, across] = gridOf(sides).map((places, side) => {
    const length = tf.mul(tf.sqrt(draw(pictures, rangeOf(spec, 'scale', 0))), sides[side]);
    const start = tf.mul(draw(pictures), tf.sub(sides[side], length));
    return tf.logicalAnd(tf.greaterEqual(places, start), tf.less(places, tf.add(start, length)));
  });
  const erased = tf.logicalAnd(tf.logicalAnd(down, across), chosen(pictures, rangeOf(spec, 'factor', 0)));
  const fill = spec.has('fill_value')
    ? tf.tensor(spec.numbers('fill_value'))
    : tf.mul(tf.randomNormal(pictures.shape), valueRange(spec)[1]);
  return choose(overChannels(erased), clipped(fill, spec), pictures);
};

export const augmentationLayers: LayerMakers = {
  RandomBrightness: augmenting(brightness),
  RandomContrast: augmenting(contrast),
  RandomCrop: (spec, parts) => {
    if (parts.assembly.version.isBefore(3, 8))
      parts.lacks('of a Keras before 3.8, which also crops in prediction', 'use CenterCrop instead of');
    return augmenting(crop)(spec, parts);
  },
  RandomErasing: augmenting(erasing),
  RandomFlip: augmenting(flip),
  RandomGrayscale: augmenting(grayscale),
  RandomInvert: augmenting((pictures, spec) =>
    sometimes(pictures, rangeOf(spec, 'factor', 0), tf.sub(valueRange(spec)[1], pictures)),
  ),
  RandomRotation: warping(rotation),
  RandomShear: warping(shear),
  RandomTranslation: warping(translation),
  RandomZoom: warping(zoom),
};
