import { basename } from 'node:path';
import { TorchLoss } from '../../shared/api/imported/torch-loss.ts';
import { InputError } from '../../shared/base/errors.ts';
import { shapesOf } from '../../shared/base/shapes.ts';
import { useEagerBackend } from '../../shared/compiler/tfjs/eager-backend.ts';
import { outputsFor, type Target } from '../../shared/data/preprocess/recipe.ts';
import {
  planTraining,
  type Examples,
  type Plan,
  type PlanSettings,
  type ModelSetup,
} from '../../shared/jobs/training/plan.ts';
import { criterionOf } from '../../shared/model/losses/composed-criteria.ts';
import { LOSS_NAMES, LOSSES_BY_TASK, type LossName } from '../../shared/model/losses/loss-names.ts';
import { isBuiltIn } from '../../shared/model/network/catalogue.ts';
import { isModule, loadModelFile, type LoadedModel } from '../io/model-file.ts';
import type { TrainFlags } from './flags.ts';
import { criterionIn } from './settings-model.ts';

function lossNameFor({ loss }: TrainFlags, { task }: Target): LossName {
  const fitting: readonly LossName[] = task === 'values' ? ['mse', ...LOSS_NAMES] : LOSSES_BY_TASK[task];
  const found = fitting.find((name) => name === (loss ?? name));
  if (found) return found;
  throw new InputError(
    `The loss ${loss ?? ''} does not fit the task ${task}; use ${fitting.join(' or ')}, or change --task.`,
  );
}

/** A file that describes its model is opened before the data, so that the pictures can be fitted to it. */
export function openModelFile(
  { model, seed, weights }: TrainFlags,
  note: (text: string) => void,
): Promise<LoadedModel> | undefined {
  return isModule(model) ? undefined : loadModelFile(model, { trains: true, seed, weights, note });
}

async function modelFor(
  flags: TrainFlags,
  { recipe: { inputShape, target } }: Examples,
  note: (text: string) => void,
  opened?: LoadedModel,
): Promise<Pick<ModelSetup, 'model' | 'criterion'>> {
  const { model: name, seed, hidden, weights, loss = '' } = flags;
  const described = criterionIn(flags.settingsFile);
  if (described && flags.loss) throw new InputError('The settings have a criterion; drop --loss.');
  const criterion =
    described ??
    (/\.onnx$/i.test(loss) ? await TorchLoss.load(loss) : criterionOf(lossNameFor(flags, target)));
  if (isBuiltIn(name)) return { model: { builtIn: name, hidden, seed }, criterion };
  const loaded =
    opened ??
    (await loadModelFile(name, {
      context: { inputShape, outputs: outputsFor(target) },
      seed,
      weights,
      note,
    }));
  if (loaded.criterion && (described ?? flags.loss))
    throw new InputError('The model file has a loss of its own; drop --loss.');
  return { model: loaded.model, criterion: loaded.criterion ?? criterion };
}

/** The part of `train` that needs TF.js. */
export async function planJob(
  source: string,
  set: Examples,
  flags: TrainFlags,
  settings: PlanSettings,
  note: (text: string) => void,
  opened?: LoadedModel,
): Promise<Plan> {
  useEagerBackend();
  const { featureSize, labelSize } = flags.settingsFile ?? {};
  const stated = featureSize && shapesOf(featureSize);
  // A built-in model has taken a picture's shape from the recipe already.
  const fromRecipe = isBuiltIn(flags.model) && stated?.length === 1 && stated[0].length > 1;
  const featureShapes = stated && !fromRecipe ? stated : set.shapes.features;
  const labelShapes = labelSize ? shapesOf(labelSize) : set.shapes.labels;
  const modelSetup = {
    ...(await modelFor(flags, set, note, opened)),
    name: basename(flags.model),
    source,
    featureShapes,
    labelShapes,
    fixedStart: true,
  };
  return planTraining(set, modelSetup, settings, note);
}
