/**
 * Every setting of a training job, under the name that the library gives it. The flags of `train` and
 * their help, the library's options and their types, the settings file, the names in messages and the
 * table in docs/cli.md all follow from it. To add a setting, add its entry here, read it where it is
 * used, and run `npm run docs:flags`. The command loads this file first, so it imports nothing heavy.
 */
import {
  AMOUNT,
  BELOW_ONE,
  BOOLEAN,
  instanceOf,
  listOf,
  NAMES,
  POSITIVE,
  TEXT,
  whole,
} from '../../base/options.ts';
import type { Shape } from '../../base/tensor.ts';
import { OptimMethod } from '../../compiler/optim/methods.ts';
import { SCHEDULE, type Schedule } from '../../compiler/optim/schedules.ts';
import { OPTIMIZERS, type OptimizerSettings } from '../../compiler/optim/settings.ts';
import { parseCacheLevel, type CacheLevel } from '../../data/cache/level.ts';
import type { MetricName } from '../../data/preprocess/metrics.ts';
import { TASKS, type Label, type Task } from '../../data/preprocess/recipe.ts';
import { SYNC_MODES, type SyncMode } from '../../mesh/protocol/updates.ts';
import { parseClasses } from '../../data/preprocess/spellings.ts';
import { COMPRESSIONS, type Compression } from '../../mesh/protocol/compression.ts';
import { TRANSPORTS, type Transport } from '../../mesh/protocol/transport.ts';
import { LOSS_NAMES } from '../../model/losses/loss-names.ts';
import { BUILT_IN_MODELS, DEFAULT_HIDDEN } from '../../model/network/catalogue.ts';
import type { TrainSummary, ValidationSummary } from '../summary/summary.ts';
import * as checks from './checks.ts';
import * as parsers from './parsers.ts';
import { classifier, command, estimator, mesh, training } from './setting.ts';
import type { Trigger } from './triggers.ts';

