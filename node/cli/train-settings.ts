import { resolve } from 'node:path';
import { InputError } from '../../shared/base/errors.ts';
import { Adagrad, Adam, AdamW, RMSprop, SGD, type OptimMethod } from '../../shared/compiler/optim/methods.ts';
import { Cosine, Poly, Warmup, type Schedule } from '../../shared/compiler/optim/schedules.ts';
import {
  EveryEpoch,
  MaxEpoch,
  MaxIteration,
  Or,
  SeveralIteration,
  type Trigger,
} from '../../shared/jobs/driver/triggers.ts';
import { TrainSummary, ValidationSummary } from '../../shared/jobs/summary/summary.ts';
import type { PlanSettings } from '../../shared/jobs/training/plan.ts';
import type { TrainFlags } from './flags.ts';

const NAMED_ALIKE = [
  'batchSize',
  'microBatch',
  'seed',
  'shuffle',
  'minWorkers',
  'useAll',
  'compression',
  'localSteps',
  'outerMomentum',
  'clipNorm',
  'profile',
  'metrics',
] as const;
const METHODS = { sgd: SGD, adam: Adam, adamw: AdamW, rmsprop: RMSprop, adagrad: Adagrad };

/** Nothing if the flags leave the optimizer as it is by default. */
function methodFor({ optimizer, weightDecay, momentum, nesterov }: TrainFlags): OptimMethod | undefined {
  if (momentum !== undefined && optimizer !== 'sgd' && optimizer !== 'rmsprop')
    throw new InputError(`--momentum is for sgd and rmsprop, not ${optimizer}; drop it.`);
  if (nesterov && (optimizer !== 'sgd' || !momentum))
    throw new InputError('--nesterov needs --optimizer sgd and --momentum; add them.');
  const given = Object.entries({ weightDecay, momentum, nesterov }).filter(
    ([, value]) => value !== undefined,
  );
  return optimizer === 'adam' && given.length === 0
    ? undefined
    : new METHODS[optimizer](Object.fromEntries(given));
}

function scheduleFor({ schedule, warmupSteps }: TrainFlags): Schedule | undefined {
  const falling =
    schedule && { cosine: new Cosine(), linear: new Poly(1), constant: (): number => 1 }[schedule];
  return warmupSteps === undefined ? falling : new Warmup(warmupSteps, falling);
}

function anyOf(...triggers: readonly (Trigger | false)[]): Trigger | undefined {
  const [first, ...others] = triggers.filter((trigger) => trigger !== false);
  return triggers.some(Boolean) ? new Or(first, ...others) : undefined;
}

const epochsAnd = (steps?: number): Trigger | undefined =>
  anyOf(new EveryEpoch(), steps !== undefined && new SeveralIteration(steps));

const checkpointFolder = ({ checkpoint, out }: TrainFlags): string =>
  checkpoint ?? `${resolve(out)}.checkpoint`;

export function checkpointOf(flags: TrainFlags): PlanSettings['checkpoint'] {
  const { checkpoint, checkpointSteps, resume } = flags;
  if (checkpoint === undefined && checkpointSteps === undefined && !resume) return undefined;
  return { folder: checkpointFolder(flags), resume, trigger: epochsAnd(checkpointSteps) };
}

export function settingsOf(flags: TrainFlags): PlanSettings {
  const { epochs, maxSteps, logDir, patience, clipValue } = flags;
  const alike = Object.fromEntries(NAMED_ALIKE.map((name) => [name, flags[name]]));
  return {
    ...(alike as Pick<TrainFlags, (typeof NAMED_ALIKE)[number]>),
    endWhen: anyOf(
      epochs !== undefined && new MaxEpoch(epochs),
      maxSteps !== undefined && new MaxIteration(maxSteps),
    ),
    optimMethod: methodFor(flags),
    learningRate: flags.lr,
    schedule: scheduleFor(flags),
    clipValue: clipValue === undefined ? undefined : [-clipValue, clipValue],
    frozen: flags.freeze,
    powerSgdRank: flags.powersgdRank,
    outerLearningRate: flags.outerLr,
    validationTrigger: epochsAnd(flags.validationSteps),
    earlyStopping: patience === undefined ? undefined : { patience },
    checkpoint: checkpointOf(flags),
    rescueFolder: checkpointFolder(flags),
    trainSummary: logDir === undefined ? undefined : new TrainSummary(logDir),
    validationSummary:
      logDir === undefined || flags.validation === undefined ? undefined : new ValidationSummary(logDir),
  };
}
