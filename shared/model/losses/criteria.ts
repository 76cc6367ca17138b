import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import {
  AMOUNT,
  BOOLEAN,
  checkOptions,
  either,
  numberThat,
  oneOf,
  option,
  POSITIVE,
  PROBABILITY,
  warnOnConsole,
  type OptionTable,
} from '../../base/options.ts';
import { valueOf, type Output } from '../network/model.ts';
import { Criterion, labelLike, rowMeans, type Divisor, type LossBatch, type Reading } from './criterion.ts';

/** A factor for each class or output: a list, a typed array or a tensor. */
export type Factors = readonly number[] | Float32Array | Float64Array | tf.Tensor;

/** The options that every criterion takes, but for `ParallelCriterion`. */
export interface CriterionOptions {
  /** Whether a batch's loss is the `mean` of its elements' losses, as it is by default, or their `sum`. */
  readonly reduction?: 'mean' | 'sum';
}

/** The options of {@link HuberCriterion}. */
export interface HuberOptions extends CriterionOptions {
  /** The error at which the loss turns from a parabola into a line. 1 by default. */
  readonly delta?: number;
}

/** The options of {@link ClassNLLCriterion}. */
export interface ClassOptions extends CriterionOptions {
  /** A factor for each class, in the order of the outputs. The mean is then weighted by it. None by default. */
  readonly weight?: Factors;
  /** A label that adds nothing to the loss, and does not count in its mean. None by default. */
  readonly ignoreIndex?: number;
}

/** The options of {@link CrossEntropyCriterion}. */
export interface CrossEntropyOptions extends ClassOptions {
  /** The share of each label that is spread over all classes. 0 by default. */
  readonly labelSmoothing?: number;
}

/** The options of {@link BCECriterion}. */
export interface BCEOptions extends CriterionOptions {
  /** Whether the outputs are logits, as for PyTorch's `BCEWithLogitsLoss`. False by default. */
  readonly fromLogits?: boolean;
  /** Multiplies the loss of each output. One number serves all. 1 by default. */
  readonly weight?: Factors | number;
  /** Multiplies the loss of each output's positive labels. One number serves all. 1 by default. */
  readonly posWeight?: Factors | number;
}

function factorsOf(given: Factors | number): number[] {
  if (typeof given === 'number') return [given];
  return Array.from<number>(given instanceof tf.Tensor ? given.dataSync() : given);
}

const FACTORS = option('a list of numbers of at least 0', (given) => {
  const isList = Array.isArray(given) || ArrayBuffer.isView(given) || given instanceof tf.Tensor;
  const factors = isList ? factorsOf(given as Factors) : [];
  return factors.length > 0 && factors.every(AMOUNT.accepts);
});

const CRITERION_OPTIONS: OptionTable<CriterionOptions> = {
  reduction: { ...oneOf(['mean', 'sum']), wanted: 'mean or sum, since a step needs one number' },
};

const HUBER_OPTIONS: OptionTable<HuberOptions> = { ...CRITERION_OPTIONS, delta: POSITIVE };

const CLASS_OPTIONS: OptionTable<ClassOptions> = {
  ...CRITERION_OPTIONS,
  weight: FACTORS,
  ignoreIndex: numberThat('a whole number', Number.isSafeInteger),
};

const CROSS_ENTROPY_OPTIONS: OptionTable<CrossEntropyOptions> = {
  ...CLASS_OPTIONS,
  labelSmoothing: PROBABILITY,
};

const BCE_OPTIONS: OptionTable<BCEOptions> = {
  ...CRITERION_OPTIONS,
  fromLogits: BOOLEAN,
  weight: either(FACTORS, AMOUNT),
  posWeight: either(FACTORS, AMOUNT),
};

/** `factors` as a tensor along the last axis of `values`. */
function alongOutputs(name: string, factors: readonly number[], values: tf.Tensor): tf.Tensor {
  const outputs = values.rank > 1 ? values.shape[values.rank - 1] : 1;
  if (factors.length === outputs) return tf.tensor1d([...factors]);
  throw new InputError(
    `The criterion's ${name} has ${factors.length} numbers, and the model has ${outputs} classes or outputs; give one for each.`,
  );
}

/** A criterion with PyTorch's `reduction`. */
abstract class ReducedCriterion extends Criterion {
  private readonly sums: boolean;

  /** @internal */
  protected constructor(options: CriterionOptions, table: OptionTable<CriterionOptions>, owner: string) {
    super();
    checkOptions(options, table, owner, warnOnConsole);
    this.sums = options.reduction === 'sum';
  }

