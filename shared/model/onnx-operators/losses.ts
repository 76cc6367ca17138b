import * as tf from '@tensorflow/tfjs';
import { choose, floats } from '../../compiler/ops/tensors.ts';
import { channelsLast, Value } from '../onnx-graph/value.ts';
import { integers, type Call, type Operators } from './call.ts';
import { countingAlong } from './indexing.ts';

/** `scores` are log-probabilities, with the classes last. */
function likelihoodLoss(scores: tf.Tensor, call: Call): tf.Tensor {
  const labels = tf.expandDims(call.input(1).tensor, -1);
  const given = call.optional(2)?.tensor;
  const matches = tf.equal(labels, countingAlong(0, scores.shape[scores.rank - 1], 1));
  const ignored = call.numbers('ignore_index');
  const chosen = ignored ? tf.logicalAnd(matches, tf.notEqual(labels, integers(ignored))) : matches;
  const weights = given ? tf.mul(floats(chosen), given) : floats(chosen);
  // A class that is ruled out has the score minus infinity, which a product with zero would turn into NaN.
  const losses = tf.neg(tf.sum(tf.mul(choose(chosen, scores, tf.scalar(0)), weights), -1));
  const mode = call.text('reduction', 'mean');
  if (mode === 'none') return losses;
  return mode === 'sum' ? tf.sum(losses) : tf.div(tf.sum(losses), tf.sum(weights));
}

export const lossOperators: Operators = {
  NegativeLogLikelihoodLoss: (call) => likelihoodLoss(call.input().in(channelsLast(call.input().rank)), call),
  SoftmaxCrossEntropyLoss: (call) => {
    const order = channelsLast(call.input().rank);
    const scores = tf.logSoftmax(call.input().in(order));
    return [likelihoodLoss(scores, call), new Value(scores, order)];
  },
};
