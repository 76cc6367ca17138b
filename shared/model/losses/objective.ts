import * as tf from '@tensorflow/tfjs';
import { InputError, setting } from '../../base/errors.ts';
import { sizeOf, type Shape } from '../../base/tensor.ts';
import { dryRun } from '../../compiler/tfjs/dry-run.ts';
import type { Objective } from '../../compiler/trace/prepare.ts';
import type { RowDivisor } from '../../data/rows/divided-rows.ts';
import { outputsOf, valueOf, type Model, type Output } from '../network/model.ts';
import { asClassScores } from './criteria.ts';
import type { Criterion, Reading } from './criterion.ts';

/** A model with its loss, on rows of [features, target] and perhaps a weight. */
export interface Network {
  readonly model: Model;
  /** A model that only predicts has none, and reports a loss of 0. */
  readonly criterion?: Criterion;
  readonly inputShapes: readonly Shape[];
  readonly labelShapes: readonly Shape[];
  /** For a classifier, how many. */
  readonly classes?: number;
  /** Each input and each label comes as a tensor of its own, and there is no weight. */
  readonly apart?: boolean;
}

function cut(vectors: tf.Tensor, shapes: readonly Shape[]): tf.Tensor[] {
  const parts = shapes.length > 1 ? tf.split(vectors, shapes.map(sizeOf), 1) : [vectors];
  return parts.map((part, index) => tf.reshape(part, [vectors.shape[0], ...shapes[index]]));
}

export const flatRows = (tensor: tf.Tensor): tf.Tensor =>
  tf.reshape(tf.cast(tensor, 'float32'), [tensor.shape[0], -1]);

/** The shape of one row of each output. */
export function outputShapesOf(model: Model, inputShapes: readonly Shape[]): Shape[] {
  const rows = 2;
  const zeros = inputShapes.map((shape) => ({
    shape: [rows, ...shape],
    dtype: 'float32' as const,
    data: new Float32Array(rows * sizeOf(shape)),
  }));
  const shapes = dryRun(zeros, (inputs) => model.forward(inputs, false).map(({ shape }) => shape)).result;
  if (shapes.some(([first]) => first !== rows))
    throw new InputError(
      'An output of the model does not have one row for each input row; make the batch its first axis.',
    );
  return shapes.map((shape) => shape.slice(1));
}

/** A score for each class, whose softmax is the probabilities that the model means. */
function classScores(
  { raw: shaped, outputActivation }: Output,
  reading: Reading,
  classes: number,
): tf.Tensor {
  const raw = flatRows(shaped);
  const single = raw.shape[1] === 1;
  if (raw.shape[1] !== classes && !(single && classes === 2)) {
    throw new InputError(
      `The model gives ${raw.shape[1] ?? 0} values a row, but the label needs ${classes}; change its last layer, or ${setting('--label')}.`,
    );
  }
  if (!outputActivation && reading === 'probabilities')
    return tf.log(tf.maximum(single ? tf.concat([tf.sub(1, raw), raw], 1) : raw, 1e-7));
  const independent =
    reading === 'binary logits' || (outputActivation === 'sigmoid' && reading === 'probabilities');
  return independent && !single ? tf.neg(tf.softplus(tf.neg(raw))) : asClassScores(raw);
}

function rowDivisorOf({
  model,
  criterion,
  inputShapes,
  labelShapes,
  classes,
}: Network): RowDivisor | undefined {
  if (!criterion?.divisor?.()) return undefined;
  const labels = sizeOf(labelShapes[0]);
  const indexed = labels === 1 || labels < sizeOf(outputShapesOf(model, inputShapes)[0]);
  const divisor = criterion.divisor(classes === undefined ? (indexed ? 'indices' : 'values') : 'classes');
  if (typeof divisor !== 'function') return divisor;
  return (row) => Array.from(row.subarray(0, labels), divisor).reduce((a, b) => a + b) / labels;
}

export function objectiveOf(network: Network): Objective {
  const { model, criterion, inputShapes, labelShapes, classes, apart } = network;
  const run = (tensors: tf.Tensor[], training: boolean, eachRow: boolean): [Output[], tf.Tensor] => {
    const [rows] = tensors[0].shape;
    const parts = apart
      ? [...inputShapes, ...labelShapes].map((shape, index) => tf.reshape(tensors[index], [rows, ...shape]))
      : [...cut(tensors[0], inputShapes), ...cut(tensors[1], labelShapes)];
    const outputs = outputsOf(model, parts.slice(0, inputShapes.length), training);
    const batch = {
      outputs,
      labels: parts.slice(inputShapes.length),
      classes: classes !== undefined,
      eachRow,
      training,
    };
    return [outputs, criterion?.losses(batch) ?? tf.zeros([rows])];
  };
  return {
    parameters: model.parameters,
    divisor: rowDivisorOf(network),
    doubt:
      criterion?.doubt && ((inputs): string | undefined => criterion.doubt?.(run(inputs, false, false)[0])),
    loss(inputs) {
      const weights = apart ? undefined : inputs.at(2);
      const [, losses] = run(inputs, true, weights !== undefined);
      return model
        .penalties()
        .reduce(
          (total, penalty) => tf.add(total, penalty),
          tf.mean(weights ? tf.mul(losses, weights) : losses),
        );
    },
    results(inputs) {
      const [outputs, losses] = run(inputs, false, true);
      const shown =
        classes === undefined
          ? outputs.map(valueOf)
          : [classScores(outputs[0], criterion?.reading ?? 'logits', classes)];
      return tf.concat([...shown, losses].map(flatRows), 1);
    },
  };
}
