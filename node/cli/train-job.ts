import { basename } from 'node:path';
import { JobError, quote } from '../../shared/errors.ts';
import { train } from '../../shared/job/train.ts';
import { floatsOf } from '../../shared/program/tensor.ts';
import { requireWritable } from '../io/files.ts';
import { requireModelDestination, saveModel } from '../io/model-folder.ts';
import { Timeline } from '../io/timeline.ts';
import type { TrainFlags } from './flags.ts';
import { Interrupted, onInterrupt } from './interrupt.ts';
import { ProgressView } from './progress.ts';
import type { Terminal } from './terminal.ts';
import { setUpCheckpoints } from './train-checkpoints.ts';
import { loadTrainingData } from './train-data.ts';
import { describeJob, describeResult } from './train-summary.ts';
import type { Venue } from './train.ts';

export async function trainAndSave(
  path: string,
  flags: TrainFlags,
  terminal: Terminal,
  venue: Venue,
): Promise<void> {
  await requireModelDestination(flags.out);
  if (flags.timeline !== undefined) await requireWritable(flags.timeline, 'file');
  const data = await loadTrainingData(path, flags, (text) => terminal.say(text));
  // TF.js takes a while to load, so mistakes in the data are found first.
  const model = await (await import('./train-model.ts')).traceModel(flags, data);
  const { prepared, cursor, origin } = model;
  const checkpointing = await setUpCheckpoints(path, data.rows, model, flags, terminal);
  const regular = checkpointing.regular ? await checkpointing.writer() : undefined;
  const signal = onInterrupt();
  describeJob(data, model, terminal);
  venue.announce();

  const [progress, timeline] = [new ProgressView(terminal), new Timeline()];
  const result = await train(venue.mesh, {
    title: `${origin.model} on ${basename(path)}`,
    model: prepared,
    data: data.rows,
    cursor,
    method: {
      optimizer: { name: flags.optimizer, learningRate: flags.lr },
      compression: flags.compression,
      powerSgdRank: flags.powersgdRank,
      outer: { learningRate: flags.outerLr, momentum: flags.outerMomentum },
    },
    staffing: {
      minWorkers: flags.minWorkers,
      localWorkers: venue.localWorkers,
      useAll: flags.useAll === true,
    },
    validation: data.validation,
    checkpoints: regular && {
      everySteps: flags.checkpointSteps,
      save: (snapshot) => regular.saveInBackground(snapshot),
    },
    resumeFrom: checkpointing.resumeFrom,
    profile: flags.profile === true,
    onUpdate: (update) => progress.show(update),
    onTiming: flags.timeline === undefined ? undefined : (timing): void => timeline.add(timing),
    signal,
  }).finally(() => regular?.settle());

  const { snapshot } = result;
  if (result.stopped) {
    const status = signal.aborted ? (signal.reason as number) : 1;
    if (snapshot.step === 0) throw new Interrupted('Stopped before the first step.', status);
    const writer = await checkpointing.writer();
    await writer.saveNow(snapshot);
    terminal.event({ event: 'stopped', step: snapshot.step, checkpoint: writer.folder });
    throw new Interrupted(
      `Stopped after step ${snapshot.step}, with a checkpoint in ${quote(writer.folder)}; add --resume to go on.`,
      status,
    );
  }
  const parameters = floatsOf(snapshot.state.subarray(0, prepared.parameters.byteLength));
  if (!parameters.every(Number.isFinite))
    throw new JobError('The last step made the weights NaN or infinite; lower --lr.');
  regular?.saveInBackground(snapshot, true);
  await saveModel(flags.out, {
    origin,
    recipe: data.recipe,
    inference: prepared.inference,
    parameters,
  }).finally(() => regular?.settle());
  if (flags.timeline !== undefined) await timeline.save(flags.timeline);
  describeResult(result, cursor, checkpointing.resumeFrom?.step ?? 0, flags.out, terminal);
}
