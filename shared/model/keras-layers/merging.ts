import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { choose, expand, floats, matMul, truthOf } from '../../compiler/ops/tensors.ts';
import type { Flow, LayerMaker, LayerMakers } from './layer.ts';
import { unitLength } from './normalising.ts';
import type { KerasVersion } from './version.ts';

type Combine = (a: tf.Tensor, b: tf.Tensor) => tf.Tensor;
type Merge = (inputs: readonly Flow[]) => tf.Tensor;

/** In Keras 3 a step counts if it does in any input, or an input has no mask. In Keras 2 it must count in all. */
function mergedMask(inputs: readonly Flow[], version: KerasVersion): tf.Tensor | undefined {
  const masks = inputs.flatMap(({ mask }) => mask ?? []);
  if (masks.length === 0) return undefined;
  if (version.isKeras2) return masks.reduce((a, b) => tf.logicalAnd(a, b));
  return masks.length === inputs.length ? masks.reduce((a, b) => tf.logicalOr(a, b)) : undefined;
}

/** An input of fewer axes gains them after the batch, not before it as in NumPy. */
function merging(merge: Merge): LayerMaker {
  return (_, { assembly: { version } }) =>
    (inputs) => {
      const rank = Math.max(...inputs.map(({ tensor }) => tensor.rank));
      const aligned = inputs.map(({ tensor, mask, constant }): Flow => {
        if (constant || tensor.rank === rank) return { tensor, mask: version.isKeras2 ? undefined : mask };
        const ones = range(rank - tensor.rank).map(() => 1);
        return { tensor: tf.reshape(tensor, tensor.shape.toSpliced(1, 0, ...ones)) };
      });
      return [{ tensor: merge(aligned), mask: mergedMask(inputs, version) }];
    };
}

const folded = (inputs: readonly Flow[], combine: Combine): tf.Tensor =>
  inputs.map(({ tensor }) => tensor).reduce((a, b) => combine(a, b));

/** `other` stands in for the steps that do not count. */
const masked = ({ tensor, mask }: Flow, other: tf.Tensor): tf.Tensor =>
  mask ? choose(tf.expandDims(mask, -1), tensor, other) : tensor;

const eitherMask = (a: Flow, b: Flow): tf.Tensor | undefined =>
  a.mask && b.mask && tf.logicalOr(a.mask, b.mask);

/** A step that counts in no input gives zero. */
const product: Merge = (inputs) => {
  const one = tf.scalar(1);
  const whole = inputs.reduce((a, b) => ({
    tensor: tf.mul(masked(a, one), masked(b, one)),
    mask: eitherMask(a, b),
  }));
  return masked(whole, tf.scalar(0));
};

const extreme =
  (combine: Combine): Merge =>
  (inputs) =>
    inputs.reduce((a, b) => {
      const second = masked(b, a.tensor);
      return { tensor: combine(masked(a, second), second), mask: eitherMask(a, b) };
    }).tensor;

const concatenate: LayerMaker =
  (spec, { assembly: { version } }) =>
  (inputs) => {
    const tensors = inputs.map(({ tensor }) => tensor);
    const { rank } = tensors[0];
    const axis = (spec.number('axis', -1) + rank) % rank;
    const tensor = tf.concat(tensors, axis);
    if (inputs.every(({ mask }) => !mask)) return [{ tensor }];
    const join = version.isKeras2 ? tf.min : tf.max;
    const masks = inputs.map(({ tensor: { shape }, mask }) => {
      if (mask?.rank === rank) return join(floats(mask), -1, true);
      const steps = shape.with(-1, 1);
      return mask ? expand(tf.expandDims(floats(mask), -1), steps) : tf.ones(steps);
    });
    return [{ tensor, mask: truthOf(join(tf.concat(masks, axis), -1)) }];
  };

const dot: LayerMaker = (spec) => (inputs) => {
  const [left, right] = inputs.map(({ tensor }, side) => {
    const axes = spec.axes('axes', tensor.rank);
    const axis = axes.at(side) ?? axes[0];
    const x = spec.flag('normalize') ? unitLength(tensor, [axis], 1e-7) : tensor;
    const others = range(x.rank - 1, 1).filter((each) => each !== axis);
    const matrices = tf.reshape(tf.transpose(x, [0, ...others, axis]), [x.shape[0], -1, x.shape[axis]]);
    return { matrices, lengths: others.map((each) => x.shape[each]) };
  });
  const products = matMul(left.matrices, right.matrices, true);
  const lengths = [...left.lengths, ...right.lengths];
  return [{ tensor: tf.reshape(products, [products.shape[0], ...(lengths.length > 0 ? lengths : [1])]) }];
};

export const mergingLayers: LayerMakers = {
  Add: merging((inputs) => folded(inputs, tf.add)),
  Average: merging((inputs) => tf.div(folded(inputs, tf.add), inputs.length)),
  Concatenate: concatenate,
  Dot: dot,
  Maximum: merging(extreme(tf.maximum)),
  Minimum: merging(extreme(tf.minimum)),
  Multiply: merging(product),
  Subtract: merging((inputs) => folded(inputs, tf.sub)),
};
