import * as tf from '@tensorflow/tfjs';
import { sumFor } from './tensors.ts';

/** Both must broadcast against the input. */
export interface Affine {
  readonly scale?: tf.Tensor;
  readonly shift?: tf.Tensor;
}

export interface Moments {
  readonly mean: tf.Tensor;
  /** Without Bessel's correction. */
  readonly variance: tf.Tensor;
}

export function applyAffine(x: tf.Tensor, { scale, shift }: Affine): tf.Tensor {
  const scaled = scale ? tf.mul(x, scale) : x;
  return shift ? tf.add(scaled, shift) : scaled;
}

/** The reduced axes stay, with length 1. */
export function momentsOf(x: tf.Tensor, axes: readonly number[]): Moments {
  const mean = tf.mean(x, [...axes], true);
  return { mean, variance: tf.mean(tf.square(tf.sub(x, mean)), [...axes], true) };
}

export function normaliseBy(
  x: tf.Tensor,
  { mean, variance }: Moments,
  epsilon: number,
  { scale, shift }: Affine,
): tf.Tensor {
  const factor = applyAffine(tf.rsqrt(tf.add(variance, epsilon)), { scale });
  return applyAffine(tf.sub(x, mean), { scale: factor, shift });
}

/**
 * Normalises `x` by its own moments. The closed form of the gradient takes two sums, where autodiff
 * would take several passes and keep the normalised tensor in memory.
 */
export function normalise(
  x: tf.Tensor,
  axes: readonly number[],
  epsilon: number,
  affine: Affine,
  moments = momentsOf(x, axes),
): tf.Tensor {
  const inverse = tf.rsqrt(tf.add(moments.variance, epsilon));
  const { scale = tf.scalar(1), shift = tf.scalar(0) } = affine;
  // In batch norm one scale serves all that is averaged, so its gradient is one of the two sums.
  const outside = [scale, shift].every(({ shape, rank }) =>
    axes.every((axis) => (shape[axis - x.rank + rank] ?? 1) === 1),
  );
  const count = x.size / inverse.size;
  const gradFunc = (dy: tf.Tensor, [input, mean, by, gain, offset]: tf.Tensor[]): tf.Tensor[] => {
    // Each use has its own copy of the formula, so that it fuses and is never stored.
    const unit = (): tf.Tensor => tf.mul(tf.sub(input, mean), by);
    const inner = (): tf.Tensor => (outside ? dy : tf.mul(dy, gain));
    const [level, slope] = [inner(), tf.mul(inner(), unit())].map((terms) => tf.sum(terms, [...axes], true));
    const centred = tf.sub(
      tf.sub(inner(), tf.mul(level, 1 / count)),
      tf.mul(unit(), tf.mul(slope, 1 / count)),
    );
    return outside
      ? [tf.mul(centred, tf.mul(by, gain)), sumFor(slope, gain), sumFor(level, offset)]
      : [tf.mul(centred, by), sumFor(tf.mul(dy, unit()), gain), sumFor(dy, offset)];
  };
  return tf.customGrad((...given) => {
    (given[3] as tf.GradSaveFunc)([x, moments.mean, inverse, scale, shift]);
    const centred = tf.sub(x, moments.mean);
    const scaled = outside
      ? tf.mul(centred, tf.mul(inverse, scale))
      : tf.mul(tf.mul(centred, inverse), scale);
    return { value: tf.add(scaled, shift), gradFunc };
  })(x, scale, shift);
}

/**
 * Whether a batch norm sees more than one value of each channel. One value has no variance and
 * normalises to 0, so such a batch is normalised by the running statistics, and leaves them alone.
 */
export function hasSpread(x: tf.Tensor, channels: number): boolean {
  return x.size > channels;
}

/** A running statistic that keeps the share `momentum` of its value. */
export function blend(running: tf.Tensor, seen: tf.Tensor, momentum: number): tf.Tensor {
  return tf.add(tf.mul(running, momentum), tf.mul(tf.reshape(seen, running.shape), 1 - momentum));
}
