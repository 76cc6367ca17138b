import { InputError, quote } from '../../shared/errors.ts';
import { requireModelDestination, saveStages } from '../../shared/estimator/storage.ts';
import { TrainingSet } from '../../shared/estimator/training-set.ts';
import type { Venue } from '../../shared/job/venue.ts';
import { isBuiltIn, wantsImage } from '../../shared/models/catalogue.ts';
import { requireWritable } from '../io/files.ts';
import { Timeline } from '../io/timeline.ts';
import type { TrainFlags } from './flags.ts';
import { Interrupted, onInterrupt } from './interrupt.ts';
import { ProgressView } from './progress.ts';
import { readData } from './read-data.ts';
import type { Terminal } from './terminal.ts';
import { settingsOf } from './train-settings.ts';
import { describeJob, describeResult } from './train-summary.ts';

async function loadTrainingSet(path: string, flags: TrainFlags, terminal: Terminal): Promise<TrainingSet> {
  const frame = await readData(path, flags, terminal);
  const { validation: given, model, cache: cacheLevel, weight: weightCol, label } = flags;
  const validation =
    given === undefined
      ? undefined
      : Number.isNaN(Number(given))
        ? await readData(given, flags, terminal)
        : Number(given);
  return TrainingSet.load(frame, {
    ...flags,
    // A name may itself hold a comma.
    labels: frame.columns.includes(label) ? [label] : label.split(',').map((name) => name.trim()),
    validation,
    cacheLevel,
    weightCol,
    prepare: isBuiltIn(model) || flags.prepare === true,
    scalesPixels: isBuiltIn(model),
    wantsImage: wantsImage(model),
    note: (text) => terminal.say(text),
  });
}

export async function trainAndSave(
  path: string,
  flags: TrainFlags,
  terminal: Terminal,
  venue: Venue & { announce(): void },
): Promise<void> {
  if (flags.hidden && flags.model !== 'mlp')
    throw new InputError('--hidden sets the layers of mlp alone; drop it, or use --model mlp.');
  const settings = settingsOf(flags);
  await requireModelDestination(flags.out);
  if (flags.timeline !== undefined) await requireWritable(flags.timeline, 'file');
  const set = await loadTrainingSet(path, flags, terminal);
  try {
    // TF.js takes a while to load, so mistakes in the data are found first.
    const plan = await (
      await import('./train-model.ts')
    ).planJob(path, set, flags, settings, (text) => terminal.notice(text));
    const signal = onInterrupt();
    describeJob(plan, terminal);
    venue.announce();
    const [progress, timeline] = [new ProgressView(terminal), new Timeline()];
    const outcome = await plan.run.start(venue, {
      onUpdate: (update) => progress.show(update),
      onTiming: flags.timeline === undefined ? undefined : (timing): void => timeline.add(timing),
      signal,
    });
    const { stopped, checkpoint, snapshot, parameters } = outcome;
    if (stopped) {
      const status = signal.aborted ? (signal.reason as number) : 1;
      if (checkpoint === undefined) throw new Interrupted('Stopped before the first step.', status);
      terminal.event({ event: 'stopped', step: snapshot.step, checkpoint });
      throw new Interrupted(
        `Stopped after step ${snapshot.step}, with a checkpoint in ${quote(checkpoint)}; add --resume to go on.`,
        status,
      );
    }
    await saveStages(flags.out, [{ ...plan.network, parameters }]);
    if (flags.timeline !== undefined) await timeline.save(flags.timeline);
    describeResult(outcome, plan.run, flags.out, terminal);
  } finally {
    set.close();
  }
}
