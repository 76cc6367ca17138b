/** Resizing and warping of [batch, height, width, channels], from ops that compile and have gradients. */
import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { detach, floats, take, takePlaces } from './tensors.ts';

const sinc = (x: number): number => (x === 0 ? 1 : Math.sin(Math.PI * x) / (Math.PI * x));

/** The weight of a pixel by its distance, which is less than `radius`. */
const FILTERS = {
  bilinear: { radius: 1, weigh: (distance: number): number => 1 - distance },
  lanczos3: { radius: 3, weigh: (distance: number): number => sinc(distance) * sinc(distance / 3) },
  lanczos5: { radius: 5, weigh: (distance: number): number => sinc(distance) * sinc(distance / 5) },
};

export interface Resampling {
  readonly interpolation: 'nearest' | keyof typeof FILTERS;
  /** Widens the filter when shrinking. Off by default. */
  readonly antialias?: boolean;
}

export const isInterpolation = (name: string): name is Resampling['interpolation'] =>
  name === 'nearest' || Object.hasOwn(FILTERS, name);

/** Pixels have their centres at half steps, and taps beyond the edge are left out. */
export function resizeAxis(
  x: tf.Tensor,
  axis: number,
  length: number,
  { interpolation, antialias }: Resampling,
): tf.Tensor {
  const from = x.shape[axis];
  if (from === length) return x;
  const centres = range(length).map((at) => ((at + 0.5) * from) / length);
  if (interpolation === 'nearest') return takePlaces(x, centres.map(Math.floor), axis);
  const { radius, weigh } = FILTERS[interpolation];
  const stretch = antialias ? Math.max(1, from / length) : 1;
  const count = Math.ceil(2 * radius * stretch);
  const taps = centres.map((centre) => {
    const places = range(count, Math.floor(centre + 0.5 - radius * stretch));
    const weights = places.map((place) => {
      const distance = Math.abs(place + 0.5 - centre) / stretch;
      return place >= 0 && place < from && distance < radius ? weigh(distance) : 0;
    });
    const total = weights.reduce((a, b) => a + b);
    return {
      places: places.map((place) => Math.min(Math.max(place, 0), from - 1)),
      weights: weights.map((weight) => weight / total),
    };
  });
  const shape = x.shape.map(() => 1).with(axis, length);
  const terms = range(count).map((tap) => {
    const pixels = takePlaces(
      x,
      taps.map(({ places }) => places[tap]),
      axis,
    );
    return tf.mul(
      pixels,
      tf.tensor(
        taps.map(({ weights }) => weights[tap]),
        shape,
      ),
    );
  });
  return terms.reduce((a, b) => tf.add(a, b));
}

export interface Sampling {
  readonly nearest: boolean;
  /** What lies beyond the edge: `reflect`, `wrap`, `nearest`, or `constant`, which is `fill`. */
  readonly beyond: string;
  readonly fill: number;
}

/** For whole numbers. The half keeps a quotient that is rounded down from falling short. */
const modulo = (x: tf.Tensor, period: number): tf.Tensor =>
  tf.sub(x, tf.mul(tf.floor(tf.div(tf.add(x, 0.5), period)), period));

function placeInside(place: tf.Tensor, length: number, beyond: string): tf.Tensor {
  if (beyond === 'wrap') return modulo(place, length);
  if (beyond !== 'reflect') return tf.clipByValue(place, 0, length - 1);
  const turned = modulo(place, 2 * length);
  return tf.minimum(turned, tf.sub(2 * length - 1, turned));
}

interface Tap {
  readonly place: tf.Tensor;
  readonly weight: tf.Tensor;
}

function tapsAt(coordinate: tf.Tensor, length: number, { nearest, beyond }: Sampling): Tap[] {
  const first = nearest ? tf.round(coordinate) : tf.floor(coordinate);
  const past = tf.sub(coordinate, first);
  const taps: Tap[] = nearest
    ? [{ place: first, weight: tf.scalar(1) }]
    : [
        { place: first, weight: tf.sub(1, past) },
        { place: tf.add(first, 1), weight: past },
      ];
  return taps.map(({ place, weight }) => {
    const inside = placeInside(place, length, beyond);
    return {
      place: inside,
      weight: beyond === 'constant' ? tf.mul(weight, floats(tf.equal(place, inside))) : weight,
    };
  });
}

/** Reads each picture at `ys` and `xs`, which broadcast to [batch, new height, new width]. */
export function sampleAt(pictures: tf.Tensor, ys: tf.Tensor, xs: tf.Tensor, sampling: Sampling): tf.Tensor {
  const [rows, height, width, channels] = pictures.shape as number[];
  const fill = sampling.beyond === 'constant' ? sampling.fill : 0;
  // Taps outside have no weight, so the fill is taken off before and put back after.
  const pixels = tf.reshape(tf.sub(pictures, fill), [-1, channels]);
  const starts = tf.tensor(
    range(rows).map((row) => row * height * width),
    [rows, 1, 1],
    'int32',
  );
  const columns = tapsAt(detach(xs), width, sampling);
  const terms = tapsAt(detach(ys), height, sampling).flatMap((line) =>
    columns.map((column) => {
      const places = tf.add(starts, tf.cast(tf.add(tf.mul(line.place, width), column.place), 'int32'));
      return tf.mul(take(pixels, places, 0), tf.expandDims(tf.mul(line.weight, column.weight), -1));
    }),
  );
  return tf.add(
    terms.reduce((a, b) => tf.add(a, b)),
    fill,
  );
}
