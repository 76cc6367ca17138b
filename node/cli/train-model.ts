import { basename } from 'node:path';
import { InputError } from '../../shared/errors.ts';
import { planTraining, type Plan, type PlanSettings, type Subject } from '../../shared/estimator/plan.ts';
import type { TrainingSet } from '../../shared/estimator/training-set.ts';
import { isBuiltIn } from '../../shared/models/catalogue.ts';
import { criterionOf } from '../../shared/models/composed-criteria.ts';
import { LOSSES_BY_TASK, type LossName } from '../../shared/models/loss-names.ts';
import { outputsFor, type Target } from '../../shared/preprocess/recipe.ts';
import { useEagerBackend } from '../../shared/tfjs/eager-backend.ts';
import { loadModelFile } from '../io/model-file.ts';
import type { TrainFlags } from './flags.ts';

function lossNameFor({ loss }: TrainFlags, { task }: Target): LossName {
  if (task === 'values') return loss ?? 'mse';
  const fitting: readonly LossName[] = LOSSES_BY_TASK[task];
  if (loss === undefined || fitting.includes(loss)) return loss ?? fitting[0];
  throw new InputError(
    `The loss ${loss} does not fit the task ${task}; use ${fitting.join(' or ')}, or change --task.`,
  );
}

async function modelFor(
  flags: TrainFlags,
  { recipe: { inputShape, target } }: TrainingSet,
): Promise<Pick<Subject, 'model' | 'criterion'>> {
  const { model: name, seed, hidden } = flags;
  const criterion = criterionOf(lossNameFor(flags, target));
  if (isBuiltIn(name)) return { model: { builtIn: name, hidden, seed }, criterion };
  const loaded = await loadModelFile(name, { inputShape, outputs: outputsFor(target) }, seed);
  if (loaded.criterion && flags.loss)
    throw new InputError('The model file has a loss of its own; drop --loss.');
  return { model: loaded.model, criterion: loaded.criterion ?? criterion };
}

/** The part of `train` that needs TF.js. */
export async function planJob(
  source: string,
  set: TrainingSet,
  flags: TrainFlags,
  settings: PlanSettings,
  note: (text: string) => void,
): Promise<Plan> {
  useEagerBackend();
  const { features: featureShapes, labels: labelShapes } = set.shapes;
  const subject = {
    ...(await modelFor(flags, set)),
    name: basename(flags.model),
    source,
    featureShapes,
    labelShapes,
    fixedStart: true,
  };
  return planTraining(set, subject, settings, note);
}