  /** @internal */
  override divisor(): Divisor | undefined {
    return this.sums ? 'none' : undefined;
  }

  /** @internal Validation reports the mean, which does not depend on the size of a batch. */
  protected ofEachRow(losses: tf.Tensor, { training }: LossBatch): tf.Tensor {
    const means = rowMeans(losses);
    return this.sums && training ? tf.mul(means, losses.size / means.size) : means;
  }
}

abstract class ErrorCriterion extends ReducedCriterion {
  /** @internal */
  override readonly reading = 'probabilities';

  /** @internal */
  losses(batch: LossBatch): tf.Tensor {
    const value = valueOf(batch.outputs[0]);
    const error = tf.sub(value, labelLike(value, batch.labels[0], batch.classes));
    return this.ofEachRow(this.penalty(error), batch);
  }

  /** @internal */
  protected abstract penalty(error: tf.Tensor): tf.Tensor;
}

/** The mean squared error. */
export class MSECriterion extends ErrorCriterion {
  /** @internal */
  readonly name = 'mse';

  constructor(options: CriterionOptions = {}) {
    super(options, CRITERION_OPTIONS, 'MSECriterion');
  }

  /** @internal */
  protected penalty(error: tf.Tensor): tf.Tensor {
    return tf.square(error);
  }
}

/** The mean absolute error, or L1 loss. */
export class AbsCriterion extends ErrorCriterion {
  /** @internal */
  readonly name = 'l1';

  constructor(options: CriterionOptions = {}) {
    super(options, CRITERION_OPTIONS, 'AbsCriterion');
  }

  /** @internal TF.js's own `abs` has the slope -1 at zero, where PyTorch's has none. */
  protected penalty(error: tf.Tensor): tf.Tensor {
    return tf.add(tf.relu(error), tf.relu(tf.neg(error)));
  }
}

/** Squared for small errors, and absolute for large ones. A number stands for `delta`. */
export class HuberCriterion extends ErrorCriterion {
  /** @internal */
  readonly name = 'huber';
  private readonly delta: number;

