import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import { FINITE, requireValue } from '../../base/options.ts';
import { formatShape, type Shape } from '../../base/tensor.ts';
import { valueOf, type Output } from '../network/model.ts';
import {
  AbsCriterion,
  BCECriterion,
  ClassNLLCriterion,
  CrossEntropyCriterion,
  HuberCriterion,
  MSECriterion,
} from './criteria.ts';
import { Criterion, rowMeans, type LossBatch } from './criterion.ts';
import type { LossName } from './loss-names.ts';

/**
 * Gives one loss for each row, or the mean over the batch. A classifier's `label` is the int32 index
 * of each row's class. The third argument holds all outputs and all labels, for a model with several.
 */
export type LossFunction = (
  output: tf.Tensor,
  label: tf.Tensor,
  all: { readonly outputs: tf.Tensor[]; readonly labels: tf.Tensor[] },
) => tf.Tensor;

export class ClosureCriterion extends Criterion {
  /** @internal */
  readonly name: string = 'own';

  constructor(private readonly compute: LossFunction) {
    super();
  }

  /** @internal */
  override labelShapes(outputs: readonly Shape[]): readonly Shape[] {
    return outputs;
  }

  /** @internal */
  losses({ outputs: given, labels: stored, classes, eachRow }: LossBatch): tf.Tensor {
    const outputs = given.map(valueOf);
    const labels = classes ? [tf.cast(stored[0], 'int32')] : [...stored];
    const [rows] = outputs[0].shape;
    const call = (part: (tensor: tf.Tensor) => tf.Tensor): tf.Tensor => {
      const all = { outputs: outputs.map(part), labels: labels.map(part) };
      const loss: unknown = this.compute(all.outputs[0], all.labels[0], all);
      if (loss instanceof tf.Tensor) return loss as tf.Tensor;
      throw new InputError(
        'The loss function does not give a tensor; compute it with TF.js ops, and return it.',
      );
    };
    const loss = call((tensor) => tensor);
    if (loss.rank > 0 && loss.shape[0] === rows) return rowMeans(loss);
    if (loss.size > 1)
      throw new InputError(
        `The loss gives ${formatShape(loss.shape)} for ${rows} rows; make it give one value for each row, or their mean.`,
      );
    if (!eachRow) return tf.mul(tf.ones([rows]), tf.reshape(loss, []));
    return tf.concat(
      Array.from({ length: rows }, (_, row) =>
        tf.reshape(tf.mean(call((tensor) => tf.slice(tensor, row, 1))), [1]),
      ),
    );
  }
}

/** A criterion, the name of one, or a function of the output and the label. */
export type CriterionLike = Criterion | LossName | LossFunction;

/** A weighted sum of one criterion for each output of the model, each with its own label. */
export class ParallelCriterion extends Criterion {
  /** @internal */
  readonly name = 'parallel';
  private readonly parts: { readonly criterion: Criterion; readonly weight: number }[] = [];

  /** Adds the criterion of the next output. Its loss is multiplied by `weight`, which is 1 by default. */
  add(criterion: CriterionLike, weight = 1): this {
    const part = criterionOf(criterion);
    if (part.divisor?.())
      throw new InputError(
        'A part of ParallelCriterion cannot have class weights, an ignoreIndex or a sum; drop that option, or give the part as a function.',
      );
    this.parts.push({ criterion: part, weight: requireValue("ParallelCriterion's weight", weight, FINITE) });
    return this;
  }

  /** @internal */
  override doubt(outputs: readonly Output[]): string | undefined {
    const parts = this.parts.slice(0, outputs.length);
    return parts.map(({ criterion }, index) => criterion.doubt?.([outputs[index]])).find(Boolean);
  }

  /** @internal */
  override labelShapes(outputs: readonly Shape[]): readonly Shape[] {
    return this.parts.flatMap(({ criterion }, index) =>
      criterion.labelShapes(outputs.slice(index, index + 1)),
    );
  }

  /** @internal */
  losses({ outputs, labels, ...rest }: LossBatch): tf.Tensor {
    const { parts } = this;
    // One label serves all outputs, as with an auxiliary head.
    if (parts.length !== outputs.length || (labels.length > 1 && labels.length !== parts.length)) {
      throw new InputError(
        `ParallelCriterion has ${parts.length} criteria for ${outputs.length} outputs and ${labels.length} labels; give each output a criterion and a label.`,
      );
    }
    return parts
      .map(({ criterion, weight }, index) =>
        tf.mul(
          criterion.losses({ ...rest, outputs: [outputs[index]], labels: [labels.at(index) ?? labels[0]] }),
          weight,
        ),
      )
      .reduce((total, term) => tf.add(total, term));
  }
}

const BY_NAME: Record<LossName, () => Criterion> = {
  'cross-entropy': () => new CrossEntropyCriterion(),
  nll: () => new ClassNLLCriterion(),
  'binary-cross-entropy': () => new BCECriterion({ fromLogits: true }),
  mse: () => new MSECriterion(),
  l1: () => new AbsCriterion(),
  huber: () => new HuberCriterion(),
};

export function criterionOf(given: CriterionLike): Criterion {
  if (given instanceof Criterion) return given;
  if (typeof given === 'function') return new ClosureCriterion(given);
  if (Object.hasOwn(BY_NAME, given)) return BY_NAME[given]();
  throw new InputError(
    `That is not a criterion; give one such as new MSECriterion(), a function, or one of ${Object.keys(BY_NAME).join(', ')}.`,
  );
}
