import { basename } from 'node:path';
import { wrapModel } from '../../shared/api/estimators/wrap.ts';
import { quote } from '../../shared/base/errors.ts';
import { restoreSteps } from '../../shared/data/preprocess/stored-steps.ts';
import { wrapSettingsSchema } from '../../shared/jobs/settings/settings-file.ts';
import { requireModelDestination, saveStages } from '../../shared/model/saved/storage.ts';
import { loadModelFile } from '../io/model-file.ts';
import type { WrapFlags } from './flags.ts';
import { readSettings } from './read-settings.ts';
import { Terminal } from './terminal.ts';

/** Saves another framework's trained model as one of ours, without any data. */
export async function runWrap(path: string, flags: WrapFlags): Promise<void> {
  const terminal = new Terminal(flags.json);
  const { featureSize, featureSteps, classes } =
    flags.settings === undefined ? {} : await readSettings(flags.settings, wrapSettingsSchema);
  await requireModelDestination(flags.out);
  const { model } = await loadModelFile(path, {
    weights: flags.weights,
    note: (text) => terminal.warn(text),
  });
  const endsInSoftmax = model.outputActivations.at(0)?.endsWith('softmax') ?? false;
  const network = await wrapModel({
    name: basename(path),
    model,
    features: flags.features,
    shapes: featureSize,
    conversions: { features: featureSteps && restoreSteps(featureSteps) },
    labelCol: flags.label,
    classifies: flags.task ? flags.task === 'classify' : classes !== undefined || endsInSoftmax,
    classes,
  });
  await saveStages(flags.out, [network]);
  terminal.say(`Saved the model in ${quote(flags.out)}.`);
}
