import { InputError, quote } from '../../base/errors.ts';
import type { DataInput } from '../../base/host.ts';
import {
  checkOptions,
  FUNCTION,
  NAMES,
  OBJECT,
  PROBABILITY,
  requireValue,
  TEXT,
  warningsOf,
  whole,
  type OptionTable,
} from '../../base/options.ts';
import { readParameters } from '../../compiler/tfjs/record.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import type { Cell } from '../../data/frame/cells.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import { firstChunk } from '../../data/frame/chunks.ts';
import { noticeTo } from '../../data/frame/read-options.ts';
import type { Row } from '../../data/frame/rows.ts';
import type { Conversions } from '../../data/preprocess/conversion.ts';
import type { MetricName, Metrics } from '../../data/preprocess/metrics.ts';
import { OUTPUT_NAMES, outputNamesOf } from '../../data/preprocess/outputs.ts';
import { preprocessingOf, type PreprocessingLike, type Sample } from '../../data/preprocess/preprocessing.ts';
import { columnsOf, type Feature, type Label, type Target } from '../../data/preprocess/recipe.ts';
import {
  evaluateWith,
  transformLater,
  transformWith,
  type ApplyOptions,
} from '../../jobs/inference/apply.ts';
import { INFERENCE_OPTIONS, type InferenceOptions } from '../../jobs/inference/inference.ts';
import { rowFunctionOf } from '../../jobs/inference/row-function.ts';
import { CLASSES, METRICS } from '../../jobs/settings/checks.ts';
import { DEFAULTS } from '../../jobs/settings/options.ts';
import { PLACEMENT_OPTIONS, type MeshLike, type Placement } from '../../jobs/settings/placement.ts';
import type { ExportFormat } from '../../model/export/formats.ts';
import type { ModelLike } from '../../model/network/model.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';
import { loadStages, saveStages, zipSaved } from '../../model/saved/storage.ts';
import { modelOf, splitForm, type TensorForm } from './model-like.ts';
import type { TrainingReport } from './trainer.ts';
import { wrapModel, type Wrapping } from './wrap.ts';

/** @internal */
export interface ModelOptions extends Placement {
  readonly featuresCol?: readonly string[];
  readonly labelCol?: string;
  readonly predictionCol?: string;
  readonly probabilityCol?: string;
  readonly threshold?: number;
  readonly classes?: readonly Label[];
  readonly conversions?: Conversions;
  readonly batchSize?: number;
}

const MODEL_OPTIONS: OptionTable<ModelOptions> = {
  ...PLACEMENT_OPTIONS,
  featuresCol: NAMES,
  labelCol: NAMES,
  predictionCol: TEXT,
  probabilityCol: TEXT,
  threshold: PROBABILITY,
  classes: CLASSES,
  conversions: OBJECT,
  batchSize: whole(),
};

function withColumns(features: readonly Feature[], names: readonly string[]): Feature[] {
  const wanted = features.flatMap(columnsOf);
  if (names.length !== wanted.length)
    throw new InputError(
      `The model takes ${wanted.length} feature columns, ${wanted.slice(0, 12).map(quote).join(', ')}; name as many.`,
    );
  return features.map((feature, index) =>
    feature.kind === 'converted' ? { ...feature, columns: [...names] } : { ...feature, column: names[index] },
  );
}

const sameClasses = (a: readonly Label[], b: readonly Label[]): boolean =>
  a.every((label, at) => label === b[at]);

function amendedTarget(target: Target, { labelCol, threshold, classes }: ModelOptions): Target {
  if (target.task === 'values')
    return { ...target, columns: labelCol === undefined ? target.columns : [labelCol] };
  const column = labelCol ?? target.column;
  if (target.task === 'regress') return { ...target, column };
  if (classes && classes.length !== target.classes.length)
    throw new InputError(`The model has ${target.classes.length} classes; give as many labels.`);
  if (threshold !== undefined && target.classes.length > 2)
    throw new InputError(
      `A threshold is for two classes, and the model has ${target.classes.length}; drop it.`,
    );
  return {
    ...target,
    column,
    ...(classes &&
      !sameClasses(classes, target.classes) && {
        classes: [...classes],
        int64: undefined,
        spellings: undefined,
      }),
    threshold: threshold ?? target.threshold,
  };
}

/**
 * A model that adds its predictions to a frame. `fit` and `load` give one, and the constructor wraps a model
 * of your own.
 *
 * @example
 * ```js
 * import { DataFrame, NNModel } from 'gradmesh';
 *
 * const model = await NNModel.load('model');
 * const flats = await DataFrame.read('flats.csv');
 * console.log(await model.evaluate(flats));
 * await model.transform(flats).write('predicted.csv');
 * ```
 */
