import * as tf from '@tensorflow/tfjs';
import type { LossName } from './loss-names.ts';

/** One loss for each row. `target` holds a class's index or a value for each row. */
export type Loss = (outputs: tf.Tensor[], target: tf.Tensor) => tf.Tensor;

const errorOf = ([output]: tf.Tensor[], target: tf.Tensor): tf.Tensor =>
  tf.sub(tf.reshape(output, target.shape), target);

export const LOSSES: Record<LossName, Loss> = {
  /** From logits. TF.js's own takes probabilities and clips them, which loses the gradient. */
  'cross-entropy': ([logits], target) => {
    const chosen = tf.oneHot(tf.cast(target, 'int32'), logits.shape[1] ?? 0, 1, 0, 'float32');
    return tf.neg(tf.sum(tf.mul(chosen, tf.logSoftmax(logits)), 1));
  },
  mse: (outputs, target) => tf.square(errorOf(outputs, target)),
  l1: (outputs, target) => tf.abs(errorOf(outputs, target)),
  huber: (outputs, target) => {
    const size = tf.abs(errorOf(outputs, target));
    const inner = tf.minimum(size, 1);
    return tf.mul(inner, tf.sub(size, tf.mul(inner, 0.5)));
  },
};
