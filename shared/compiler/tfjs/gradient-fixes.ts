/** TF.js 4.22 gets these gradients wrong, most of them without an error. */
import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { alongAxis, matMul, pad, sliceAxis, sumFor, type Widths } from '../ops/tensors.ts';

type Gradients = Record<string, () => tf.Tensor>;
type Stock = (dy: tf.Tensor) => Gradients;
type Fix = (dy: tf.Tensor, saved: tf.Tensor[], attributes: never, stock: Stock) => Gradients;

/** Resizing is a matrix on each axis, and resizing the identity gives that matrix. */
const resizing =
  (resize: typeof tf.image.resizeBilinear): Fix =>
  (dy, [{ shape }], { alignCorners, halfPixelCenters }: tf.ResizeBilinearAttrs) => ({
    images: () =>
      [1, 2].reduce((part, axis) => {
        const from = shape[axis];
        const to = dy.shape[axis] ?? 0;
        const lines = tf.reshape<tf.Rank.R4>(tf.eye(from), [from, 1, from, 1]);
        const matrix = tf.reshape(resize(lines, [1, to], alignCorners, halfPixelCenters), [from, to]);
        return alongAxis(part, axis, (rows) => matMul(rows, matrix, true));
      }, dy),
  });

/** The mean is over the taps inside the image, and the stock gradient divides by the whole window. */
const averagePool: Fix = (dy, [{ shape }], attributes: tf.AvgPoolAttrs & tf.AvgPool3DAttrs, stock) => {
  const { filterSize, strides, pad: padding, dimRoundingMode } = attributes;
  const { computePool2DInfo, computePool3DInfo } = tf.backend_util;
  const compute = (shape.length === 4 ? computePool2DInfo : computePool3DInfo) as typeof computePool3DInfo;
  const info = compute(shape as never, filterSize, strides, 1, padding, dimRoundingMode);
  const sides = [
    [info.filterDepth, info.strideDepth, info.padInfo.front],
    [info.filterHeight, info.strideHeight, info.padInfo.top],
    [info.filterWidth, info.strideWidth, info.padInfo.left],
  ].slice(2 - shape.length);
  const scaled = sides.reduce((part, [size, stride, before], side) => {
    const factors = range(dy.shape[side + 1] ?? 0).map((position) => {
      const start = position * stride - before;
      return size / Math.max(1, Math.min(start + size, shape[side + 1]) - Math.max(start, 0));
    });
    if (factors.every((factor) => factor === 1)) return part;
    return tf.mul(part, tf.tensor(factors, shape.map(() => 1).with(side + 1, factors.length)));
  }, dy);
  return stock(scaled);
};

/** Each border's gradient goes back to the places that it mirrors. */
const mirrorPad: Fix = (dy, [{ shape }], { paddings, mode }: tf.MirrorPadAttrs) => ({
  x: () =>
    paddings.reduce((whole, [before, after], axis) => {
      const length = shape[axis];
      const edge = mode === 'reflect' ? 1 : 0;
      const borders = [
        { start: 0, width: before, home: edge },
        { start: before + length, width: after, home: length - edge - after },
      ];
      return borders
        .filter(({ width }) => width > 0)
        .reduce(
          (sum, { start, width, home }) => {
            const widths: Widths = shape.map((_, at) =>
              at === axis ? [home, length - home - width] : [0, 0],
            );
            return tf.add(sum, pad(tf.reverse(sliceAxis(whole, axis, start, width), axis), widths));
          },
          sliceAxis(whole, axis, before, length),
        );
    }, dy),
});

/** The stock gradient keeps the shape of the result. */
const broadcasting: Fix = (dy, [a, b], _, stock) => {
  const gradients = stock(dy);
  return { a: () => sumFor(gradients.a(), a), b: () => sumFor(gradients.b(), b) };
};

const FIXES: Record<string, Fix> = {
  AvgPool: averagePool,
  AvgPool3D: averagePool,
  BatchMatMul: broadcasting,
  Cumsum: (dy, _, { axis, exclusive, reverse }: tf.CumsumAttrs) => ({
    x: () => tf.cumsum(dy, axis, exclusive, !reverse),
  }),
  Maximum: broadcasting,
  Minimum: broadcasting,
  MirrorPad: mirrorPad,
  ResizeBilinear: resizing(tf.image.resizeBilinear),
  ResizeNearestNeighbor: resizing(tf.image.resizeNearestNeighbor),
  SquaredDifference: broadcasting,
};

/** Other backends keep TF.js's gradients: their kernels have other faults, or none. */
export function fixGradientsOn(backendNames: readonly string[]): void {
  for (const [op, fix] of Object.entries(FIXES)) {
    const config = tf.getGradient(op);
    tf.registerGradient({
      ...config,
      gradFunc: (dy, saved, attributes) => {
        const stock: Stock = (given) => config.gradFunc(given, saved, attributes);
        if (!backendNames.includes(tf.getBackend())) return stock(dy as tf.Tensor);
        return fix(dy as tf.Tensor, saved, attributes as never, stock);
      },
    });
  }
}