export class NNModel {
  /** How the job went, if this model came from `fit`. */
  report?: TrainingReport;
  /** @internal */
  protected options: ModelOptions = {};
  private network?: SavedNetwork;
  private own?: Pick<Wrapping, 'name' | 'model' | 'shapes'>;

  /**
   * Wraps a model that is trained already. Its weights are read anew for each use.
   *
   * @param features - The sizes of its inputs, or a `Preprocessing`. By default, the sizes that the model
   * declares.
   */
  constructor(model: ModelLike, features?: TensorForm);
  /** @internal */
  constructor(model: SavedNetwork);
  constructor(model: ModelLike | SavedNetwork, features?: TensorForm) {
    if ((model as Partial<SavedNetwork> | undefined)?.kind === 'network') {
      this.network = model as SavedNetwork;
      return;
    }
    const { shapes, steps } = splitForm(features);
    this.own = { ...modelOf(model as ModelLike), shapes };
    this.options = { conversions: { features: steps } };
  }

  /** @internal */
  static ofNetwork(network: SavedNetwork, options: ModelOptions = {}, report?: TrainingReport): NNModel {
    const model =
      network.recipe.target.task === 'classify' ? new NNClassifierModel(network) : new NNModel(network);
    model.options = options;
    model.report = report;
    return model;
  }

  /** From a folder or a zip that `save`, `toBytes` or the command made. A classifier comes back as one. */
  static async load(input: DataInput): Promise<NNModel> {
    const stages = await loadStages(input);
    if (stages.length > 1 || stages[0].kind !== 'network')
      throw new InputError('That is a saved pipeline; open it with PipelineModel.load.');
    return NNModel.ofNetwork(stages[0]);
  }

  /**
   * The columns that it reads. By default, those that it was trained on, or `features` or `image` for a
   * wrapped model.
   */
  setFeaturesCol(featuresCol: string | readonly string[]): this {
    return this.change({ featuresCol: [featuresCol].flat() });
  }

  /**
   * The column that `evaluate` compares with. By default, the one that it was trained on, or `label` for a
   * wrapped model.
   */
  setLabelCol(labelCol: string): this {
    return this.change({ labelCol });
  }

  /** The column that it adds. `prediction` by default, unless the estimator named another. */
  setPredictionCol(predictionCol: string): this {
    return this.change({ predictionCol });
  }

  /** Converts each row's features. A loaded model needs this again if it was trained with a step of your own. */
  setFeaturePreprocessing(steps: PreprocessingLike): this {
    return this.change({
      conversions: { ...this.options.conversions, sample: undefined, features: preprocessingOf(steps) },
    });
  }

  /** Makes the sample from the features alone. */
  setSamplePreprocessing<Features>(steps: PreprocessingLike<Features, Sample>): this {
    const sample = preprocessingOf(([features]: [Features]) => features).chain(preprocessingOf(steps));
    return this.change({ conversions: { sample } });
  }

  /**
   * Predicts on that mesh, or with `undefined` in this process or page. A model from `fit` starts with its
   * estimator's mesh.
   */
  setMesh(mesh: MeshLike | undefined): this {
    return this.change({ mesh });
  }

  /** The batch size that it was trained with. Predictions do not depend on one. */
  getBatchSize(): number {
    return this.options.batchSize ?? DEFAULTS.batchSize;
  }

  /** The frame with the predictions added. They are computed whenever its rows are read. */
  transform(frame: DataFrame, options: InferenceOptions = {}): DataFrame {
    const settings = this.settingsFor(frame, options);
    if (!this.own && this.network) return transformWith(frame, [this.amended(this.network)], settings);
    const frozen = Object.assign(Object.create(Object.getPrototypeOf(this) as object) as this, this);
    const target =
      this instanceof NNClassifierModel
        ? { task: 'classify' }
        : { task: 'values', outputs: this.own?.model.outputActivations };
    return transformLater(
      frame,
      outputNamesOf(target as Target, this.names()),
      async (first) => {
        const network = await frozen.resolve(first);
        if (frozen.options === this.options) this.network = frozen.network;
        return network;
      },
      settings,
    );
  }

  /** The metrics on labelled rows: by default the loss and the accuracy, or the loss, `rmse`, `mae` and `r2`. */
  async evaluate(
    frame: DataFrame,
    metrics?: readonly MetricName[],
    options: InferenceOptions = {},
  ): Promise<Metrics> {
    const settings = this.settingsFor(frame, options);
    requireValue('metrics', metrics ?? [], METRICS);
    const first = this.own && (await firstChunk(frame.rows));
    return (
      await evaluateWith(frame, [await this.resolve(first)], {
        ...settings,
        metrics,
        unnamedClasses: this.own && !this.options.classes,
      })
    ).metrics;
  }

