import type { CacheLevel } from '../cache/level.ts';
import { InputError, setting } from '../errors.ts';
import { COMPRESSIONS, type Compression } from '../job/compression.ts';
import type { TrainingJob } from '../job/train.ts';
import { MaxEpoch, requireTrigger, type Trigger } from '../job/triggers.ts';
import type { Placement } from '../job/venue.ts';
import { BACKEND_CHOICES } from '../kernels/executor.ts';
import { Adam, OptimMethod, requireOptimizer } from '../optim/methods.ts';
import { functionOf, type Schedule } from '../optim/schedules.ts';
import { requireOneOf, requireWhole } from '../options.ts';
import type { MetricName } from '../preprocess/metrics.ts';
import type { TrainSummary, ValidationSummary } from '../summary/summary.ts';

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

export const PLACEMENT_OPTIONS = ['mesh', 'threads', 'backend'] as const satisfies (keyof Placement)[];
export const TRAINING_OPTIONS = [
  ...PLACEMENT_OPTIONS,
  ...([
    'batchSize',
    'microBatch',
    'maxEpoch',
    'endWhen',
    'optimMethod',
    'learningRate',
    'learningRateDecay',
    'schedule',
  ] as const),
  ...([
    'clipValue',
    'clipNorm',
    'frozen',
    'seed',
    'shuffle',
    'cacheLevel',
    'checkpoint',
    'earlyStopping',
  ] as const),
  ...([
    'trainSummary',
    'validationSummary',
    'minWorkers',
    'useAll',
    'compression',
    'powerSgdRank',
    'localSteps',
  ] as const),
  ...(['outerLearningRate', 'outerMomentum'] as const),
] satisfies (keyof TrainingOptions)[];

export const DEFAULT_BATCH_SIZE = 128;

/** Refuses a bad value when it is given, and not when the job starts. */
export function checkOptions(options: TrainingOptions): void {
  for (const name of [
    'batchSize',
    'microBatch',
    'maxEpoch',
    'threads',
    'minWorkers',
    'powerSgdRank',
    'localSteps',
  ] as const)
    requireWhole(name, options[name] ?? 1);
  requireWhole('seed', options.seed ?? 0, 0);
  requireWhole('patience', options.earlyStopping?.patience ?? 1);
  requireOneOf('compression', options.compression ?? 'none', COMPRESSIONS);
  requireOneOf('backend', options.backend ?? 'auto', BACKEND_CHOICES);
  for (const trigger of [options.endWhen, options.checkpoint?.trigger])
    if (trigger !== undefined) requireTrigger(trigger);
  const [low, high] = options.clipValue ?? [0, 1];
  if (!(low < high)) throw new InputError(`clipValue got [${low}, ${high}]; give the smaller bound first.`);
  methodOf(options);
}

export function endOf({ endWhen, maxEpoch }: TrainingOptions): Trigger | undefined {
  return endWhen ?? (maxEpoch === undefined ? undefined : new MaxEpoch(maxEpoch));
}

export function methodOf(options: TrainingOptions): TrainingJob['method'] {
  const { optimMethod = new Adam(), clipValue, clipNorm, compression = 'none', powerSgdRank = 8 } = options;
  if (!(optimMethod instanceof OptimMethod))
    throw new InputError('That is not an optimMethod of gradmesh; give one such as new Adam(0.001).');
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
