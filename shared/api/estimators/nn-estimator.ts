import { InputError } from '../../base/errors.ts';
import {
  checkedBy,
  checkOptions,
  nested,
  numberThat,
  option,
  PROBABILITY,
  required,
  TEXT,
  type OptionTable,
} from '../../base/options.ts';
import { pictureShapeOf } from '../../base/shapes.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import { holdOutSizes } from '../../data/frame/chunks.ts';
import type { MetricName } from '../../data/preprocess/metrics.ts';
import { OUTPUT_NAMES } from '../../data/preprocess/outputs.ts';
import { preprocessingOf, type PreprocessingLike, type Sample } from '../../data/preprocess/preprocessing.ts';
import type { Label } from '../../data/preprocess/recipe.ts';
import { namedAsFeatures } from '../../jobs/inference/default-features.ts';
import { METRICS, TRIGGER, type ClassWeights } from '../../jobs/settings/checks.ts';
import {
  DEFAULTS,
  optionTableOf,
  TRAINING_OPTIONS,
  type SettingsIn,
  type TrainingOptions,
} from '../../jobs/settings/options.ts';
import { requireTrigger, type Trigger } from '../../jobs/settings/triggers.ts';
import type { TableJob } from '../../jobs/training/description.ts';
import { trainModel } from '../../jobs/training/train-model.ts';
import type { DataOptions } from '../../jobs/training/training-set.ts';
import { criterionOf, type CriterionLike } from '../../model/losses/composed-criteria.ts';
import type { Criterion } from '../../model/losses/criterion.ts';
import { isBuiltIn, type BuiltInName } from '../../model/network/catalogue.ts';
import type { ModelLike } from '../../model/network/model.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';
import { requireModelDestination, saveStages } from '../../model/saved/storage.ts';
import { withoutIgnoredRows } from './ignored-rows.ts';
import { isTensorForm, modelOf, splitForm, type TensorForm } from './model-like.ts';
import { NNClassifierModel, NNModel, type ModelOptions } from './nn-model.ts';
import { FIT_OPTIONS, Trainer, type FitOptions, type TrainingReport } from './trainer.ts';

/** What to measure while training, and when. */
export interface Validation {
  /** A frame, or the share of the training rows to hold out. */
  readonly data: DataFrame | number;
  /** After each epoch by default, and always at the end. */
  readonly trigger?: Trigger;
  /** The loss is always among them. The first is what `MaxScore` looks at. By default they follow the task. */
  readonly metrics?: readonly MetricName[];
}

/** The options of `NNEstimator`. */
export interface EstimatorOptions extends TrainingOptions, SettingsIn<'estimator'> {
  /** The column that the model adds. `prediction` by default. */
  readonly predictionCol?: string;
  /** The features' sizes or `Preprocessing`, as in the constructor. By default the data decides. */
  readonly features?: TensorForm;
  /** The label's sizes or `Preprocessing`, as in the constructor. By default the data decides. */
  readonly label?: TensorForm;
  /** Makes a whole sample from `[features, label]`, in the place of their own steps. None by default. */
  readonly samplePreprocessing?: PreprocessingLike<[features: never, label: never], Sample>;
  /** Rows to measure on while training. None by default. */
  readonly validation?: Validation;
  /** When fitting a stream, the model is saved here about every ten seconds, and at the end. By default it is not saved. */
  readonly autoSave?: string;
}

/** The options of `NNClassifier`. */
export interface ClassifierOptions extends Omit<EstimatorOptions, 'label'>, SettingsIn<'classifier'> {
  /** The column of the classes' probabilities. `probability` by default. */
  readonly probabilityCol?: string;
  /** Of two classes, the second is predicted if its probability is above this. By default the likelier one is. */
  readonly threshold?: number;
}

export const FRAME = checkedBy('a DataFrame', requireFrame);
export const HELD_OUT = numberThat('a share between 0 and 1', (share) => share > 0 && share < 1);
const TENSOR_FORM = checkedBy('sizes or a Preprocessing', splitForm);