const MODEL_AND_DATA = {
  model: command<string>({
    default: 'mlp',
    flag: '--model <name|file>',
    help: `${BUILT_IN_MODELS.join(', ')}, or an .onnx, .keras, .h5, TF.js or .mjs file`,
  }),
  weights: command<string>({
    flag: '--weights <file>',
    help: 'a Keras .weights.h5 or a .safetensors file for that model',
  }),
  /** The sizes of the hidden layers of the built-in `mlp`. `[512, 256]` by default. */
  hidden: estimator<readonly number[]>({
    check: listOf(whole()),
    default: DEFAULT_HIDDEN,
    flag: '--hidden <sizes>',
    help: 'the layer sizes of mlp',
    parse: (text) => parsers.names(text).map(parsers.wholeNumber(1, 65536)),
  }),
  /** The column to predict, `label` by default. A model with several outputs may have a column for each. */
  labelCol: estimator<string | readonly string[]>({
    check: NAMES,
    default: 'label',
    flag: '--label <columns>',
    help: 'the columns to predict, comma-separated',
  }),
  /** The model's input. By default `features` or `image` if there is one, and else every other column. */
  featuresCol: estimator<string | readonly string[]>({
    check: NAMES,
    byDefault: 'all the others',
    flag: '--features <columns>',
    help: 'the input columns, comma-separated',
    parse: parsers.names,
  }),
  /** Columns whose numbers or dates are codes, for a built-in model. By default, those that the file marks so. */
  categoricalCols: estimator<string | readonly string[]>({
    check: NAMES,
    byDefault: 'those that the file marks',
    flag: '--categorical <columns>',
    help: 'columns whose numbers are codes, not amounts',
    parse: parsers.names,
  }),
  inputShape: command<Shape>({
    byDefault: 'from the data',
    flag: '--input-shape <HxWxC>',
    help: 'read the features as an image, such as 28x28 or 32x32x3',
    parse: parsers.shape,
    libraryName: 'featureSize',
  }),
  /** `values` takes the labels as they are. */
  task: command<Task | 'values'>({
    choices: TASKS,
    byDefault: 'inferred from the label',
    flag: '--task <task>',
    help: 'what to do with the label',
  }),
  validationData: command<string>({
    flag: '--validation <data|fraction>',
    help: 'rows to measure on after each epoch and at the end, or a fraction to hold out',
    libraryName: 'setValidation',
  }),
  validationSteps: command<number>({
    flag: '--validation-steps <n>',
    help: 'also measure every so many steps',
    parse: parsers.wholeNumber(1),
  }),
  validationTrigger: command<Trigger>({}),
  metrics: command<readonly MetricName[]>({
    byDefault: 'by task',
    flag: '--metrics <names>',
    help: 'any of accuracy, top5, auc, mae, mape, mse, rmse and r2',
    parse: (text) => parsers.names(text) as MetricName[],
  }),
  /** The loss of a batch is its mean weighted by this column. By default every row counts the same. */
  weightCol: estimator<string>({
    check: TEXT,
    flag: '--weight <column>',
    help: 'a column that says how much each row counts',
  }),
  /** How much the rows of each class count. By default every row counts the same. */
  classWeights: classifier<checks.ClassWeights>({
    check: checks.CLASS_WEIGHTS,
    choices: ['balanced'],
    flag: '--class-weights <kind>',
    help: 'make every class count the same',
  }),
  prepare: command<boolean>({ flag: '--prepare', help: 'scale and encode the columns for a model file too' }),
  /** Where the rows are kept between epochs. `auto`, the default, moves to disk if they do not fit in memory. */
  cacheLevel: training<CacheLevel>({
    check: checks.CACHE_LEVEL,
    default: 'auto',
    flag: '--cache <level>',
    help: 'where the rows are kept: auto, DRAM, DISK_AND_DRAM:N or PMEM:FOLDER',
    parse: parseCacheLevel,
  }),
  /** The label that each output stands for. By default, the labels that occur, in ascending order. */
  classes: classifier<readonly Label[]>({
    check: checks.CLASSES,
    byDefault: 'those that occur, ascending',
    flag: '--classes <labels>',
    help: 'the labels, in the order of the outputs',
    parse: (text) => parseClasses(parsers.names(text)),
    libraryName: 'setClasses',
  }),
  shards: command<number>({
    flag: '--shards <n>',
    help: 'in the place of the data: so many workers bring it along',
    parse: parsers.wholeNumber(1, 1024),
    conflicts: ['workers', 'mesh', 'weightCol', 'classWeights'],
  }),
};

