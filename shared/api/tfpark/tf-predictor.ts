import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import { checkOptions, warningsOf } from '../../base/options.ts';
import { inputShapesFor } from '../../base/shapes.ts';
import { dryRun } from '../../compiler/tfjs/dry-run.ts';
import { explained, prepareInference } from '../../compiler/trace/prepare.ts';
import type { DataFrame } from '../../data/dataframe/data-frame.ts';
import { firstChunk } from '../../data/frame/chunks.ts';
import { chunkRows } from '../../data/preprocess/encoder.ts';
import { OUTPUT_NAMES, outputNamesOf, predictionColumns } from '../../data/preprocess/outputs.ts';
import type { Target } from '../../data/preprocess/recipe.ts';
import {
  INFERENCE_OPTIONS,
  infer,
  withInferred,
  type InferenceOptions,
} from '../../jobs/inference/inference.ts';
import { flatRows } from '../../model/losses/objective.ts';
import { MICRO_BATCH } from '../../model/network/catalogue.ts';
import { outputsOf, valueOf, type ModelLike } from '../../model/network/model.ts';
import { modelOf } from '../estimators/model-like.ts';
import type { TFDataset } from './tf-dataset.ts';
import { requireDataset, tensorFrom, type BatchFunction } from './tf-optimizer.ts';

/**
 * Computes a function of TF.js variables for every row of a dataset.
 *
 * @example
 * ```js
 * import { tf, TFDataset, TFPredictor } from 'gradmesh';
 *
 * const slope = tf.variable(tf.scalar(3));
 * const dataset = TFDataset.fromArrays({ x: [1, 2, 3] });
 * const rows = await TFPredictor.fromOutputs(([x]) => x.mul(slope), dataset).predict();
 * await rows.show();
 * ```
 */
export class TFPredictor {
  private constructor(
    private readonly outputs: BatchFunction<tf.Tensor | tf.Tensor[]>,
    private readonly dataset: TFDataset,
  ) {
    requireDataset(dataset);
  }

  /** `outputs` gives one tensor or several, each with a row for each row of the batch. */
  static fromOutputs(outputs: BatchFunction<tf.Tensor | tf.Tensor[]>, dataset: TFDataset): TFPredictor {
    return new TFPredictor(outputs, dataset);
  }

  /** The dataset's first tensors are the model's inputs. Any others, such as labels, are passed on. */
  static fromKeras(given: ModelLike, dataset: TFDataset): TFPredictor {
    const { model } = modelOf(given);
    return new TFPredictor((tensors) => {
      const inputs = tensors.slice(0, model.inputShapes.length);
      const shapes = inputShapesFor(
        model.inputShapes,
        inputs.map(({ shape }) => shape.slice(1)),
      );
      return outputsOf(
        model,
        inputs.map((input, index) => tf.reshape(input, [-1, ...shapes[index]])),
        false,
      ).map(valueOf);
    }, dataset);
  }

  /**
   * The dataset's rows with the column `prediction`, and `prediction_2` and so on for further outputs.
   * The variables are read now, and the rows are computed whenever the frame is read.
   */
  async predict(options: InferenceOptions = {}): Promise<DataFrame> {
    checkOptions(options, INFERENCE_OPTIONS, 'predict', warningsOf(options));
    const { dataset } = this;
    const first = await firstChunk(dataset.frame.rows, MICRO_BATCH.other);
    if (!first) throw new InputError('The dataset has no rows of data; check it.');
    const encoder = dataset.encoder(first);
    const sample = chunkRows(encoder, first);
    const rows = 3;
    const run = (tensors: tf.Tensor[]): tf.Tensor[] =>
      [this.outputs(tensors, false)].flat().map((output) => tensorFrom('outputs', output));
    const { used, result: shapes } = await explained(() =>
      dryRun(sample.take(new Uint32Array(rows)), (tensors) =>
        run(tensors).map(({ shape, size }) => ({ shape, size })),
      ),
    );
    if (shapes.some(({ shape }) => shape[0] !== rows))
      throw new InputError(
        'An output does not have one row for each row of the batch; make the batch its first axis.',
      );
    const objective = {
      parameters: used.map((variable) => ({ name: variable.name, variable })),
      results: (tensors: tf.Tensor[]) =>
        tf.concat([...run(tensors).map(flatRows), tf.zeros([tensors[0].shape[0], 1])], 1),
    };
    const model = await prepareInference(objective, sample, MICRO_BATCH.other);
    const target: Target = {
      task: 'values',
      columns: [],
      size: 0,
      outputs: shapes.map(({ size }) => size / rows),
      scalar: true,
    };
    return withInferred(
      dataset.frame,
      outputNamesOf(target, OUTPUT_NAMES),
      () => infer(dataset.frame.rows, () => Promise.resolve({ model, encoder }), options),
      ({ chunk, results }) => predictionColumns(target, results, chunk.rowCount, OUTPUT_NAMES),
    );
  }
}