const COMMON_OPTIONS: OptionTable<Omit<EstimatorOptions, 'label'>> = {
  ...TRAINING_OPTIONS,
  ...optionTableOf('estimator'),
  predictionCol: TEXT,
  features: TENSOR_FORM,
  samplePreprocessing: checkedBy('a Preprocessing', preprocessingOf),
  validation: nested<Validation>({
    data: required(
      option('a DataFrame, or a share between 0 and 1', (data) =>
        (typeof data === 'number' ? HELD_OUT : FRAME).accepts(data),
      ),
    ),
    trigger: TRIGGER,
    metrics: METRICS,
  }),
  autoSave: TEXT,
};

const ESTIMATOR_OPTIONS: OptionTable<EstimatorOptions> = { ...COMMON_OPTIONS, label: TENSOR_FORM };

const CLASSIFIER_OPTIONS: OptionTable<ClassifierOptions> = {
  ...COMMON_OPTIONS,
  ...optionTableOf('classifier'),
  probabilityCol: TEXT,
  threshold: PROBABILITY,
};

export function requireFrame(given: unknown): DataFrame {
  if (given instanceof DataFrame) return given;
  throw new InputError(
    `A DataFrame is needed here; ${given instanceof Promise ? 'await the one that is being read' : 'make one with DataFrame.fromRows or DataFrame.read'}.`,
  );
}

/** What `NNEstimator` and `NNClassifier` have in common. */
abstract class NetworkEstimator<
  Options extends EstimatorOptions & ClassifierOptions,
  Fitted,