const TRAINING = {
  loss: command<string>({
    byDefault: 'cross-entropy or mse, by task',
    flag: '--loss <name|file>',
    help: `${LOSS_NAMES.join(', ')} or an .onnx file`,
    parse: parsers.loss,
  }),
  /** How weights are updated. Adam by default. */
  optimMethod: training<OptimMethod>({
    check: instanceOf(OptimMethod, 'an optimMethod of gradmesh, such as new Adam(0.001)'),
  }),
  optimizer: command<OptimizerSettings['name']>({
    choices: OPTIMIZERS,
    default: 'adam',
    flag: '--optimizer <name>',
    help: 'how weights are updated',
  }),
  /** Overrules the method's own learning rate, which is 0.001 by default. */
  learningRate: training<number>({
    check: POSITIVE,
    byDefault: '0.001',
    flag: '--lr <rate>',
    help: 'the learning rate',
    parse: parsers.positiveNumber,
  }),
  /** Divides the rate by `1 + learningRateDecay * step`. It overrules the method's own, which is 0 by default. */
  learningRateDecay: training<number>({ check: AMOUNT }),
  momentum: command<number>({
    flag: '--momentum <m>',
    help: 'the momentum of sgd or rmsprop',
    parse: parsers.fraction,
  }),
  nesterov: command<boolean>({ flag: '--nesterov', help: "make sgd's momentum Nesterov's" }),
  weightDecay: command<number>({
    flag: '--weight-decay <d>',
    help: 'an L2 penalty; with adamw, a decoupled one',
    parse: parsers.amount,
  }),
  /** A factor on the learning rate at each step. It overrules the method's own. By default the rate is constant. */
  schedule: training<Schedule>({ check: SCHEDULE }),
  scheduleName: command<'constant' | 'cosine' | 'linear'>({
    choices: ['constant', 'cosine', 'linear'],
    flag: '--schedule <name>',
    help: 'how the rate falls to the last step',
  }),
  warmupSteps: command<number>({
    flag: '--warmup-steps <n>',
    help: 'the rate first rises linearly over so many steps',
    parse: parsers.wholeNumber(1),
  }),
  /** Bounds on each element of the gradient. None by default. */
  clipValue: training<readonly [min: number, max: number]>({
    check: checks.BOUNDS,
    flag: '--clip-value <v>',
    help: "clip the gradient's elements",
    parse: (text) => [-parsers.positiveNumber(text), parsers.positiveNumber(text)],
  }),
  /** A gradient with a larger L2 norm is scaled down to this one. No bound by default. */
  clipNorm: training<number>({
    check: POSITIVE,
    flag: '--clip-norm <n>',
    help: "clip the gradient's norm",
    parse: parsers.positiveNumber,
  }),
  /** Weights whose names start with one of these stay as they are. None by default. */
  frozen: training<readonly string[]>({
    check: listOf(TEXT),
    flag: '--freeze <prefixes>',
    help: 'do not train the weights whose names start with one of these',
    parse: parsers.names,
  }),
  /** Ends the job once validation stops improving. Off by default. */
  earlyStopping: training<checks.EarlyStopping>({
    check: checks.EARLY_STOPPING,
    flag: '--patience <n>',
    help: 'end after so many validations without a better loss, and keep the best weights',
    parse: (text) => ({ patience: parsers.wholeNumber(1)(text) }),
  }),
  /** The rows of one step, over all workers. 128 by default. */
  batchSize: training<number>({
    check: whole(),
    default: 128,
    flag: '--batch-size <n>',
    help: 'the rows of one step, over all workers',
    parse: parsers.wholeNumber(1),
  }),
  /** The rows that a thread takes at a time, and that batch norm sees. By default 16 to 64, by model. */
  microBatch: training<number>({
    check: whole(),
    byDefault: 'by model',
    flag: '--micro-batch <n>',
    help: 'the rows that a thread takes at a time',
    parse: parsers.wholeNumber(1),
  }),
  /** The passes over the rows. By default an estimator makes 5, or enough for 500 steps, and `TFOptimizer` 1. */
  maxEpoch: training<number>({
    check: whole(),
    byDefault: '5, or enough for 500 steps',
    flag: '--epochs <n>',
    help: 'the passes over the rows',
    parse: parsers.wholeNumber(1),
  }),
  maxSteps: command<number>({
    flag: '--max-steps <n>',
    help: 'end after this many steps',
    parse: parsers.wholeNumber(1),
  }),
  /** Ends the job when it fires. By default `maxEpoch` decides, which this overrules. */
  endWhen: training<Trigger>({ check: checks.TRIGGER }),
  /** Decides a built-in model's weights, the order of the rows, the split and dropout. 0 by default. */
  seed: training<number>({
    check: whole(0),
    default: 0,
    flag: '--seed <n>',
    help: 'decides the weights, the order, the split and dropout',
    parse: parsers.wholeNumber(0),
  }),
  /** Whether each epoch takes the rows in a new order. True by default. */
  shuffle: training<boolean>({
    check: BOOLEAN,
    default: true,
    flag: '--no-shuffle',
    help: 'keep the rows in their order',
  }),
};

