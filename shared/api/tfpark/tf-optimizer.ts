import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../base/errors.ts';
import {
  checkOptions,
  either,
  FUNCTION,
  instanceOf,
  nested,
  required,
  type OptionTable,
} from '../../base/options.ts';
import { inputShapesFor } from '../../base/shapes.ts';
import { sizeOf } from '../../base/tensor.ts';
import type { OptimMethod } from '../../compiler/optim/methods.ts';
import { withMetricFunctions } from '../../compiler/tfjs/compiled-metrics.ts';
import { dryRun } from '../../compiler/tfjs/dry-run.ts';
import { explained, type Objective } from '../../compiler/trace/prepare.ts';
import { cachedRows } from '../../data/cache/cached-rows.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import { chunkRows } from '../../data/preprocess/encoder.ts';
import type { MetricName, Scorer } from '../../data/preprocess/metrics.ts';
import type { Target } from '../../data/preprocess/recipe.ts';
import { METRICS, TRIGGER } from '../../jobs/settings/checks.ts';
import { DEFAULTS, TRAINING_OPTIONS, type TrainingOptions } from '../../jobs/settings/options.ts';
import { requireTrigger, type Trigger } from '../../jobs/settings/triggers.ts';
import { cacheSplit } from '../../jobs/training/cached-split.ts';
import { trainModel } from '../../jobs/training/train-model.ts';
import { compiledOf, optimMethodOf } from '../../model/import/compiled.ts';
import { flatRows, objectiveOf, outputShapesOf } from '../../model/losses/objective.ts';
import { MICRO_BATCH } from '../../model/network/catalogue.ts';
import { modelOf } from '../estimators/model-like.ts';
import { HELD_OUT } from '../estimators/nn-estimator.ts';
import {
  FIT_OPTIONS,
  noticesTo,
  Trainer,
  type FitOptions,
  type TrainingReport,
} from '../estimators/trainer.ts';
import { TFDataset } from './tf-dataset.ts';

/** A function of one batch: the dataset's tensors in their order. `training` is false in validation. */
export type BatchFunction<Result = tf.Tensor> = (tensors: tf.Tensor[], training: boolean) => Result;

/** The options of `TFOptimizer`. `batchSize` is by default the dataset's, if that has one. */
export interface OptimizerOptions extends TrainingOptions {
  /** Rows to measure on while training. None by default. */
  readonly validation?: {
    /** A dataset of the same form, or the share of the training rows to hold out. */
    readonly data: TFDataset | number;
    /** After each epoch by default, and always at the end. */
    readonly trigger?: Trigger;
    /** The loss is always among them. By default, those that a Keras model was compiled with. */
    readonly metrics?: readonly MetricName[];
  };
  /** For `fromLoss`: what metrics other than the loss compare with the dataset's last tensor. None by default. */
  readonly outputs?: BatchFunction;
}

const OPTIMIZER_OPTIONS: OptionTable<OptimizerOptions> = {
  ...TRAINING_OPTIONS,
  validation: nested<NonNullable<OptimizerOptions['validation']>>({
    data: required(either(instanceOf(TFDataset, 'a TFDataset'), HELD_OUT)),
    trigger: TRIGGER,
    metrics: METRICS,
  }),
  outputs: FUNCTION,
};

interface Problem {
  readonly name: string;
  readonly loss: string;
  readonly objective: Objective;
  /** The sizes of the outputs, and the tensor that metrics compare the first with. */
  readonly outputs: number[];
  readonly labelAt: number;
  readonly indicesBelow?: readonly (number | undefined)[];
  readonly metrics?: readonly MetricName[];
  /** Adds the metrics that only TF.js has. */
  readonly extend?: (scorer: Scorer) => Scorer;
  /** The names of the metrics that are asked for and not measured. */
  readonly unmeasured?: readonly string[];
}

export function requireDataset(given: unknown): TFDataset {
  if (given instanceof TFDataset) return given;
  throw new InputError(
    'A TFDataset is needed here; make one with TFDataset.fromDataFrame, fromArrays or fromIterable.',
  );
}

export function tensorFrom(what: string, result: unknown): tf.Tensor {
  if (result instanceof tf.Tensor) return result as tf.Tensor;
  throw new InputError(
    `The ${what} function does not give a tensor; compute it with the tf that gradmesh exports, and return it.`,
  );
}

function lossProblem(
  loss: BatchFunction,
  dataset: TFDataset,
  first: Chunk,
  { outputs, validation }: OptimizerOptions,
): Problem {
  const meanLoss = (tensors: tf.Tensor[], training: boolean): tf.Tensor =>
    tf.mean(tensorFrom('loss', loss(tensors, training)));
  const shown = (tensors: tf.Tensor[]): tf.Tensor[] =>
    outputs ? [flatRows(tensorFrom('outputs', outputs(tensors, false)))] : [];
  const { used, result } = dryRun(chunkRows(dataset.encoder(first), first).take([0, 0]), (tensors) => {
    meanLoss(tensors, true);
    return shown(tensors).map(({ size }) => size / 2);
  });
  const objective: Objective = {
    parameters: used.map((variable) => ({ name: variable.name, variable })),
    loss: (tensors) => meanLoss(tensors, true),
    // The loss is a mean, so only a batch of one row gives that row's own.
    resultsRowByRow: true,
    results: (tensors) =>
      validation
        ? tf.concat([...shown(tensors), tf.reshape(meanLoss(tensors, false), [1, 1])], 1)
        : tf.zeros([1, 1]),
  };
  return {
    name: 'a loss function',
    loss: 'own',
    objective,
    outputs: result,
    labelAt: dataset.names.length - 1,
  };
}