> extends Trainer<Options> {
  private readonly criterion: Criterion;

  /** @internal */
  protected constructor(
    /** The model that is trained, or a built-in model's name. */
    readonly model: ModelLike | BuiltInName,
    criterion: CriterionLike,
    options: Options,
    table: OptionTable<Options>,
    owner: string,
  ) {
    super(options, table, owner);
    this.criterion = criterionOf(criterion);
    if (typeof model !== 'string' || !isBuiltIn(model)) modelOf(model);
    if (options.hidden && model !== 'mlp')
      throw new InputError('hidden sets the layers of mlp alone; drop it.');
  }

  /** The model's input. By default `features` or `image` if there is one, and else every other column. */
  setFeaturesCol(featuresCol: string | readonly string[]): this {
    return this.change({ featuresCol } as Partial<Options>);
  }

  /** The column to predict, or one for each output. `label` by default. */
  setLabelCol(labelCol: string | readonly string[]): this {
    return this.change({ labelCol } as Partial<Options>);
  }

  /** Columns whose numbers or dates are codes, for a built-in model. By default, those that the file marks so. */
  setCategoricalCols(categoricalCols: string | readonly string[]): this {
    return this.change({ categoricalCols } as Partial<Options>);
  }

  /** The column that the model adds. `prediction` by default. */
  setPredictionCol(predictionCol: string): this {
    return this.change({ predictionCol } as Partial<Options>);
  }

  /** The loss of a batch becomes its mean weighted by this column. By default every row counts the same. */
  setWeightCol(weightCol: string): this {
    return this.change({ weightCol } as Partial<Options>);
  }

  /** Makes a whole sample from `[features, label]`. In prediction the label is undefined. */
  setSamplePreprocessing<Features, Label>(
    samplePreprocessing: PreprocessingLike<[features: Features, label: Label], Sample>,
  ): this {
    return this.change({ samplePreprocessing } as Partial<Options>);
  }

  /**
   * Measures on a frame, or on a share of the training rows, whenever `trigger` fires and at the end.
   * The metrics follow the task by default.
   */
  setValidation(trigger: Trigger, data: DataFrame | number, metrics?: readonly MetricName[]): this {
    return this.change({
      validation: { trigger: requireTrigger(trigger), data, metrics },
    } as Partial<Options>);
  }

  /** Saves a stream's model in this folder about every ten seconds, and at the end. By default it is not saved. */
  setAutoSave(autoSave: string): this {
    return this.change({ autoSave } as Partial<Options>);
  }

  /** Trains, and gives the model as a transformer. A TF.js model of your own then holds the trained weights too. */
  fit(frame: DataFrame, options: FitOptions = {}): Promise<Fitted> {
    return this.fitOn(frame, this.options.validation?.data, options);
  }

  /** @internal A pipeline splits first, so that its earlier stages learn from the training rows alone. */
  splitForValidation(frame: DataFrame): [training: DataFrame, validation?: DataFrame] {
    const { validation, seed = DEFAULTS.seed } = this.options;
    const share = validation?.data;
    return typeof share === 'number'
      ? (frame.splitInto(2, (total) => holdOutSizes(total, share), seed) as [DataFrame, DataFrame])
      : [frame, share];
  }

  /** @internal */
  async fitOn(
    given: DataFrame,
    validation: DataFrame | number | undefined,
    fit: FitOptions,
  ): Promise<Fitted> {
    checkOptions(fit, FIT_OPTIONS, 'fit');
    const frame = requireFrame(given);
    const { autoSave, mesh, threads, backend, threshold, predictionCol, probabilityCol } = this.options;
    if (autoSave !== undefined) await requireModelDestination(autoSave);
    const names = {
      prediction: predictionCol ?? OUTPUT_NAMES.prediction,
      probability: probabilityCol ?? OUTPUT_NAMES.probability,
    };
    const save = async (network: SavedNetwork, step: number): Promise<void> => {
      if (autoSave === undefined) return;
      await saveStages(autoSave, [{ ...network, names }]);
      fit.onProgress?.({ event: 'saved', step });
    };
    const job = this.describe(frame, validation);
    const outcome = await trainModel(job, { ...this.hooksFor(fit), save });
    const report = this.conclude(outcome, fit);
    await save(outcome.network, report.steps);
    return this.fitted(
      { ...outcome.network, names },
      { mesh, threads, backend, threshold, conversions: job.conversions, batchSize: this.getBatchSize() },
      report,
    );
  }

  private describe(frame: DataFrame, validation: DataFrame | number | undefined): TableJob {
    const { options, criterion } = this;
    const { featuresCol, labelCol = DEFAULTS.labelCol, samplePreprocessing } = options;
    const builtIn = typeof this.model === 'string' ? this.model : undefined;
    const own = typeof this.model === 'string' ? undefined : modelOf(this.model);
    const features = splitForm(options.features);
    const label = splitForm(options.label);
    const sample = samplePreprocessing && preprocessingOf(samplePreprocessing);
    const ignored = this.task(false) === 'classify' ? criterion.ignoreIndex : undefined;
    if (ignored !== undefined && sample)
      throw new InputError(
        'A classifier cannot have both an ignoreIndex and a samplePreprocessing; filter the frame, or use NNEstimator.',
      );
    const counted = (rows: DataFrame): DataFrame =>
      ignored === undefined ? rows : withoutIgnoredRows(rows, [labelCol].flat()[0], ignored);
    const regresses = criterion.reading === 'probabilities' && !criterion.name.includes('entropy');
    const shape = features.shapes?.length === 1 ? features.shapes[0] : undefined;
    return {
      settings: {
        ...options,
        model: builtIn,
        featuresCol: featuresCol ?? namedAsFeatures(frame.columns),
        task: this.task(!own && regresses && !label.steps && !sample),
        inputShape: shape && (!own || shape.length > 1) ? shape : undefined,
        validationTrigger: options.validation?.trigger,
        metrics: options.validation?.metrics,
      },
      source: frame.rows.source,
      data: counted(frame),
      validation: validation instanceof DataFrame ? counted(validation) : validation,
      featuresByDefault: featuresCol === undefined,
      featureShapes: own && features.shapes,
      labelShapes: label.shapes,
      conversions: { features: features.steps, label: label.steps, sample },
      ownModel: own && { name: own.name, fixedStart: false, pictureShape: pictureShapeOf(own.model) },
      ownParts: () => ({ model: own?.model, criterion }),
    };
  }

  /** @internal `scaled` says that a label which is one number may be standardised. */
  protected abstract task(scaled: boolean): DataOptions['task'];

  /** @internal */
  protected abstract fitted(network: SavedNetwork, options: ModelOptions, report: TrainingReport): Fitted;
}

