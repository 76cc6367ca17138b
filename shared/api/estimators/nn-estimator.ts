import { InputError } from '../../base/errors.ts';
import {
  AMOUNT,
  checkedBy,
  checkOptions,
  listOf,
  NAMES,
  nested,
  numberThat,
  option,
  PROBABILITY,
  required,
  TEXT,
  whole,
  type OptionTable,
} from '../../base/options.ts';
import { pictureShapeOf } from '../../base/shapes.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import { holdOutSizes } from '../../data/frame/chunks.ts';
import type { MetricName } from '../../data/preprocess/metrics.ts';
import { OUTPUT_NAMES } from '../../data/preprocess/outputs.ts';
import { preprocessingOf, type PreprocessingLike, type Sample } from '../../data/preprocess/preprocessing.ts';
import type { Label } from '../../data/preprocess/recipe.ts';
import { requireTrigger, type Trigger } from '../../jobs/driver/triggers.ts';
import { namedAsFeatures } from '../../jobs/inference/default-features.ts';
import { METRICS, TRAINING_OPTIONS, TRIGGER, type TrainingOptions } from '../../jobs/settings/options.ts';
import { planTraining } from '../../jobs/training/plan.ts';
import { TrainingSet, type ClassWeights, type DataOptions } from '../../jobs/training/training-set.ts';
import { criterionOf, type CriterionLike } from '../../model/losses/composed-criteria.ts';
import type { Criterion } from '../../model/losses/criterion.ts';
import { isBuiltIn, wantsImage, type BuiltInName } from '../../model/network/catalogue.ts';
import type { ModelLike } from '../../model/network/model.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';
import { requireModelDestination, saveStages } from '../../model/saved/storage.ts';
import { withoutIgnoredRows } from './ignored-rows.ts';
import { isTensorForm, modelOf, splitForm, type TensorForm } from './model-like.ts';
import { CLASSES, NNClassifierModel, NNModel, type ModelOptions } from './nn-model.ts';
import { FIT_OPTIONS, noticesTo, Trainer, type FitOptions, type TrainingReport } from './trainer.ts';

export interface Validation {
  /** A frame, or the share of the training rows to hold out. */
  readonly data: DataFrame | number;
  /** After each epoch by default, and always at the end. */
  readonly trigger?: Trigger;
  /** The loss is always among them. The first is what `MaxScore` looks at. */
  readonly metrics?: readonly MetricName[];
}

export interface EstimatorOptions extends TrainingOptions {
  /** By default `features` or `image` if there is one, and else every other column. */
  readonly featuresCol?: string | readonly string[];
  /** `label` by default. A model with several outputs may have a column for each. */
  readonly labelCol?: string | readonly string[];
  /** Columns whose numbers or dates are codes, for a built-in model. By default, those that the file marks so. */
  readonly categoricalCols?: string | readonly string[];
  readonly predictionCol?: string;
  readonly weightCol?: string;
  /** Sizes or a `Preprocessing`, as in the constructor. */
  readonly features?: TensorForm;
  readonly label?: TensorForm;
  readonly samplePreprocessing?: PreprocessingLike<[features: never, label: never], Sample>;
  readonly validation?: Validation;
  /** When fitting a stream, the model is saved here about every ten seconds, and at the end. */
  readonly autoSave?: string;
  /** The layers of the built-in `mlp`. */
  readonly hidden?: readonly number[];
}

export interface ClassifierOptions extends Omit<EstimatorOptions, 'label'> {
  readonly probabilityCol?: string;
  /** Of two classes, the second is predicted if its probability is above this. */
  readonly threshold?: number;
  /** The label that each output stands for. By default, the labels that occur, in ascending order. */
  readonly classes?: readonly Label[];
  readonly classWeights?: ClassWeights;
}