function kerasProblem(layers: tf.LayersModel, dataset: TFDataset, first: Chunk): Problem {
  const { model, name } = modelOf(layers);
  const { criterion, sparse, metrics } = compiledOf(layers);
  const shapes = dataset.encoder(first).tensors.map(({ shape }) => shape);
  const inputs = model.inputShapes.length;
  if (shapes.length !== inputs + sparse.length) {
    throw new InputError(
      `The model has ${inputs} inputs and ${sparse.length} outputs, and the dataset has ${dataset.names.map(quote).join(', ')}; give it a tensor for each input, then a label for each output.`,
    );
  }
  const inputShapes = inputShapesFor(model.inputShapes, shapes.slice(0, inputs));
  const outputs = outputShapesOf(model, inputShapes);
  const objective = objectiveOf({
    model,
    criterion,
    inputShapes,
    labelShapes: shapes.slice(inputs),
    apart: true,
  });
  const indicesBelow = shapes.map((_, index) =>
    sparse[index - inputs] ? outputs[index - inputs].at(-1) : undefined,
  );
  return {
    name,
    loss: criterion.name,
    objective,
    outputs: outputs.map(sizeOf),
    labelAt: inputs,
    indicesBelow,
    metrics: metrics.known.length > 0 ? metrics.known : undefined,
    extend:
      metrics.functions.size > 0
        ? (scorer): Scorer =>
            withMetricFunctions(scorer, metrics.functions, { output: outputs[0], label: shapes[inputs] })
        : undefined,
    unmeasured: metrics.others,
  };
}

/** Trains TF.js variables in place. */
export class TFOptimizer extends Trainer<OptimizerOptions> {
  private constructor(
    private readonly dataset: TFDataset,
    private readonly pose: (first: Chunk, options: OptimizerOptions) => Problem,
    options: OptimizerOptions,
  ) {
    super(
      { batchSize: requireDataset(dataset).options.batchSize, ...options },
      OPTIMIZER_OPTIONS,
      'TFOptimizer',
    );
  }

  /** `loss` gives the mean loss of a batch. Every trainable variable that it uses is trained. */
  static fromLoss(
    loss: BatchFunction,
    optimMethod: OptimMethod,
    dataset: TFDataset,
    options: OptimizerOptions = {},
  ): TFOptimizer {
    if (typeof loss !== 'function')
      throw new InputError(
        "TF.js has no graphs, so the loss must be a function of the dataset's tensors; give one.",
      );
    return new TFOptimizer(dataset, (first, settings) => lossProblem(loss, dataset, first, settings), {
      ...options,
      optimMethod,
    });
  }

  /** The loss, the optimizer and the metrics are those that the model was compiled with. */
  static fromKeras(
    model: tf.LayersModel,
    dataset: TFDataset,
    options: Omit<OptimizerOptions, 'outputs'> = {},
  ): TFOptimizer {
    modelOf(model);
    compiledOf(model);
    return new TFOptimizer(dataset, (first) => kerasProblem(model, dataset, first), {
      ...options,
      optimMethod: options.optimMethod ?? optimMethodOf(model),
    });
  }

  /** Measures on a dataset, or on a share of the training rows, whenever `trigger` fires and at the end. */
  setValidation(trigger: Trigger, data: TFDataset | number, metrics?: readonly MetricName[]): this {
    return this.change({ validation: { trigger: requireTrigger(trigger), data, metrics } });
  }

  /** Trains until the trigger fires, by default for one epoch. Each call starts from the variables' values, with a fresh optimizer. */
  async optimize(
    endWhen: Trigger | undefined = this.options.endWhen,
    fit: FitOptions = {},
  ): Promise<TrainingReport> {
    const { dataset, options } = this;
    const { signal } = fit;
    if (endWhen !== undefined) requireTrigger(endWhen);
    checkOptions(fit, FIT_OPTIONS, 'optimize');
    const given = options.validation?.data;
    const validation = given === undefined || typeof given === 'number' ? given : requireDataset(given).frame;
    const split = await cacheSplit(dataset.frame, dataset.names, { ...options, validation, signal });
    try {
      const first = split.training.block(0);
      const problem = await explained(() => this.pose(first, options));
      const { name, loss, objective, outputs, labelAt, indicesBelow, metrics, unmeasured = [] } = problem;
      const asCompiled = split.validation && !options.validation?.metrics;
      if (asCompiled && unmeasured.length > 0)
        noticesTo(fit)(
          `Only the first output is measured, so ${unmeasured.map(quote).join(', ')} will be missing.`,
        );
      const encoder = dataset.encoder(first, indicesBelow);
      const size = sizeOf(encoder.tensors[labelAt].shape);
      const target: Target = {
        task: 'values',
        columns: [],
        size,
        outputs,
        scalar: true,
        indicesBelow: outputs[0] > size ? outputs[0] : undefined,
      };
      const setup = {
        names: { model: name, data: dataset.frame.rows.source, loss },
        objective,
        data: await cachedRows(split.training, encoder, options.shuffle ?? DEFAULTS.shuffle, signal),
        microBatch: MICRO_BATCH.other,
        fixedStart: false,
        validation: split.validation && {
          data: await cachedRows(split.validation, encoder, false, signal),
          target,
          labelAt,
          trigger: options.validation?.trigger,
          metrics: options.validation?.metrics ?? metrics,
          extend: asCompiled ? problem.extend : undefined,
        },
      };
      const job = { settings: { ...options, endWhen }, setup };
      return this.conclude(await trainModel(job, this.hooksFor(fit)), fit);
    } finally {
      split.close();
    }
  }
}
