import { InputError, quote } from '../../shared/base/errors.ts';
import { ShardWorkers } from '../../shared/jobs/shards/shard-workers.ts';
import { isBuiltIn } from '../../shared/model/network/catalogue.ts';
import { requireModelDestination, saveStages } from '../../shared/model/saved/storage.ts';
import { requireWritable } from '../io/files.ts';
import { Timeline } from '../io/timeline.ts';
import type { TrainFlags } from './flags.ts';
import { Interrupted, onInterrupt } from './interrupt.ts';
import { ProgressView } from './progress.ts';
import { isStream } from './read-data.ts';
import { withSettingsFile } from './settings-training.ts';
import type { Terminal } from './terminal.ts';
import { loadExamples } from './train-data.ts';
import { settingsOf } from './train-settings.ts';
import { describeJob, describeResult } from './train-summary.ts';
import type { CommandMesh } from './with-mesh.ts';

async function checkFlags(flags: TrainFlags, streams: boolean): Promise<void> {
  if (flags.hidden && flags.model !== 'mlp')
    throw new InputError('--hidden sets the layers of mlp alone; drop it, or use --model mlp.');
  if (flags.weights !== undefined && isBuiltIn(flags.model))
    throw new InputError('--weights is for a model file; drop it, or name one with --model.');
  if (streams && flags.epochs !== undefined)
    throw new InputError('A stream is read once, and has no epochs; drop --epochs.');
  await requireModelDestination(flags.out);
  if (flags.timeline !== undefined) await requireWritable(flags.timeline, 'file');
}

/** Without a path, the workers bring the rows. */
export async function trainAndSave(
  path: string | undefined,
  flags: TrainFlags,
  terminal: Terminal,
  connection: CommandMesh,
): Promise<void> {
  const settings = withSettingsFile(settingsOf(flags), flags.settingsFile);
  const streams = isStream(path, flags);
  await checkFlags(flags, streams);
  const note = (text: string): void => terminal.warn(text);
  const data = path ?? new ShardWorkers(connection.mesh, `${flags.model} on shards`, flags.shards ?? 1);
  if (path === undefined) connection.announce();
  const opened = isBuiltIn(flags.model)
    ? undefined
    : await (await import('./train-model.ts')).openModelFile(flags, note);
  // Ctrl-C ends a stream, and the job then ends as it would with any stream's last row.
  const set = await loadExamples(data, flags, terminal, streams ? onInterrupt() : undefined, opened?.model);
  try {
    // TF.js takes a while to load, so mistakes in the data are found first.
    const plan = await (
      await import('./train-model.ts')
    ).planJob(path ?? 'shards', set, flags, settings, note, opened);
    const signal = streams ? undefined : onInterrupt();
    describeJob(plan, terminal);
    connection.announce();
    const progress = new ProgressView(terminal);
    const timeline = new Timeline();
    const save = (parameters: Float32Array): Promise<void> =>
      saveStages(flags.out, [{ ...plan.network, parameters }]);
    const outcome = await plan.run.start(
      typeof data === 'string' ? connection : { ...connection, mesh: data },
      {
        onUpdate: (update) => progress.show(update),
        onTiming: flags.timeline === undefined ? undefined : (timing): void => timeline.add(timing),
        save: (parameters, step) => save(parameters).then(() => terminal.event({ event: 'saved', step })),
        signal,
      },
    );
    const { stopped, checkpoint, snapshot, parameters } = outcome;
    if (stopped && !(streams && snapshot.step > 0)) {
      const status = signal?.aborted ? (signal.reason as number) : 1;
      if (checkpoint === undefined) throw new Interrupted('Stopped before the first step.', status);
      terminal.event({ event: 'stopped', step: snapshot.step, checkpoint });
      throw new Interrupted(
        `Stopped after step ${snapshot.step}, with a checkpoint in ${quote(checkpoint)}; add --resume to go on.`,
        status,
      );
    }
    await save(parameters);
    if (flags.timeline !== undefined) await timeline.save(flags.timeline);
    describeResult(outcome, flags.out, terminal);
  } finally {
    set.close();
  }
}
