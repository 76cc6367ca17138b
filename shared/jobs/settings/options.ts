import { InputError, setting } from '../../base/errors.ts';
import {
  AMOUNT,
  BELOW_ONE,
  BOOLEAN,
  checkedBy,
  FUNCTION,
  instanceOf,
  listOf,
  nested,
  oneOf,
  option,
  POSITIVE,
  required,
  SIGNAL,
  TEXT,
  whole,
  type OptionTable,
} from '../../base/options.ts';
import { Adam, OptimMethod, requireOptimizer } from '../../compiler/optim/methods.ts';
import { functionOf, SCHEDULE, type Schedule } from '../../compiler/optim/schedules.ts';
import { BACKEND_CHOICES } from '../../compiler/runtime/executor.ts';
import { DISK_AND_DRAM, PMEM, type CacheLevel } from '../../data/cache/level.ts';
import type { MetricName } from '../../data/preprocess/metrics.ts';
import { COMPRESSIONS, type Compression } from '../../mesh/protocol/compression.ts';
import type { Placement } from '../driver/mesh-connection.ts';
import type { TrainingJob } from '../driver/train.ts';
import { MaxEpoch, requireTrigger, type Trigger } from '../driver/triggers.ts';
import type { InferenceOptions } from '../inference/inference.ts';
import { Summary, type TrainSummary, type ValidationSummary } from '../summary/summary.ts';

export interface CheckpointOptions {
  readonly folder: string;
  /** After each epoch by default. One is also written when the job is stopped, and at its end. */
  readonly trigger?: Trigger;
  /** Go on from the folder's checkpoint, if it has one. */
  readonly resume?: boolean;
}

export interface EarlyStopping {
  /** How many validations in a row may fail to improve. 5 by default. */
  readonly patience?: number;
  /** `loss` by default. */
  readonly metric?: MetricName;
  /** The least change that counts as an improvement. 0 by default. */
  readonly minDelta?: number;
  /** Whether the job's result is its best weights, or its last. The best by default. */
  readonly restoreBest?: boolean;
}

/** What estimators and optimizers have in common. */
export interface TrainingOptions extends Placement {
  /** The global batch. 128 by default. */
  readonly batchSize?: number;
  /** The rows that a thread takes at a time, and that batch norm sees. */
  readonly microBatch?: number;
  readonly maxEpoch?: number;
  /** Overrules `maxEpoch`. */
  readonly endWhen?: Trigger;
  /** Adam by default. */
  readonly optimMethod?: OptimMethod;
  /** These three overrule the method's own. */
  readonly learningRate?: number;
  readonly learningRateDecay?: number;
  readonly schedule?: Schedule;
  readonly clipValue?: readonly [min: number, max: number];
  readonly clipNorm?: number;
  /** Weights whose names start with one of these stay as they are. */
  readonly frozen?: readonly string[];
  readonly seed?: number;
  readonly shuffle?: boolean;
  readonly cacheLevel?: CacheLevel;
  readonly checkpoint?: CheckpointOptions;
  readonly earlyStopping?: EarlyStopping;
  readonly trainSummary?: TrainSummary;
  readonly validationSummary?: ValidationSummary;
  /** The rest is for a mesh, and means what the command's flags of the same names do. */
  readonly minWorkers?: number;
  readonly useAll?: boolean;
  readonly compression?: Compression;
  readonly powerSgdRank?: number;
  readonly localSteps?: number;
  readonly outerLearningRate?: number;
  readonly outerMomentum?: number;
}

export const DEFAULT_BATCH_SIZE = 128;

export const TRIGGER = checkedBy('a trigger', requireTrigger);
export const METRICS = listOf(TEXT);

export const MESH = option(
  'an admin link, or what startMesh gives',
  (mesh) =>
    typeof mesh === 'string' || mesh instanceof URL || TEXT.accepts(Reflect.get(Object(mesh), 'admin')),
);

const CACHE_LEVEL = option("'auto', DRAM, DISK_AND_DRAM(slices) or PMEM(folder)", (given) => {
  const level = given as CacheLevel;
  if (typeof level !== 'object') return ['auto', 'DRAM'].includes(level);
  if (!['DISK_AND_DRAM', 'PMEM'].includes(level.kind)) return false;
  return Boolean(level.kind === 'PMEM' ? PMEM(level.folder) : DISK_AND_DRAM(level.slices));
});

