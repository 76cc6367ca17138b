/** The checks of those settings that are more than a number or a name. */
import {
  AMOUNT,
  BOOLEAN,
  checkedBy,
  instanceOf,
  listOf,
  nested,
  option,
  required,
  TEXT,
  whole,
} from '../../base/options.ts';
import { DISK_AND_DRAM, PMEM, type CacheLevel } from '../../data/cache/level.ts';
import type { MetricName } from '../../data/preprocess/metrics.ts';
import { Summary } from '../summary/summary.ts';
import { requireTrigger, type Trigger } from './triggers.ts';

/** Where and when a job writes its checkpoint. */
export interface CheckpointOptions {
  /** The folder that holds it. */
  readonly folder: string;
  /** After each epoch by default. One is also written when the job is stopped, and at its end. */
  readonly trigger?: Trigger;
  /** Go on from the folder's checkpoint, if it has one. False by default. */
  readonly resume?: boolean;
}

/** Ends a job whose validation metric has stopped improving. */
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

/** A weight for each label, or `balanced`, under which every class counts the same. */
export type ClassWeights = 'balanced' | Readonly<Record<string, number>>;

export const TRIGGER = checkedBy('a trigger', requireTrigger);
export const METRICS = listOf(TEXT);
export const SUMMARY = instanceOf(Summary, 'a TrainSummary or a ValidationSummary');

export const CHECKPOINT = nested<CheckpointOptions>({
  folder: required(TEXT),
  trigger: TRIGGER,
  resume: BOOLEAN,
});

export const EARLY_STOPPING = nested<EarlyStopping>({
  patience: whole(),
  metric: TEXT,
  minDelta: AMOUNT,
  restoreBest: { ...BOOLEAN, accepts: (value) => typeof value === 'boolean' },
});

export const CACHE_LEVEL = option("'auto', DRAM, DISK_AND_DRAM(slices) or PMEM(folder)", (given) => {
  const level = given as CacheLevel;
  if (typeof level !== 'object') return ['auto', 'DRAM'].includes(level);
  if (!['DISK_AND_DRAM', 'PMEM'].includes(level.kind)) return false;
  return Boolean(level.kind === 'PMEM' ? PMEM(level.folder) : DISK_AND_DRAM(level.slices));
});

export const BOUNDS = option('two numbers, with the smaller bound first', (bounds) => {
  if (!Array.isArray(bounds) || bounds.length !== 2) return false;
  return bounds.every((bound) => typeof bound === 'number') && bounds[0] < bounds[1];
});

export const CLASSES = option(
  'a list of labels that are all different',
  (classes) => Array.isArray(classes) && new Set(classes).size === classes.length,
);

export const CLASS_WEIGHTS = option(
  "'balanced', or an object with a weight of at least 0 for some labels",
  (weights) =>
    weights === 'balanced' ||
    (typeof weights === 'object' &&
      !(weights instanceof Map) &&
      Object.values(weights ?? {}).every(AMOUNT.accepts)),
);