  /** The model as a function from a row to its prediction. Given to `withColumn`, it works on whole batches. */
  async rowFunction(): Promise<(row: Row) => Cell> {
    return rowFunctionOf(await this.resolve(), this.settingsFor(DataFrame.fromRows([]), {}));
  }

  /** Writes a folder, or one file if the path ends with `.zip`. It holds no code. */
  async save(path: string): Promise<void> {
    await saveStages(path, [await this.resolve()]);
  }

  /** Writes it for another framework: an `onnx` or `safetensors` file, or a `tfjs` folder. */
  async export(
    format: ExportFormat,
    path: string,
    options: Pick<InferenceOptions, 'onNotice'> = {},
  ): Promise<void> {
    checkOptions(options, { onNotice: FUNCTION }, 'export', warningsOf(options));
    const { exportTo } = await import('../../model/export/export.ts');
    await exportTo(path, [await this.resolve()], format, noticeTo(options));
  }

  /** The zip that `save` would write. */
  async toBytes(): Promise<Uint8Array> {
    return zipSaved([await this.resolve()]);
  }

  /** @internal A wrapped model is traced once, and its weights are read anew each time. */
  async resolve(first?: Chunk): Promise<SavedNetwork> {
    const { own, options } = this;
    if (own) {
      const { featuresCol: features, conversions = {}, labelCol = 'label', classes } = options;
      const wrapping = {
        ...own,
        features,
        conversions,
        labelCol,
        classes,
        classifies: this instanceof NNClassifierModel,
      };
      this.network = {
        ...(this.network ?? (await wrapModel(wrapping, first))),
        parameters: readParameters(own.model.parameters),
      };
    }
    if (!this.network) throw new Error('the model has no network');
    return this.amended(this.network);
  }

  /** @internal */
  protected change(changes: ModelOptions): this {
    checkOptions(changes, MODEL_OPTIONS, 'NNModel');
    const before = this.options;
    this.options = { ...before, ...changes };
    if (this.own) this.network = undefined;
    try {
      if (this.network) this.amended(this.network);
    } catch (error) {
      this.options = before;
      throw error;
    }
    return this;
  }

  /** @internal */
  protected target(): Target | undefined {
    return this.network && amendedTarget(this.network.recipe.target, this.options);
  }

  private names(): SavedNetwork['names'] {
    const { prediction, probability } = this.network?.names ?? OUTPUT_NAMES;
    return {
      prediction: this.options.predictionCol ?? prediction,
      probability: this.options.probabilityCol ?? probability,
    };
  }

  private amended(network: SavedNetwork): SavedNetwork {
    const { recipe } = network;
    const { featuresCol, conversions = {} } = this.options;
    let features = featuresCol ? withColumns(recipe.features, featuresCol) : recipe.features;
    const steps = conversions.sample ?? conversions.features;
    if (steps) {
      const size = recipe.inputShape.reduce((a, b) => a * b, 1);
      const types = features[0].kind === 'converted' ? features[0].types : undefined;
      features = [
        { kind: 'converted', columns: features.flatMap(columnsOf), size, steps: steps.specs(), types },
      ];
    }
    return {
      ...network,
      names: this.names(),
      recipe: { ...recipe, features, target: amendedTarget(recipe.target, this.options) },
    };
  }

  private settingsFor(frame: DataFrame, options: InferenceOptions): ApplyOptions {
    if (typeof frame !== 'object' || !('rows' in frame))
      throw new InputError('A DataFrame is needed here; make one, or await the one that is being read.');
    checkOptions(options, INFERENCE_OPTIONS, 'transform');
    const { mesh, threads, backend, conversions } = this.options;
    return { mesh, threads, backend, conversions, ...options };
  }
}

/** Predicts a class in the labels' own values, and adds the probability of each class. */
export class NNClassifierModel extends NNModel {
  /** Like {@link NNModel.load}, but refuses a model that is not a classifier. */
  static override async load(input: DataInput): Promise<NNClassifierModel> {
    const model = await NNModel.load(input);
    if (model instanceof NNClassifierModel) return model;
    throw new InputError('That model is not a classifier; open it with NNModel.load.');
  }

  /** In the order of the probabilities. A wrapped model's classes count from 0, and are known once it has run. */
  get classes(): readonly Label[] | undefined {
    const target = this.target();
    return target?.task === 'classify' ? target.classes : this.options.classes;
  }

  /**
   * Names the classes, one for each probability. By default, those of its training, or 0, 1 and so on for a
   * wrapped model.
   */
  setClasses(classes: readonly Label[]): this {
    return this.change({ classes });
  }

  /** Of two classes, the second is predicted if its probability is above this. By default the likelier one is. */
  setThreshold(threshold: number): this {
    return this.change({ threshold });
  }

  /** The column for each class's probability. `probability` by default, unless the estimator named another. */
  setProbabilityCol(probabilityCol: string): this {
    return this.change({ probabilityCol });
  }
}
