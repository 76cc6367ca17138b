import * as tf from '@tensorflow/tfjs';
import { InputError } from '../errors.ts';
import { Criterion, labelLike, rowMeans, type Judged, type Reading } from './criterion.ts';
import { valueOf } from './model.ts';

abstract class ErrorCriterion extends Criterion {
  /** @internal */
  override readonly reading = 'probabilities';

  /** @internal */
  losses({ outputs: [output], labels: [label], classes }: Judged): tf.Tensor {
    const value = valueOf(output);
    return rowMeans(this.penalty(tf.sub(value, labelLike(value, label, classes))));
  }

  /** @internal */
  protected abstract penalty(error: tf.Tensor): tf.Tensor;
}

export class MSECriterion extends ErrorCriterion {
  /** @internal */
  readonly name = 'mse';

  /** @internal */
  protected penalty(error: tf.Tensor): tf.Tensor {
    return tf.square(error);
  }
}

/** The mean absolute error, or L1 loss. */
export class AbsCriterion extends ErrorCriterion {
  /** @internal */
  readonly name = 'l1';

  /** @internal TF.js's own `abs` has the slope -1 at zero, where PyTorch's has none. */
  protected penalty(error: tf.Tensor): tf.Tensor {
    return tf.add(tf.relu(error), tf.relu(tf.neg(error)));
  }
}

export class HuberCriterion extends ErrorCriterion {
  /** @internal */
  readonly name = 'huber';

  constructor(private readonly delta = 1) {
    super();
    if (!(delta > 0)) throw new InputError(`HuberCriterion got the delta ${delta}; give a number above 0.`);
  }

  /** @internal */
  protected penalty(error: tf.Tensor): tf.Tensor {
    const size = tf.abs(error);
    const inner = tf.minimum(size, this.delta);
    return tf.mul(inner, tf.sub(size, tf.mul(inner, 0.5)));
  }
}

/** A single logit stands for the second of two classes. */
export function asClassScores(scores: tf.Tensor): tf.Tensor {
  const [rows] = scores.shape;
  return scores.size === rows
    ? tf.pad(tf.reshape(scores, [rows, 1]), [
        [0, 0],
        [1, 0],
      ])
    : scores;
}

const pickLoss = (logProbabilities: tf.Tensor, wanted: tf.Tensor): tf.Tensor =>
  rowMeans(tf.neg(tf.sum(tf.mul(wanted, logProbabilities), -1)));

/** From logits, with the classes along the last axis. The label is an index from 0, or a probability for each class. */
export class CrossEntropyCriterion extends Criterion {
  /** @internal */
  readonly name = 'cross-entropy';
  /** @internal */
  override readonly takesIndex = true;

  constructor(private readonly options: { readonly labelSmoothing?: number } = {}) {
    super();
  }

  /** @internal TF.js's own takes probabilities and clips them, which loses the gradient. */
  losses({ outputs: [{ raw }], labels: [label] }: Judged): tf.Tensor {
    const [logits, { labelSmoothing = 0 }] = [asClassScores(raw), this.options];
    const wanted = labelLike(logits, label, true);
    const smooth = tf.add(tf.mul(wanted, 1 - labelSmoothing), labelSmoothing / logits.shape[logits.rank - 1]);
    return pickLoss(tf.logSoftmax(logits), labelSmoothing > 0 ? smooth : wanted);
  }
}

/** From log-probabilities. A model that ends in a softmax is understood too. */
export class ClassNLLCriterion extends Criterion {
  /** @internal */
  readonly name = 'nll';
  /** @internal */
  override readonly takesIndex = true;

  /** @internal */
  losses({ outputs: [{ raw, squash }], labels: [label] }: Judged): tf.Tensor {
    const scores = squash ? tf.logSoftmax(asClassScores(raw)) : raw;
    return pickLoss(scores, labelLike(scores, label, true));
  }
}

/** Binary cross-entropy, from probabilities unless `fromLogits` is set. */
export class BCECriterion extends Criterion {
  /** @internal */
  readonly name = 'binary-cross-entropy';
  /** @internal */
  override readonly reading: Reading;

  constructor({ fromLogits = false } = {}) {
    super();
    this.reading = fromLogits ? 'binary logits' : 'probabilities';
  }

  /** @internal */
  losses({ outputs: [output], labels: [label], classes }: Judged): tf.Tensor {
    const { raw, squash } = output;
    const wanted = labelLike(raw, label, classes);
    if (squash === 'sigmoid' || (!squash && this.reading === 'binary logits'))
      return rowMeans(tf.sub(tf.softplus(raw), tf.mul(raw, wanted)));
    const likelihood = (share: tf.Tensor, probability: tf.Tensor): tf.Tensor =>
      tf.mul(share, tf.log(tf.maximum(probability, 1e-30)));
    const value = valueOf(output);
    return rowMeans(
      tf.neg(tf.add(likelihood(wanted, value), likelihood(tf.sub(1, wanted), tf.sub(1, value)))),
    );
  }
}