const FEWER_BYTES = {
  /**
   * `exact`, the default, gives the model that one machine would. `auto` chooses local steps and compression
   * from the measured speeds of the workers and their links, so that a device on Wi-Fi adds its share.
   */
  sync: mesh<SyncMode>({
    choices: SYNC_MODES,
    default: 'exact',
    flag: '--sync <mode>',
    help: 'auto chooses local steps and compression from measured speeds',
  }),
  /** How gradients travel between workers. `none` by default. */
  compression: mesh<Compression>({
    choices: COMPRESSIONS,
    default: 'none',
    flag: '--compression <kind>',
    help: 'how gradients travel',
  }),
  /** The rank of PowerSGD's factors. 8 by default. */
  powerSgdRank: mesh<number>({
    check: whole(),
    default: 8,
    flag: '--powersgd-rank <n>',
    help: "the rank of PowerSGD's factors",
    parse: parsers.wholeNumber(1, 64),
  }),
  /** The steps that each worker takes alone between synchronisations (DiLoCo). 1 by default. */
  localSteps: mesh<number>({
    check: whole(),
    default: 1,
    flag: '--local-steps <n>',
    help: 'steps between synchronisations (DiLoCo)',
    parse: parsers.wholeNumber(1, 10_000),
  }),
  /** The learning rate of the outer step that ends a round of local steps. 0.7 by default. */
  outerLearningRate: mesh<number>({
    check: POSITIVE,
    default: 0.7,
    flag: '--outer-lr <rate>',
    help: "DiLoCo's outer learning rate",
    parse: parsers.positiveNumber,
  }),
  /** The Nesterov momentum of that outer step. 0.5 by default. */
  outerMomentum: mesh<number>({
    check: BELOW_ONE,
    default: 0.5,
    flag: '--outer-momentum <m>',
    help: "DiLoCo's outer Nesterov momentum",
    parse: parsers.fraction,
  }),
};

const CHECKPOINTS = {
  /** Where and when to write checkpoints. By default none is written. */
  checkpoint: training<checks.CheckpointOptions>({ check: checks.CHECKPOINT }),
  checkpointFolder: command<string>({
    flag: '--checkpoint <dir>',
    help: 'write a checkpoint after each epoch',
  }),
  checkpointSteps: command<number>({
    flag: '--checkpoint-steps <n>',
    help: 'also write one every so many steps',
    parse: parsers.wholeNumber(1),
  }),
  checkpointTrigger: command<Trigger>({}),
  resume: command<boolean>({
    flag: '--resume',
    help: 'go on from the checkpoint',
    libraryName: 'the resume option',
  }),
  /** Where the checkpoint goes if no folder is named. A job that is stopped writes one there unasked. */
  rescueFolder: command<string>({}),
};

const WORKERS = {
  /** The job trains only while this many workers are present. 1 by default. */
  minWorkers: mesh<number>({
    check: whole(),
    default: 1,
    flag: '--min-workers <n>',
    help: 'train only while this many are present',
    parse: parsers.wholeNumber(1),
  }),
  /** Every worker takes part, even one that slows the job. False by default. */
  useAll: mesh<boolean>({
    check: BOOLEAN,
    default: false,
    flag: '--use-all',
    help: 'every worker takes part, even one that slows the job',
  }),
  /** How two Node workers link. `auto` tries TLS first. By default `webrtc`, or `auto` if `sync` is `auto`. */
  transport: mesh<Transport>({
    choices: TRANSPORTS,
    byDefault: 'webrtc; auto under --sync auto',
    flag: '--transport <kind>',
    help: 'how two Node workers link',
  }),
};

const OUTPUT = {
  /** Logs each step's loss, learning rate and throughput for TensorBoard. By default nothing is logged. */
  trainSummary: training<TrainSummary>({ check: checks.SUMMARY }),
  /** Logs each validation's metrics for TensorBoard. By default nothing is logged. */
  validationSummary: training<ValidationSummary>({ check: checks.SUMMARY }),
  logDir: command<string>({ flag: '--log-dir <dir>', help: 'write TensorBoard event files' }),
  profile: command<boolean>({
    flag: '--profile',
    help: 'show the compute time of each kernel, summed over workers',
  }),
};

/** By their headings in the help. */
export const SETTINGS = {
  'Model and data': MODEL_AND_DATA,
  Training: TRAINING,
  'Fewer bytes': FEWER_BYTES,
  Checkpoints: CHECKPOINTS,
  Workers: WORKERS,
  Output: OUTPUT,
} as const;

export type SettingsTable = typeof MODEL_AND_DATA &
  typeof TRAINING &
  typeof FEWER_BYTES &
  typeof CHECKPOINTS &
  typeof WORKERS &
  typeof OUTPUT;