  constructor(given: number | HuberOptions = {}) {
    const options = typeof given === 'number' ? { delta: given } : given;
    super(options, HUBER_OPTIONS, 'HuberCriterion');
    this.delta = options.delta ?? 1;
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

/** A loss of log-probabilities, with the classes along the last axis. */
abstract class ClassCriterion extends ReducedCriterion {
  /** @internal */
  override readonly takesIndex = true;
  /** @internal */
  override readonly ignoreIndex?: number;
  private readonly weight?: readonly number[];
  private readonly smoothing: number;

  /** @internal */
  protected constructor(options: ClassOptions, table: OptionTable<ClassOptions>, owner: string) {
    super(options, table, owner);
    this.ignoreIndex = options.ignoreIndex ?? undefined;
    this.weight = options.weight ? factorsOf(options.weight) : undefined;
    const smoothing = 'labelSmoothing' in table ? (options as CrossEntropyOptions).labelSmoothing : 0;
    this.smoothing = smoothing ?? 0;
  }

  /** @internal */
  override divisor(labels?: 'classes' | 'indices' | 'values'): Divisor | undefined {
    // A classifier has left its ignored rows out, and its labels are places among its classes.
    const ignored = labels === 'classes' ? undefined : this.ignoreIndex;
    const { weight } = this;
    if (super.divisor() || labels === 'values' || (!weight && ignored === undefined)) return super.divisor();
    return (label) => (label === ignored ? 0 : (weight?.[label] ?? 1));
  }

  /** @internal */
  losses(batch: LossBatch): tf.Tensor {
    const { smoothing, weight, ignoreIndex } = this;
    const [label] = batch.labels;
    const scores = this.logProbabilities(batch.outputs[0]);
    let wanted = labelLike(scores, label, true);
    if (smoothing > 0)
      wanted = tf.add(tf.mul(wanted, 1 - smoothing), smoothing / scores.shape[scores.rank - 1]);
    if (weight && batch.training) wanted = tf.mul(wanted, alongOutputs('weight', weight, scores));
    const losses = tf.neg(tf.sum(tf.mul(wanted, scores), -1));
    if (ignoreIndex === undefined || batch.classes || label.size === scores.size)
      return this.ofEachRow(losses, batch);
    const counted = tf.cast(tf.notEqual(tf.reshape(label, losses.shape), ignoreIndex), 'float32');
    const ofRows = this.ofEachRow(tf.mul(losses, counted), batch);
    // A step divides by the count of its whole batch. Validation has only the row's own.
    return batch.training ? ofRows : tf.div(ofRows, tf.maximum(rowMeans(counted), 1e-12));
  }

  /** @internal */
  protected abstract logProbabilities(output: Output): tf.Tensor;
}

/** From logits, with the classes along the last axis. The label is an index from 0, or a probability for each class. */
export class CrossEntropyCriterion extends ClassCriterion {
  /** @internal */
  readonly name = 'cross-entropy';

  constructor(options: CrossEntropyOptions = {}) {
    super(options, CROSS_ENTROPY_OPTIONS, 'CrossEntropyCriterion');
  }

  /** @internal TF.js's own loss takes probabilities and clips them, which loses the gradient. */
  protected logProbabilities({ raw }: Output): tf.Tensor {
    return tf.logSoftmax(asClassScores(raw));
  }
}

/** How far an output may stray from what it should be, by rounding or by a small constant inside a logarithm. */
const SLACK = 0.01;

const largest = (values: tf.Tensor): number => tf.max(values).dataSync()[0];

/** From log-probabilities. A model that ends in a softmax is understood too. */
export class ClassNLLCriterion extends ClassCriterion {
  /** @internal */
  readonly name = 'nll';

  constructor(options: ClassOptions = {}) {
    super(options, CLASS_OPTIONS, 'ClassNLLCriterion');
  }

  /** @internal */
  override doubt([{ raw, outputActivation }]: readonly Output[]): string | undefined {
    if (outputActivation || !(largest(tf.abs(tf.logSumExp(raw, -1))) > SLACK)) return undefined;
    return "ClassNLLCriterion takes log-probabilities, and the model's outputs are not: the loss can fall without end. For raw logits use CrossEntropyCriterion, or end the model in logSoftmax.";
  }

  /** @internal */
  protected logProbabilities({ raw, outputActivation }: Output): tf.Tensor {
    return outputActivation ? tf.logSoftmax(asClassScores(raw)) : raw;
  }
}

/** Binary cross-entropy, from probabilities unless `fromLogits` is set. */
export class BCECriterion extends ReducedCriterion {
  /** @internal */
  readonly name = 'binary-cross-entropy';
  /** @internal */
  override readonly reading: Reading;
  private readonly factors: Partial<Record<'weight' | 'posWeight', number[]>> = {};

  constructor(options: BCEOptions = {}) {
    super(options, BCE_OPTIONS, 'BCECriterion');
    this.reading = options.fromLogits ? 'binary logits' : 'probabilities';
    for (const name of ['weight', 'posWeight'] as const) {
      const given = options[name] ?? undefined;
      if (given !== undefined) this.factors[name] = factorsOf(given);
    }
  }

  /** @internal */
  override doubt([{ raw, outputActivation }]: readonly Output[]): string | undefined {
    if (outputActivation || this.reading === 'binary logits') return undefined;
    if (!(largest(tf.abs(tf.sub(raw, 0.5))) > 0.5 + SLACK)) return undefined;
    return "BCECriterion takes probabilities, and the model's outputs lie outside 0 to 1. For raw logits give it { fromLogits: true }, or end the model in sigmoid.";
  }

  /** @internal */
  losses(batch: LossBatch): tf.Tensor {
    const [output] = batch.outputs;
    const wanted = labelLike(output.raw, batch.labels[0], batch.classes);
    return this.ofEachRow(this.times('weight', this.unweighted(output, wanted)), batch);
  }

  private unweighted(output: Output, wanted: tf.Tensor): tf.Tensor {
    const { raw, outputActivation } = output;
    const positive = this.times('posWeight', wanted);
    if (outputActivation === 'sigmoid' || (!outputActivation && this.reading === 'binary logits')) {
      const plain = tf.sub(tf.softplus(raw), tf.mul(raw, wanted));
      if (positive === wanted) return plain;
      return tf.add(plain, tf.mul(tf.sub(positive, wanted), tf.softplus(tf.neg(raw))));
    }
    const likelihood = (share: tf.Tensor, probability: tf.Tensor): tf.Tensor =>
      tf.mul(share, tf.log(tf.maximum(probability, 1e-30)));
    const value = valueOf(output);
    return tf.neg(tf.add(likelihood(positive, value), likelihood(tf.sub(1, wanted), tf.sub(1, value))));
  }

  private times(name: 'weight' | 'posWeight', values: tf.Tensor): tf.Tensor {
    const factors = this.factors[name];
    if (!factors) return values;
    return tf.mul(values, factors.length === 1 ? factors[0] : alongOutputs(name, factors, values));
  }
}
