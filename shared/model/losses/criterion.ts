import * as tf from '@tensorflow/tfjs';
import { InputError, setting } from '../../base/errors.ts';
import { sizeOf, type Shape } from '../../base/tensor.ts';
import type { Output } from '../network/model.ts';

/** One batch, as a criterion sees it. */
export interface LossBatch {
  readonly outputs: readonly Output[];
  readonly labels: readonly tf.Tensor[];
  /** The first label is the index of each row's class, and came from a classifier. */
  readonly classes: boolean;
  /** The losses must be each row's own, and not only have the right mean. */
  readonly eachRow: boolean;
  /** False in validation and prediction. */
  readonly training: boolean;
}

/** What a batch's summed loss is divided by, in the place of its rows: nothing, or what each label counts. */
export type Divisor = 'none' | ((label: number) => number);

/** What an output without an activation means to a criterion. */
export type Reading = 'logits' | 'binary logits' | 'probabilities';

/** A loss. By default each is the mean over the rows of a batch, and over the elements of a row, as in PyTorch. */
export abstract class Criterion {
  /** Without a private member, the published type would be empty, and anything would pass for it. */
  declare private readonly brand: never;

  /** @internal */
  abstract readonly name: string;
  /** @internal */
  readonly reading: Reading = 'logits';
  /** @internal Its label may be the index of a class. */
  readonly takesIndex: boolean = false;
  /** @internal A label that does not count. */
  readonly ignoreIndex?: number;

  /** @internal `labels` says what they are: a classifier's own, other indices of classes, or neither. */
  divisor?(labels?: 'classes' | 'indices' | 'values'): Divisor | undefined;

  /** @internal A warning, if these outputs are not of the kind that it takes. */
  doubt?(outputs: readonly Output[]): string | undefined;

  /** @internal One loss for each row. */
  abstract losses(batch: LossBatch): tf.Tensor;

  /** @internal The labels that it expects for one row of these outputs, if the user does not say. */
  labelShapes(outputs: readonly Shape[]): readonly Shape[] {
    return outputs.slice(0, 1).map((shape) => (this.takesIndex ? shape.slice(0, -1) : shape));
  }
}

export const rowMeans = (values: tf.Tensor): tf.Tensor =>
  values.rank === 1 ? values : tf.mean(tf.reshape(values, [values.shape[0], -1]), 1);

function mismatch(output: tf.Tensor, label: tf.Tensor): InputError {
  const [gives, has] = [output, label].map(({ shape }) => sizeOf(shape.slice(1)));
  return new InputError(
    `The model gives ${gives} values a row, but the label has ${has}; change its last layer, or ${setting('--label')}.`,
  );
}

const oneHot = (label: tf.Tensor, shape: Shape): tf.Tensor =>
  tf.reshape(tf.oneHot(tf.cast(tf.reshape(label, [-1]), 'int32'), shape[shape.length - 1], 1, 0, 'float32'), [
    ...shape,
  ]);

/** The label in the output's shape. A class's index becomes one value for each class. */
export function labelLike(output: tf.Tensor, label: tf.Tensor, isIndex: boolean): tf.Tensor {
  if (label.size === output.size) return tf.reshape(tf.cast(label, 'float32'), output.shape);
  if (isIndex && label.size === sizeOf(output.shape.slice(0, -1))) return oneHot(label, output.shape);
  throw mismatch(output, label);
}
