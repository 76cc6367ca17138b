import * as tf from '@tensorflow/tfjs';
import { causeOf, InputError } from '../errors.ts';
import type { Loss } from '../models/losses.ts';
import type { Model } from '../models/model.ts';
import type { Program } from '../program/program.ts';
import { formatShape, sameShape, sizeOf, totalSize, type Shape } from '../program/tensor.ts';
import { trace, type InputSampler, type Traced } from '../program/trace.ts';
import { trainingStep } from '../program/training.ts';
import { releaseTracingMemory } from '../tfjs/eager-backend.ts';
import { readParameters, type Traceable } from '../tfjs/record.ts';
import type { RowSource } from './rows.ts';

/** A model with its loss, as Programs. Nothing after this point needs TF.js or the user's code. */
export interface PreparedModel {
  /** One for each micro-batch size. The first comes with the run that workers are checked against. */
  readonly training: readonly Traced[];
  readonly inference: Program;
  readonly parameters: Float32Array;
  readonly weightShapes: readonly Shape[];
}

export interface Preparation {
  readonly model: Model;
  readonly loss: Loss;
  /** The values that the model must give for each row: one for each class, or one. */
  readonly outputs: number;
  readonly data: RowSource;
  readonly pieceSizes: readonly number[];
  readonly inferenceRows: number;
}

/** A row's features are one vector, which a model with several inputs takes in consecutive parts. */
function splitFeatures(features: tf.Tensor, shapes: readonly Shape[]): tf.Tensor[] {
  const [rows, width] = features.shape;
  if (width !== totalSize(shapes)) {
    throw new InputError(
      `The model takes ${shapes.map(formatShape).join(' and ')} values a row, but the features have ${width}; ` +
        'choose other columns with --features, or another model.',
    );
  }
  const parts = shapes.length > 1 ? tf.split(features, shapes.map(sizeOf), 1) : [features];
  return parts.map((part, index) => tf.reshape(part, [rows, ...shapes[index]]));
}

function forward(
  { model, loss, outputs: wanted }: Preparation,
  [features, target]: tf.Tensor[],
  training: boolean,
): [tf.Tensor, tf.Tensor] {
  const [rows] = features.shape;
  const [first, ...others] = model.forward(splitFeatures(features, model.inputShapes), training);
  // A single logit stands for the second of two classes.
  const flat = tf.reshape(first, [rows, -1]);
  const output =
    wanted === 2 && first.size === rows
      ? tf.pad(flat, [
          [0, 0],
          [1, 0],
        ])
      : flat;
  if (output.size !== rows * wanted) {
    throw new InputError(
      `The model gives ${output.size / rows} values a row, but the label needs ${wanted}; change its last layer, or --label.`,
    );
  }
  const losses = loss([output, ...others], target);
  if (!sameShape(losses.shape, [rows])) {
    throw new InputError(
      `The loss gives ${formatShape(losses.shape)} for ${rows} rows; make it give one value for each row.`,
    );
  }
  return [output, losses];
}

async function traceOrExplain(traceable: Traceable, rows: number, sample: InputSampler): Promise<Traced> {
  try {
    return await trace(traceable, rows, sample);
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(
      `The model fails on this data: ${causeOf(error)}; fix the model, or choose other --features.`,
      { cause: error },
    );
  }
}

export async function prepareModel(preparation: Preparation): Promise<PreparedModel> {
  const { model, data, pieceSizes, inferenceRows } = preparation;
  const { parameters } = model;
  const sample: InputSampler = (rows, attempt) =>
    data.take(Array.from({ length: rows }, (_, row) => (attempt * (rows + 1) + row) % data.rowCount));
  const step = trainingStep(parameters, (inputs) =>
    model
      .penalties()
      .reduce((total, penalty) => tf.add(total, penalty), tf.mean(forward(preparation, inputs, true)[1])),
  );
  const run: Traceable['run'] = (inputs) => {
    const [output, losses] = forward(preparation, inputs, false);
    return [['outputs and loss', tf.concat([output, tf.expandDims(losses, 1)], 1)]];
  };
  const training: Traced[] = [];
  for (const rows of pieceSizes) training.push(await traceOrExplain(step, rows, sample));
  const { program: inference } = await traceOrExplain({ parameters, run }, inferenceRows, sample);
  releaseTracingMemory();
  const weightShapes = parameters
    .filter(({ variable }) => variable.trainable)
    .map(({ variable }) => variable.shape);
  return { training, inference, parameters: readParameters(parameters), weightShapes };
}