export const FRAME = checkedBy('a DataFrame', requireFrame);
export const HELD_OUT = numberThat('a share between 0 and 1', (share) => share > 0 && share < 1);
const TENSOR_FORM = checkedBy('sizes or a Preprocessing', splitForm);

const COMMON_OPTIONS: OptionTable<Omit<EstimatorOptions, 'label'>> = {
  ...TRAINING_OPTIONS,
  featuresCol: NAMES,
  labelCol: NAMES,
  categoricalCols: NAMES,
  predictionCol: TEXT,
  weightCol: TEXT,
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
  hidden: listOf(whole()),
  autoSave: TEXT,
};

const ESTIMATOR_OPTIONS: OptionTable<EstimatorOptions> = { ...COMMON_OPTIONS, label: TENSOR_FORM };

const CLASSIFIER_OPTIONS: OptionTable<ClassifierOptions> = {
  ...COMMON_OPTIONS,
  probabilityCol: TEXT,
  threshold: PROBABILITY,
  classes: CLASSES,
  classWeights: option(
    "'balanced', or an object with a weight of at least 0 for some labels",
    (weights) =>
      weights === 'balanced' ||
      (typeof weights === 'object' &&
        !(weights instanceof Map) &&
        Object.values(weights ?? {}).every(AMOUNT.accepts)),
  ),
};

export function requireFrame(given: unknown): DataFrame {
  if (given instanceof DataFrame) return given;
  throw new InputError(
    `A DataFrame is needed here; ${given instanceof Promise ? 'await the one that is being read' : 'make one with DataFrame.fromRows or DataFrame.read'}.`,
  );
}

abstract class NetworkEstimator<
  Options extends EstimatorOptions & ClassifierOptions,
  Fitted,
