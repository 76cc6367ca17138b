/** The user's model and loss, from their files. This part of `train` needs TF.js. */
import { TorchLoss } from '../../shared/api/imported/torch-loss.ts';
import { InputError } from '../../shared/base/errors.ts';
import { useEagerBackend } from '../../shared/compiler/tfjs/eager-backend.ts';
import { outputsFor, type Recipe } from '../../shared/data/preprocess/recipe.ts';
import { DEFAULTS, type JobSettings } from '../../shared/jobs/settings/options.ts';
import { construct, type TrainSettingsFile } from '../../shared/jobs/settings/settings-file.ts';
import type { OwnParts } from '../../shared/jobs/training/description.ts';
import {
  AbsCriterion,
  BCECriterion,
  ClassNLLCriterion,
  CrossEntropyCriterion,
  HuberCriterion,
  MSECriterion,
} from '../../shared/model/losses/criteria.ts';
import type { Criterion } from '../../shared/model/losses/criterion.ts';
import { isBuiltIn } from '../../shared/model/network/catalogue.ts';
import { isModule, loadModelFile, type LoadedModel } from '../io/model-file.ts';

const CRITERIA = {
  AbsCriterion,
  BCECriterion,
  ClassNLLCriterion,
  CrossEntropyCriterion,
  HuberCriterion,
  MSECriterion,
};

/** A file that describes its model is opened before the data, so that the pictures can be fitted to it. */
export function openModelFile(
  { model = DEFAULTS.model, seed, weights }: JobSettings,
  note: (text: string) => void,
): Promise<LoadedModel> | undefined {
  return isModule(model) ? undefined : loadModelFile(model, { trains: true, seed, weights, note });
}

export async function ownPartsOf(
  { model = DEFAULTS.model, seed, weights, loss }: JobSettings,
  file: TrainSettingsFile,
  { inputShape, target }: Recipe,
  note: (text: string) => void,
  opened?: LoadedModel,
): Promise<OwnParts> {
  useEagerBackend();
  const described = file.criterion && construct<Criterion>(file.criterion, CRITERIA);
  if (described && loss) throw new InputError('The settings have a criterion; drop --loss.');
  const criterion = loss && /\.onnx$/i.test(loss) ? await TorchLoss.load(loss) : described;
  if (isBuiltIn(model)) return { criterion };
  const context = { inputShape, outputs: outputsFor(target) };
  const loaded = opened ?? (await loadModelFile(model, { context, seed, weights, note }));
  if (loaded.criterion && (described ?? loss))
    throw new InputError('The model file has a loss of its own; drop --loss.');
  return { model: loaded.model, criterion: loaded.criterion ?? criterion };
}
