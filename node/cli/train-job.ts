/** Describes the job that the flags of `train` ask for, runs it, and saves its model. */
import { basename } from 'node:path';
import { InputError, quote } from '../../shared/base/errors.ts';
import { pictureShapeOf } from '../../shared/base/shapes.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { restoreSteps } from '../../shared/data/preprocess/stored-steps.ts';
import { DEFAULTS } from '../../shared/jobs/settings/options.ts';
import type { TrainSettingsFile } from '../../shared/jobs/settings/settings-file.ts';
import { ShardWorkers } from '../../shared/jobs/shards/shard-workers.ts';
import type { TableJob } from '../../shared/jobs/training/description.ts';
import { trainModel } from '../../shared/jobs/training/train-model.ts';
import { isBuiltIn } from '../../shared/model/network/catalogue.ts';
import { requireModelDestination, saveStages } from '../../shared/model/saved/storage.ts';
import { requireWritable } from '../io/files.ts';
import { Timeline } from '../io/timeline.ts';
import type { TrainFlags } from './flags.ts';
import { Interrupted, onInterrupt } from './interrupt.ts';
import { ProgressView } from './progress.ts';
import { isStream, readData } from './read-data.ts';
import type { Terminal } from './terminal.ts';
import { describeJob, describeResult } from './train-summary.ts';
import type { CommandMesh } from './with-mesh.ts';

interface TrainCommand {
  /** Without a path, the workers bring the rows. */
  readonly path?: string;
  readonly flags: TrainFlags;
  readonly file: TrainSettingsFile;
  readonly terminal: Terminal;
}

async function checkFlags({ path, flags }: TrainCommand): Promise<void> {
  const { model = DEFAULTS.model } = flags;
  if (flags.hidden && model !== 'mlp')
    throw new InputError('--hidden sets the layers of mlp alone; drop it, or use --model mlp.');
  if (flags.weights !== undefined && isBuiltIn(model))
    throw new InputError('--weights is for a model file; drop it, or name one with --model.');
  if (isStream(path, flags) && flags.maxEpoch !== undefined)
    throw new InputError('A stream is read once, and has no epochs; drop --epochs.');
  await requireModelDestination(flags.out);
  if (flags.timeline !== undefined) await requireWritable(flags.timeline, 'file');
}

async function openData(
  from: string | ShardWorkers,
  { path, flags, terminal }: TrainCommand,
): Promise<TableJob['data']> {
  // Ctrl-C ends a stream, and the job then ends as it would with any stream's last row.
  const end = isStream(path, flags) ? onInterrupt() : undefined;
  if (typeof from === 'string') return readData(from, flags, terminal, end);
  const { mergedStreams, shardedSet } = await import('../../shared/jobs/shards/sharded-set.ts');
  if (!end) return (options) => shardedSet(from, options);
  return new DataFrame(await mergedStreams(from, flags.flushSeconds ?? 0.25, end));
}

async function openValidation({ flags, terminal }: TrainCommand): Promise<TableJob['validation']> {
  const { validationData: given } = flags;
  if (given === undefined) return undefined;
  if (!Number.isNaN(Number(given))) return Number(given);
  return readData(given, { ...flags, stream: false, forModel: true }, terminal);
}

/** TF.js takes a while to load, so a built-in model's data is opened without it, and mistakes are found first. */
async function describe(from: string | ShardWorkers, command: TrainCommand): Promise<TableJob> {
  const { path, flags, file, terminal } = command;
  const { model = DEFAULTS.model } = flags;
  const { featureSize, labelSize, featureSteps } = file;
  const note = (text: string): void => terminal.warn(text);
  const builtIn = isBuiltIn(model);
  const opened = builtIn ? undefined : await (await import('./train-model.ts')).openModelFile(flags, note);
  const data = await openData(from, command);
  const label = String(flags.labelCol ?? DEFAULTS.labelCol);
  // A name may itself hold a comma.
  const isOneName = data instanceof DataFrame && data.columns.includes(label);
  // A built-in model takes a picture's shape from the recipe.
  const fromRecipe = builtIn && featureSize?.length === 1 && featureSize[0].length > 1;
  return {
    settings: { ...flags, labelCol: isOneName ? label : label.split(',').map((name) => name.trim()) },
    source: path ?? 'shards',
    data,
    validation: await openValidation(command),
    featureShapes: fromRecipe ? undefined : featureSize,
    labelShapes: labelSize,
    conversions: featureSteps && { features: restoreSteps(featureSteps) },
    ownModel: builtIn
      ? undefined
      : { name: basename(model), fixedStart: true, pictureShape: opened && pictureShapeOf(opened.model) },
    ownParts: async (recipe) =>
      (await import('./train-model.ts')).ownPartsOf(flags, file, recipe, note, opened),
  };
}

export async function trainAndSave(command: TrainCommand, connection: CommandMesh): Promise<void> {
  const { path, flags, terminal } = command;
  await checkFlags(command);
  const streams = isStream(path, flags);
  const title = `${flags.model ?? DEFAULTS.model} on shards`;
  const from = path ?? new ShardWorkers(connection.mesh, title, flags.shards ?? 1);
  if (path === undefined) connection.announce();
  const stop = new AbortController();
  const progress = new ProgressView(terminal);
  const timeline = new Timeline();
  const outcome = await trainModel(await describe(from, command), {
    note: (text) => terminal.warn(text),
    signal: stop.signal,
    connect(plan) {
      // Until now there was nothing to save, and Ctrl-C simply ended the process.
      if (!streams) onInterrupt(stop);
      describeJob(plan, terminal);
      connection.announce();
      const mesh = typeof from === 'string' ? connection.mesh : from;
      return { mesh, localWorkers: connection.localWorkers, close: () => undefined };
    },
    onUpdate: (update) => progress.show(update),
    onTiming: flags.timeline === undefined ? undefined : (timing): void => timeline.add(timing),
    async save(network, step) {
      await saveStages(flags.out, [network]);
      terminal.event({ event: 'saved', step });
    },
  });
  const { stopped, checkpoint, snapshot, network } = outcome;
  if (stopped && !(streams && snapshot.step > 0)) {
    const status = stop.signal.aborted ? (stop.signal.reason as number) : 1;
    if (checkpoint === undefined) throw new Interrupted('Stopped before the first step.', status);
    terminal.event({ event: 'stopped', step: snapshot.step, checkpoint });
    throw new Interrupted(
      `Stopped after step ${snapshot.step}, with a checkpoint in ${quote(checkpoint)}; add --resume to go on.`,
      status,
    );
  }
  await saveStages(flags.out, [network]);
  if (flags.timeline !== undefined) await timeline.save(flags.timeline);
  describeResult(outcome, flags.out, terminal);
}
