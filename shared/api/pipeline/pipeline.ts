import { InputError } from '../../base/errors.ts';
import type { DataInput } from '../../base/host.ts';
import { checkOptions, warningsOf } from '../../base/options.ts';
import type { DataFrame } from '../../data/dataframe/data-frame.ts';
import type { MetricName, Metrics } from '../../data/preprocess/metrics.ts';
import { INFERENCE_OPTIONS, type InferenceOptions } from '../../jobs/inference/inference.ts';
import type { SavedStage } from '../../model/saved/saved.ts';
import { loadStages, saveStages, zipSaved } from '../../model/saved/storage.ts';
import { isNetworkEstimator, requireFrame } from '../estimators/nn-estimator.ts';
import { NNModel } from '../estimators/nn-model.ts';
import { FIT_OPTIONS, noticesTo, type FitOptions } from '../estimators/trainer.ts';
import { FittedStage, StringIndexerModel, VectorAssembler } from './stages.ts';

/** A stage of a pipeline that has nothing to learn, or has learnt it. */
export interface Transformer {
  /** The frame with this stage's columns. */
  transform(frame: DataFrame): DataFrame;
}

/** A stage of a pipeline that learns from the rows. */
export interface Estimator {
  /** Learns from the frame, and gives the stage that applies what it learnt. */
  fit(frame: DataFrame, options?: FitOptions): Promise<Transformer>;
}

/**
 * Stages that are fitted one after another, each on what the ones before it make of the frame.
 *
 * @example
 * ```js
 * import { DataFrame, NNClassifier, Pipeline, StandardScaler, VectorAssembler } from 'gradmesh';
 *
 * const flats = await DataFrame.read('flats.csv');
 * const fitted = await new Pipeline([
 *   new VectorAssembler({ inputCols: ['area', 'price'] }),
 *   new StandardScaler({ inputCol: 'features' }),
 *   new NNClassifier('linear').setLabelCol('city').setMaxEpoch(5),
 * ]).fit(flats);
 * await fitted.transform(flats).show(3);
 * ```
 */
export class Pipeline {
  constructor(private stages: readonly (Transformer | Estimator)[] = []) {}

  /** Replaces the stages. There are none by default. */
  setStages(stages: readonly (Transformer | Estimator)[]): this {
    this.stages = stages;
    return this;
  }

  /**
   * Fits each stage in order. The last estimator's validation rows pass through the same stages, and none
   * learns from them.
   */
  async fit(frame: DataFrame, options: FitOptions = {}): Promise<PipelineModel> {
    const stray = this.stages.findIndex(
      (stage: unknown) => typeof stage !== 'object' || !stage || !('fit' in stage || 'transform' in stage),
    );
    if (stray >= 0 || this.stages.length === 0)
      throw new InputError(
        `Stage ${stray + 1 || 1} of the pipeline has neither fit nor transform; give it a list of stages.`,
      );
    const last = this.stages.findLast(isNetworkEstimator);
    // An estimator checks them itself.
    if (!last) checkOptions(options, FIT_OPTIONS, 'fit', (text) => noticesTo(options)(text));
    let [training, validation] = last?.splitForValidation(requireFrame(frame)) ?? [requireFrame(frame)];
    const fitted: Transformer[] = [];
    for (const stage of this.stages) {
      options.signal?.throwIfAborted();
      const step =
        stage === last
          ? await last.fitOn(training, validation, options)
          : 'fit' in stage
            ? await stage.fit(training, options)
            : stage;
      fitted.push(step);
      training = step.transform(training);
      validation = validation && step.transform(validation);
    }
    return new PipelineModel(fitted);
  }
}

/** The fitted stages of a {@link Pipeline}. `fit` and `load` give one. */
export class PipelineModel {
  constructor(
    /** The fitted stages, in order. */
    readonly stages: readonly Transformer[],
  ) {}

  /** Opens a saved pipeline, or any other saved model as a pipeline of one stage. */
  static async load(input: DataInput): Promise<PipelineModel> {
    const restore = (stage: SavedStage): Transformer =>
      stage.kind === 'network'
        ? NNModel.ofNetwork(stage)
        : stage.kind === 'indexer'
          ? new StringIndexerModel(stage)
          : new FittedStage(stage);
    return new PipelineModel((await loadStages(input)).map(restore));
  }

  /** The frame after every stage. The `options` go to the models among them. */
  transform(frame: DataFrame, options: InferenceOptions = {}): DataFrame {
    // A model checks them itself.
    if (!this.stages.some((stage) => stage instanceof NNModel))
      checkOptions(options, INFERENCE_OPTIONS, 'transform', warningsOf(options));
    return this.stages.reduce(
      (rows, stage) => (stage instanceof NNModel ? stage.transform(rows, options) : stage.transform(rows)),
      requireFrame(frame),
    );
  }

  /**
   * Measures the last model of the pipeline on labelled rows. The default metrics are those of {@link
   * NNModel.evaluate}.
   */
  async evaluate(
    frame: DataFrame,
    metrics?: readonly MetricName[],
    options: InferenceOptions = {},
  ): Promise<Metrics> {
    const model = this.stages.findLast((stage) => stage instanceof NNModel);
    if (!model) throw new InputError('The pipeline has no model to measure; add an estimator to it.');
    checkOptions(options, INFERENCE_OPTIONS, 'evaluate');
    return model.evaluate(
      new PipelineModel(this.stages.slice(0, this.stages.indexOf(model))).transform(frame, options),
      metrics,
      options,
    );
  }

  /**
   * Writes a folder, or one file if the path ends with `.zip`. The command's `predict` and `evaluate` take
   * the result like any other model.
   */
  async save(path: string): Promise<void> {
    await saveStages(path, await this.saved());
  }

  /** The zip that `save` would write. */
  async toBytes(): Promise<Uint8Array> {
    return zipSaved(await this.saved());
  }

  private async saved(): Promise<SavedStage[]> {
    const stages = this.stages.map(async (stage, index): Promise<SavedStage[]> => {
      if (stage instanceof PipelineModel) return stage.saved();
      if (stage instanceof NNModel) return [await stage.resolve()];
      if (stage instanceof FittedStage || stage instanceof VectorAssembler) return [stage.spec];
      throw new InputError(
        `Stage ${index + 1} of the pipeline is your own code, which a saved model cannot hold; apply it outside the pipeline.`,
      );
    });
    return (await Promise.all(stages)).flat();
  }
}
