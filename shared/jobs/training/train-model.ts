/** Runs a training job, from its description to its weights. TF.js is loaded only after the data is read. */
import { isBuiltIn, wantsImage } from '../../model/network/catalogue.ts';
import type { SavedNetwork } from '../../model/saved/saved.ts';
import { openMesh, type MeshConnection } from '../driver/mesh-connection.ts';
import { DEFAULTS, type JobSettings } from '../settings/options.ts';
import { expandShorthands } from '../settings/shorthands.ts';
import type { JobDescription, TableJob, TensorJob } from './description.ts';
import type { Plan } from './plan.ts';
import type { Outcome, RunHooks, TrainingRun } from './training-run.ts';
import { TrainingSet, type DataOptions } from './training-set.ts';

export interface JobHooks<Planned = Plan> extends Partial<Omit<RunHooks, 'save'>> {
  /** Hears of doubts about the data or the model, and of choices made for the user. */
  readonly note: (text: string) => void;
  /** Gives the mesh once the job is planned. By default the settings say where the job runs. */
  readonly connect?: (plan: Planned) => MeshConnection | Promise<MeshConnection>;
  /** For a stream: stores the model of a step, about every ten seconds and whenever the job ends early. */
  readonly save?: (network: SavedNetwork, step: number) => Promise<void>;
}

/** A plan of either kind of job. Only a table's has a model that can be saved. */
export interface AnyPlan {
  readonly run: TrainingRun;
  readonly network?: SavedNetwork;
}

function dataOptionsOf(job: TableJob, settings: JobSettings, { note, signal }: JobHooks<never>): DataOptions {
  const { model = DEFAULTS.model, labelCol = DEFAULTS.labelCol, featuresCol, categoricalCols } = settings;
  const builtIn = !job.ownModel && isBuiltIn(model);
  return {
    ...settings,
    features: featuresCol === undefined ? undefined : [featuresCol].flat(),
    featuresByDefault: job.featuresByDefault,
    labels: [labelCol].flat(),
    categorical: [categoricalCols ?? []].flat(),
    task: settings.task ?? (settings.classes && 'classify'),
    prepare: builtIn || settings.prepare === true,
    scalesPixels: builtIn,
    wantsImage: builtIn && wantsImage(model),
    pictureShape: job.ownModel?.pictureShape,
    validation: job.validation,
    conversions: job.conversions,
    signal,
    note,
  };
}

async function runPlan<Planned extends AnyPlan>(
  plan: Planned,
  settings: JobSettings,
  { connect, save, signal, onUpdate = (): void => undefined, onTiming }: JobHooks<Planned>,
): Promise<Outcome> {
  const { run, network } = plan;
  signal?.throwIfAborted();
  const connection = await (connect ? connect(plan) : openMesh(settings));
  try {
    return await run.start(connection, {
      signal,
      onUpdate,
      onTiming,
      save: save && network && ((parameters, step): Promise<void> => save({ ...network, parameters }, step)),
    });
  } finally {
    await connection.close();
  }
}

/** A job that is stopped gives its outcome too, with `stopped` set. `network` has the trained weights. */
export function trainModel(job: TableJob, hooks: JobHooks): Promise<Outcome & Plan>;
export function trainModel(job: JobDescription, hooks: JobHooks<AnyPlan>): Promise<Outcome & AnyPlan>;
export async function trainModel(job: JobDescription, hooks: JobHooks): Promise<Outcome & AnyPlan> {
  if ('setup' in job) return trainTensors(job, hooks as JobHooks<AnyPlan>);
  const settings = expandShorthands(job.settings, job.validation !== undefined);
  const options = dataOptionsOf(job, settings, hooks);
  const set = await (typeof job.data === 'function'
    ? job.data(options)
    : TrainingSet.load(job.data, options));
  try {
    const { planTraining } = await import('./plan.ts');
    const plan = await planTraining(set, { ...job, settings }, hooks.note);
    const outcome = await runPlan(plan, settings, hooks);
    return { ...outcome, ...plan, network: { ...plan.network, parameters: outcome.parameters } };
  } finally {
    set.close();
  }
}

async function trainTensors(job: TensorJob, hooks: JobHooks<AnyPlan>): Promise<Outcome & AnyPlan> {
  const settings = expandShorthands(job.settings, job.setup.validation !== undefined);
  const { planTensors } = await import('./plan.ts');
  const run = await planTensors(job.setup, settings, hooks.note);
  return { ...(await runPlan({ run }, settings, hooks)), run };
}
