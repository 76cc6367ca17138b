/** Turns the settings that only the command has, such as `--momentum`, into the library's options. */
import { InputError } from '../../base/errors.ts';
import { Adagrad, Adam, AdamW, RMSprop, SGD, type OptimMethod } from '../../compiler/optim/methods.ts';
import { Cosine, Poly, Warmup, type Schedule } from '../../compiler/optim/schedules.ts';
import { TrainSummary, ValidationSummary } from '../summary/summary.ts';
import type { CheckpointOptions } from './checks.ts';
import { DEFAULTS, type JobSettings } from './options.ts';
import { EveryEpoch, MaxEpoch, MaxIteration, Or, SeveralIteration, type Trigger } from './triggers.ts';

const METHODS = { sgd: SGD, adam: Adam, adamw: AdamW, rmsprop: RMSprop, adagrad: Adagrad };

/** Nothing if the optimizer is left as it is by default. */
function methodFor(settings: JobSettings): OptimMethod | undefined {
  const { optimMethod, optimizer = DEFAULTS.optimizer, weightDecay, momentum, nesterov } = settings;
  if (momentum !== undefined && optimizer !== 'sgd' && optimizer !== 'rmsprop')
    throw new InputError(`--momentum is for sgd and rmsprop, not ${optimizer}; drop it.`);
  if (nesterov && (optimizer !== 'sgd' || !momentum))
    throw new InputError('--nesterov needs --optimizer sgd and --momentum; add them.');
  const given = Object.entries({ weightDecay, momentum, nesterov }).filter(
    ([, value]) => value !== undefined,
  );
  if (optimizer === DEFAULTS.optimizer && given.length === 0) return optimMethod;
  if (optimMethod)
    throw new InputError(
      'The settings have an optimMethod; drop --optimizer, --momentum, --nesterov and --weight-decay.',
    );
  return new METHODS[optimizer](Object.fromEntries(given));
}

function scheduleFor({ scheduleName, warmupSteps }: JobSettings): Schedule | undefined {
  const falling =
    scheduleName && { cosine: new Cosine(), linear: new Poly(1), constant: (): number => 1 }[scheduleName];
  return warmupSteps === undefined ? falling : new Warmup(warmupSteps, falling);
}

function endFor({ maxEpoch, maxSteps }: JobSettings): Trigger | undefined {
  if (maxSteps === undefined) return undefined;
  const lastStep = new MaxIteration(maxSteps);
  return maxEpoch === undefined ? lastStep : new Or(new MaxEpoch(maxEpoch), lastStep);
}

const epochsAnd = (steps?: number): Trigger | undefined =>
  steps === undefined ? undefined : new Or(new EveryEpoch(), new SeveralIteration(steps));

function checkpointFor(settings: JobSettings): CheckpointOptions | undefined {
  const { checkpointFolder, checkpointSteps, checkpointTrigger, resume, rescueFolder } = settings;
  const folder = checkpointFolder ?? (resume || checkpointSteps ? rescueFolder : undefined);
  if (folder !== undefined)
    return { folder, resume, trigger: checkpointTrigger ?? epochsAnd(checkpointSteps) };
  if (checkpointTrigger)
    throw new InputError('The settings have a checkpointTrigger, and no folder is named; add --checkpoint.');
  return undefined;
}

/** An option overrules its shorthands. */
export function expandShorthands(settings: JobSettings, validates: boolean): JobSettings {
  const { logDir } = settings;
  const logs = logDir !== undefined;
  return {
    ...settings,
    optimMethod: methodFor(settings),
    schedule: settings.schedule ?? scheduleFor(settings),
    endWhen: settings.endWhen ?? endFor(settings),
    validationTrigger: settings.validationTrigger ?? epochsAnd(settings.validationSteps),
    checkpoint: settings.checkpoint ?? checkpointFor(settings),
    trainSummary: settings.trainSummary ?? (logs ? new TrainSummary(logDir) : undefined),
    validationSummary:
      settings.validationSummary ?? (logs && validates ? new ValidationSummary(logDir) : undefined),
  };
}
