/** What a settings file says of how to train. */
import { InputError } from '../../shared/base/errors.ts';
import { checkOptions } from '../../shared/base/options.ts';
import { Adagrad, Adam, AdamW, RMSprop, SGD, type OptimMethod } from '../../shared/compiler/optim/methods.ts';
import {
  Cosine,
  EpochStep,
  Exponential,
  MultiStep,
  Poly,
  Step,
  Warmup,
  type Schedule,
} from '../../shared/compiler/optim/schedules.ts';
import {
  And,
  EveryEpoch,
  MaxEpoch,
  MaxIteration,
  MaxScore,
  MinLoss,
  Or,
  SeveralIteration,
  type Trigger,
} from '../../shared/jobs/driver/triggers.ts';
import { TRAINING_OPTIONS } from '../../shared/jobs/settings/options.ts';
import { TrainSummary, ValidationSummary } from '../../shared/jobs/summary/summary.ts';
import type { PlanSettings } from '../../shared/jobs/training/plan.ts';
import { construct, type Classes, type TrainSettingsFile } from './settings-file.ts';

const TRIGGERS: Classes<Trigger> = {
  And,
  EveryEpoch,
  MaxEpoch,
  MaxIteration,
  MaxScore,
  MinLoss,
  Or,
  SeveralIteration,
};
const METHODS: Classes<OptimMethod> = { Adagrad, Adam, AdamW, RMSprop, SGD };
const SCHEDULES: Classes<Schedule> = { Cosine, EpochStep, Exponential, MultiStep, Poly, Step, Warmup };

/** The file overrules the flags. An optimizer in it comes with its own learning rate. */
export function withSettingsFile(flagged: PlanSettings, file?: TrainSettingsFile): PlanSettings {
  if (!file) return flagged;
  const { optimMethod, schedule, endWhen, validationTrigger, checkpointTrigger } = file;
  const { checkpoint } = flagged;
  if (optimMethod && flagged.optimMethod)
    throw new InputError(
      'The settings have an optimMethod; drop --optimizer, --momentum, --nesterov and --weight-decay.',
    );
  if (checkpointTrigger && !checkpoint)
    throw new InputError('The settings have a checkpointTrigger, and no folder is named; add --checkpoint.');
  const settings: PlanSettings = {
    ...flagged,
    optimMethod: optimMethod ? construct(optimMethod, METHODS, SCHEDULES) : flagged.optimMethod,
    learningRate: file.learningRate ?? (optimMethod ? undefined : flagged.learningRate),
    learningRateDecay: file.learningRateDecay,
    schedule: schedule ? construct(schedule, SCHEDULES) : flagged.schedule,
    clipValue: file.clipValue ?? flagged.clipValue,
    endWhen: endWhen ? construct(endWhen, TRIGGERS) : flagged.endWhen,
    validationTrigger: validationTrigger ? construct(validationTrigger, TRIGGERS) : flagged.validationTrigger,
    checkpoint:
      checkpoint && checkpointTrigger
        ? { ...checkpoint, trigger: construct(checkpointTrigger, TRIGGERS) }
        : checkpoint,
    trainSummary: file.trainSummary ? new TrainSummary(...file.trainSummary) : flagged.trainSummary,
    validationSummary: file.validationSummary
      ? new ValidationSummary(...file.validationSummary)
      : flagged.validationSummary,
  };
  // The names that a plan adds to the training options are ours, so none is a user's slip.
  checkOptions(settings, TRAINING_OPTIONS, 'the settings', () => undefined);
  return settings;
}