const BOUNDS = option('two numbers, with the smaller bound first', (bounds) => {
  if (!Array.isArray(bounds) || bounds.length !== 2) return false;
  return bounds.every((bound) => typeof bound === 'number') && bounds[0] < bounds[1];
});

const SUMMARY = instanceOf(Summary, 'a TrainSummary or a ValidationSummary');

export const PLACEMENT_OPTIONS: OptionTable<Placement> = {
  mesh: MESH,
  threads: whole(),
  backend: oneOf(BACKEND_CHOICES),
};

export const INFERENCE_OPTIONS: OptionTable<InferenceOptions> = {
  ...PLACEMENT_OPTIONS,
  signal: SIGNAL,
  onNotice: FUNCTION,
};

export const TRAINING_OPTIONS: OptionTable<TrainingOptions> = {
  ...PLACEMENT_OPTIONS,
  batchSize: whole(),
  microBatch: whole(),
  maxEpoch: whole(),
  endWhen: TRIGGER,
  optimMethod: instanceOf(OptimMethod, 'an optimMethod of gradmesh, such as new Adam(0.001)'),
  learningRate: POSITIVE,
  learningRateDecay: AMOUNT,
  schedule: SCHEDULE,
  clipValue: BOUNDS,
  clipNorm: POSITIVE,
  frozen: listOf(TEXT),
  seed: whole(0),
  shuffle: BOOLEAN,
  cacheLevel: CACHE_LEVEL,
  checkpoint: nested<CheckpointOptions>({ folder: required(TEXT), trigger: TRIGGER, resume: BOOLEAN }),
  earlyStopping: nested<EarlyStopping>({
    patience: whole(),
    metric: TEXT,
    minDelta: AMOUNT,
    restoreBest: { ...BOOLEAN, accepts: (value) => typeof value === 'boolean' },
  }),
  trainSummary: SUMMARY,
  validationSummary: SUMMARY,
  minWorkers: whole(),
  useAll: BOOLEAN,
  compression: oneOf(COMPRESSIONS),
  powerSgdRank: whole(),
  localSteps: whole(),
  outerLearningRate: POSITIVE,
  outerMomentum: BELOW_ONE,
};

export function endOf({ endWhen, maxEpoch }: TrainingOptions): Trigger | undefined {
  return endWhen ?? (maxEpoch === undefined ? undefined : new MaxEpoch(maxEpoch));
}

export function methodOf(options: TrainingOptions): TrainingJob['method'] {
  const { optimMethod = new Adam(), clipValue, clipNorm, compression = 'none', powerSgdRank = 8 } = options;
  const { settings } = optimMethod;
  const learningRate = options.learningRate ?? settings.learningRate;
  return {
    optimizer: requireOptimizer({
      ...settings,
      learningRate,
      clipNorm,
      clipValue: clipValue && [...clipValue],
    }),
    compression,
    powerSgdRank,
    outer: { learningRate: options.outerLearningRate ?? 0.7, momentum: options.outerMomentum ?? 0.5 },
  };
}

/** Nothing if the rate never changes. */
export function ratesOf(
  options: TrainingOptions,
  stepsPerEpoch: number,
  totalSteps: number,
): TrainingJob['rateAt'] {
  const { pace } = options.optimMethod ?? {};
  const { schedule = pace?.schedule, learningRateDecay = pace?.learningRateDecay ?? 0 } = options;
  if (!schedule && learningRateDecay === 0) return undefined;
  const { learningRate } = methodOf(options).optimizer;
  return (step) => {
    const factor = schedule
      ? functionOf(schedule)({ step, epoch: Math.floor(step / stepsPerEpoch), totalSteps })
      : 1;
    const rate = (learningRate * factor) / (1 + learningRateDecay * step);
    if (rate >= 0 && rate < Infinity) return rate;
    throw new InputError(
      `The learning rate of step ${step + 1} would be ${rate}; check ${setting('--schedule')}.`,
    );
  };
}
