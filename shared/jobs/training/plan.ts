import type { MetricName } from '../../data/preprocess/metrics.ts';
import { OUTPUT_NAMES } from '../../data/preprocess/outputs.ts';
import { baseName } from '../../data/read/input-file.ts';
import { DEFAULT_HIDDEN } from '../../model/network/catalogue.ts';
import { keptForExport } from '../../model/network/model.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';
import type { Trigger } from '../driver/triggers.ts';
import type { TrainingOptions } from '../settings/options.ts';
import { withDefaults } from './defaults.ts';
import { bindNetwork, type NetworkParts } from './network.ts';
import { TrainingRun, type TrainingSetup, type RunOptions } from './training-run.ts';
import type { TrainingSet } from './training-set.ts';

export interface PlanSettings extends Omit<RunOptions, 'endWhen'>, TrainingOptions {
  readonly validationTrigger?: Trigger;
  readonly metrics?: readonly MetricName[];
}

export interface ModelSetup extends NetworkParts {
  readonly name: string;
  readonly source: string;
  readonly fixedStart: boolean;
}

/** A table with its preprocessing, wherever its rows are. */
export type Examples = Pick<TrainingSet, 'recipe' | 'fitting' | 'shapes' | 'rows' | 'close'>;

export interface Plan {
  readonly run: TrainingRun;
  readonly setup: TrainingSetup;
  /** The model as it will be saved, still with its starting weights. */
  readonly network: SavedNetwork;
}

/** Everything between a table in its cache and a job that is ready to start. */
export async function planTraining(
  set: Examples,
  modelSetup: ModelSetup,
  settings: PlanSettings,
  note: (text: string) => void,
): Promise<Plan> {
  const { objective, recipe, microBatch, model: built } = await bindNetwork(modelSetup, set.recipe);
  const { training: data, validation } = await set.rows(recipe, settings.shuffle ?? true);
  const { model, name, criterion, fixedStart } = modelSetup;
  const builtIn = 'builtIn' in model ? model.builtIn : undefined;
  const hidden = 'builtIn' in model && builtIn === 'mlp' ? [...(model.hidden ?? DEFAULT_HIDDEN)] : undefined;
  const origin = { model: name, hidden, loss: criterion?.name ?? 'none', ...keptForExport(built) };
  const setup: TrainingSetup = {
    names: {
      model: hidden ? `${name} ${hidden.join()}` : name,
      data: baseName({ name: modelSetup.source.replace(/[\\/]$/, '') }),
      loss: origin.loss,
    },
    objective,
    fitting: set.fitting,
    data,
    microBatch,
    fixedStart,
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