> extends Trainer<Options> {
  private readonly criterion: Criterion;

  /** @internal */
  protected constructor(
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

  setFeaturesCol(featuresCol: string | readonly string[]): this {
    return this.change({ featuresCol } as Partial<Options>);
  }

  setLabelCol(labelCol: string | readonly string[]): this {
    return this.change({ labelCol } as Partial<Options>);
  }

  /** Columns whose numbers or dates are codes, for a built-in model. */
  setCategoricalCols(categoricalCols: string | readonly string[]): this {
    return this.change({ categoricalCols } as Partial<Options>);
  }

  setPredictionCol(predictionCol: string): this {
    return this.change({ predictionCol } as Partial<Options>);
  }

  /** The loss of a batch becomes its mean weighted by this column. */
  setWeightCol(weightCol: string): this {
    return this.change({ weightCol } as Partial<Options>);
  }

  /** Makes a whole sample from `[features, label]`. In prediction the label is undefined. */
  setSamplePreprocessing<Features, Label>(
    samplePreprocessing: PreprocessingLike<[features: Features, label: Label], Sample>,
  ): this {
    return this.change({ samplePreprocessing } as Partial<Options>);
  }

  setValidation(trigger: Trigger, data: DataFrame | number, metrics?: readonly MetricName[]): this {
    return this.change({
      validation: { trigger: requireTrigger(trigger), data, metrics },
    } as Partial<Options>);
  }

  setAutoSave(autoSave: string): this {
    return this.change({ autoSave } as Partial<Options>);
  }

  /** Trains, and gives the model as a transformer. A TF.js model of your own then holds the trained weights too. */
  fit(frame: DataFrame, options: FitOptions = {}): Promise<Fitted> {
    return this.fitOn(frame, this.options.validation?.data, options);
  }

  /** @internal A pipeline splits first, so that its earlier stages learn from the training rows alone. */
  splitForValidation(frame: DataFrame): [training: DataFrame, validation?: DataFrame] {
    const { validation, seed = 0 } = this.options;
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
    const { options, criterion } = this;
    const note = noticesTo(fit);
    const { hidden, seed = 0, featuresCol, labelCol = 'label', samplePreprocessing } = options;
    if (options.autoSave !== undefined) await requireModelDestination(options.autoSave);
    const builtIn = typeof this.model === 'string' ? this.model : undefined;
    const own = typeof this.model === 'string' ? undefined : modelOf(this.model);
    const [features, label] = [options.features, options.label].map(splitForm);
    const conversions = {
      features: features.steps,
      label: label.steps,
      sample: samplePreprocessing && preprocessingOf(samplePreprocessing),
    };
    const ignored = this.task(false) === 'classify' ? criterion.ignoreIndex : undefined;
    if (ignored !== undefined && samplePreprocessing)
      throw new InputError(
        'A classifier cannot have both an ignoreIndex and a samplePreprocessing; filter the frame, or use NNEstimator.',
      );
    const counted = (rows: DataFrame): DataFrame =>
      ignored === undefined ? rows : withoutIgnoredRows(rows, [labelCol].flat()[0], ignored);
    const set = await TrainingSet.load(counted(frame), {
      ...options,
      features: featuresCol === undefined ? namedAsFeatures(frame.columns) : [featuresCol].flat(),
      featuresByDefault: featuresCol === undefined,
      labels: [labelCol].flat(),
      categorical: [options.categoricalCols ?? []].flat(),
      task: this.task(
        builtIn !== undefined &&
          criterion.reading === 'probabilities' &&
          !criterion.name.includes('entropy') &&
          !conversions.label &&
          !conversions.sample,
      ),
      prepare: builtIn !== undefined,
      scalesPixels: builtIn !== undefined,
      wantsImage: wantsImage(builtIn ?? ''),
      inputShape:
        features.shapes?.length === 1 && (builtIn ?? features.shapes[0].length > 1)
          ? features.shapes[0]
          : undefined,
      pictureShape: own && pictureShapeOf(own.model),
      validation: validation instanceof DataFrame ? counted(validation) : validation,
      conversions,
      signal: fit.signal,
      note,
    });
    try {
      const modelSetup = {
        ...(own ?? { name: builtIn ?? '', model: { builtIn: builtIn ?? 'mlp', hidden, seed } }),
        criterion,
        featureShapes: builtIn ? set.shapes.features : (features.shapes ?? set.shapes.features),
        labelShapes: label.shapes ?? set.shapes.labels,
        source: frame.rows.source,
        fixedStart: builtIn !== undefined,
      };
      const { trigger: validationTrigger, metrics } = options.validation ?? {};
      const { run, network } = await planTraining(
        set,
        modelSetup,
        { ...options, validationTrigger, metrics },
        note,
      );
      const {
        predictionCol: prediction = OUTPUT_NAMES.prediction,
        probabilityCol: probability = OUTPUT_NAMES.probability,
        mesh,
        threads,
        backend,
      } = options;
      const named = { ...network, names: { prediction, probability } };
      const save = async (parameters: Float32Array, step: number): Promise<void> => {
        if (options.autoSave === undefined) return;
        await saveStages(options.autoSave, [{ ...named, parameters }]);
        fit.onProgress?.({ event: 'saved', step });
      };
      const { outcome, report } = await this.execute(run, fit, save);
      await save(outcome.parameters, report.steps);
      const trained = { ...named, parameters: outcome.parameters };
      return this.fitted(
        trained,
        { mesh, threads, backend, threshold: options.threshold, conversions, batchSize: this.getBatchSize() },
        report,
      );
    } finally {
      set.close();
    }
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
  constructor(model: ModelLike | BuiltInName, criterion?: CriterionLike, options?: EstimatorOptions);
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
  constructor(model: ModelLike | BuiltInName, criterion?: CriterionLike, options?: ClassifierOptions);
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

  setProbabilityCol(probabilityCol: string): this {
    return this.change({ probabilityCol });
  }

  setThreshold(threshold: number): this {
    return this.change({ threshold });
  }

  setClasses(classes: readonly Label[]): this {
    return this.change({ classes });
  }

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
