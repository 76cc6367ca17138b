/** The part of a training job's set-up that needs TF.js. */
import { InputError } from '../../base/errors.ts';
import { OUTPUT_NAMES } from '../../data/preprocess/outputs.ts';
import type { Target } from '../../data/preprocess/recipe.ts';
import { baseName } from '../../data/read/input-file.ts';
import { criterionOf } from '../../model/losses/composed-criteria.ts';
import { LOSS_NAMES, LOSSES_BY_TASK, type LossName } from '../../model/losses/loss-names.ts';
import { keptForExport } from '../../model/network/model.ts';
import type { BuiltInName } from '../../model/network/catalogue.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';
import { endOf } from '../settings/optimization.ts';
import { DEFAULTS, type JobSettings } from '../settings/options.ts';
import { MaxEpoch } from '../settings/triggers.ts';
import { withDefaults } from './defaults.ts';
import type { TableJob } from './description.ts';
import { bindNetwork } from './network.ts';
import { TrainingRun, type TrainingSetup } from './training-run.ts';
import type { Examples } from './training-set.ts';

export interface Plan {
  readonly run: TrainingRun;
  readonly setup: TrainingSetup;
  /** The model as it will be saved, still with its starting weights. */
  readonly network: SavedNetwork;
}

function lossNameFor({ loss }: JobSettings, { task }: Target): LossName {
  const fitting: readonly LossName[] = task === 'values' ? ['mse', ...LOSS_NAMES] : LOSSES_BY_TASK[task];
  const found = fitting.find((name) => name === (loss ?? name));
  if (found) return found;
  throw new InputError(
    `The loss ${loss ?? ''} does not fit the task ${task}; use ${fitting.join(' or ')}, or change --task.`,
  );
}

/** Everything between a table in its cache and a job that is ready to start. */
export async function planTraining(
  set: Examples,
  job: TableJob,
  note: (text: string) => void,
): Promise<Plan> {
  const { settings, ownModel } = job;
  const own = await job.ownParts?.(set.recipe);
  const name = ownModel?.name ?? settings.model ?? DEFAULTS.model;
  const builtIn = ownModel ? undefined : (name as BuiltInName);
  const hidden = builtIn === 'mlp' ? [...(settings.hidden ?? DEFAULTS.hidden)] : undefined;
  const criterion = own?.criterion ?? criterionOf(lossNameFor(settings, set.recipe.target));
  const parts = {
    model: own?.model ?? { builtIn: name as BuiltInName, hidden, seed: settings.seed ?? DEFAULTS.seed },
    criterion,
    featureShapes: job.featureShapes ?? set.shapes.features,
    labelShapes: job.labelShapes ?? set.shapes.labels,
  };
  const { objective, recipe, microBatch, model } = await bindNetwork(parts, set.recipe);
  const { training: data, validation } = await set.rows(recipe, settings.shuffle ?? DEFAULTS.shuffle);
  const origin = { model: name, hidden, loss: criterion.name, ...keptForExport(model) };
  const setup: TrainingSetup = {
    names: {
      model: hidden ? `${name} ${hidden.join()}` : name,
      data: baseName({ name: job.source.replace(/[\\/]$/, '') }),
      loss: origin.loss,
    },
    objective,
    fitting: set.fitting,
    data,
    microBatch,
    fixedStart: ownModel?.fixedStart ?? true,
    validation: validation && {
      data: validation,
      target: recipe.target,
      labelAt: 1,
      trigger: settings.validationTrigger,
      metrics: settings.metrics,
    },
  };
  const run = await TrainingRun.prepare(
    setup,
    await withDefaults(setup, recipe, builtIn, settings, note),
    note,
  );
  const { inference, parameters } = run.model;
  return {
    run,
    setup,
    network: { kind: 'network', origin, recipe, names: OUTPUT_NAMES, inference, parameters },
  };
}

/** Such a job runs for one epoch by default. */
export function planTensors(
  setup: TrainingSetup,
  settings: JobSettings,
  note: (text: string) => void,
): Promise<TrainingRun> {
  return TrainingRun.prepare(setup, { ...settings, endWhen: endOf(settings) ?? new MaxEpoch(1) }, note);
}