/** The trailing argument of a constructor may be its options, in the place of any size. */
function optionsIn(given: readonly unknown[], forms: readonly string[]): object {
  const options = given.find((each) => each !== undefined && !isTensorForm(each)) ?? {};
  if (typeof options !== 'object')
    throw new InputError(
      'That is neither sizes nor a Preprocessing; give a list of numbers, a step, or options.',
    );
  const named = forms.flatMap((name, index) =>
    isTensorForm(given[index]) ? [[name, given[index]] as const] : [],
  );
  return { ...options, ...Object.fromEntries(named) };
}

/** Trains a model on a frame's features and labels, whatever they mean. */
export class NNEstimator extends NetworkEstimator<EstimatorOptions, NNModel> {
  /** `criterion` is `mse` by default. */
  constructor(model: ModelLike | BuiltInName, criterion?: CriterionLike, options?: EstimatorOptions);
  /** `features` and `label` are each sizes, such as `[28, 28]`, or a `Preprocessing`. By default the data decides. */
  constructor(
    model: ModelLike | BuiltInName,
    criterion: CriterionLike,
    features: TensorForm,
    label?: TensorForm,
    options?: EstimatorOptions,
  );
  constructor(model: ModelLike | BuiltInName, criterion: CriterionLike = 'mse', ...rest: readonly unknown[]) {
    super(model, criterion, optionsIn(rest, ['features', 'label']), ESTIMATOR_OPTIONS, 'NNEstimator');
  }

  /** @internal */
  protected task(scaled: boolean): DataOptions['task'] {
    return scaled ? 'regress' : 'values';
  }

  /** @internal */
  protected fitted(network: SavedNetwork, options: ModelOptions, report: TrainingReport): NNModel {
    return NNModel.ofNetwork(network, options, report);
  }
}

/** Trains a model to tell classes apart. The labels may be any numbers, text or booleans. */
export class NNClassifier extends NetworkEstimator<ClassifierOptions, NNClassifierModel> {
  /** `criterion` is `cross-entropy` by default. */
  constructor(model: ModelLike | BuiltInName, criterion?: CriterionLike, options?: ClassifierOptions);
  /** `features` is sizes, such as `[28, 28]`, or a `Preprocessing`. */
  constructor(
    model: ModelLike | BuiltInName,
    criterion: CriterionLike,
    features: TensorForm,
    options?: ClassifierOptions,
  );
  constructor(
    model: ModelLike | BuiltInName,
    criterion: CriterionLike = 'cross-entropy',
    ...rest: readonly unknown[]
  ) {
    super(model, criterion, optionsIn(rest, ['features']), CLASSIFIER_OPTIONS, 'NNClassifier');
  }

  /** The column of the classes' probabilities. `probability` by default. */
  setProbabilityCol(probabilityCol: string): this {
    return this.change({ probabilityCol });
  }

  /** Of two classes, the second is predicted if its probability is above this. By default the likelier one is. */
  setThreshold(threshold: number): this {
    return this.change({ threshold });
  }

  /** The label that each output stands for. By default, the labels that occur, in ascending order. */
  setClasses(classes: readonly Label[]): this {
    return this.change({ classes });
  }

  /** How much the rows of each class count. By default every row counts the same. */
  setClassWeights(classWeights: ClassWeights): this {
    return this.change({ classWeights });
  }

  /** @internal */
  protected task(): DataOptions['task'] {
    return 'classify';
  }

  /** @internal */
  protected fitted(network: SavedNetwork, options: ModelOptions, report: TrainingReport): NNClassifierModel {
    return NNModel.ofNetwork(network, options, report) as NNClassifierModel;
  }
}

export const isNetworkEstimator = (stage: unknown): stage is NNEstimator | NNClassifier =>
  stage instanceof NetworkEstimator;
