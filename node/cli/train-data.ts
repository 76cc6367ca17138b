import { pictureShapeOf } from '../../shared/base/shapes.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { parseClasses } from '../../shared/data/preprocess/spellings.ts';
import type { ShardWorkers } from '../../shared/jobs/shards/shard-workers.ts';
import type { Examples } from '../../shared/jobs/training/plan.ts';
import { TrainingSet, type DataOptions } from '../../shared/jobs/training/training-set.ts';
import { isBuiltIn, wantsImage } from '../../shared/model/network/catalogue.ts';
import type { Model } from '../../shared/model/network/model.ts';
import type { TrainFlags } from './flags.ts';
import { readData } from './read-data.ts';
import { dataOptionsIn } from './settings-data.ts';
import type { Terminal } from './terminal.ts';
import { checkpointOf } from './train-settings.ts';

function optionsOf(
  flags: TrainFlags,
  terminal: Terminal,
  columns: readonly string[],
  opened?: Model,
): DataOptions {
  const { model, cache: cacheLevel, weight: weightCol, label, classes } = flags;
  return {
    ...flags,
    // A name may itself hold a comma.
    labels: columns.includes(label) ? [label] : label.split(',').map((name) => name.trim()),
    classes: classes && parseClasses(classes),
    checkpoint: checkpointOf(flags),
    task: flags.task ?? (classes && 'classify'),
    validation: undefined,
    cacheLevel,
    weightCol,
    prepare: isBuiltIn(model) || flags.prepare === true,
    scalesPixels: isBuiltIn(model),
    wantsImage: wantsImage(model),
    pictureShape: opened && pictureShapeOf(opened),
    note: (text) => terminal.warn(text),
    ...dataOptionsIn(flags.settingsFile),
  };
}

/** From a path, or from the workers that hold the shards. `end` ends a stream. */
export async function loadExamples(
  data: string | ShardWorkers,
  flags: TrainFlags,
  terminal: Terminal,
  end?: AbortSignal,
  opened?: Model,
): Promise<Examples> {
  const { validation: given } = flags;
  const share = given === undefined || Number.isNaN(Number(given)) ? undefined : Number(given);
  const validationRows = async (): Promise<DataFrame | number | undefined> =>
    share ??
    (given === undefined
      ? undefined
      : await readData(given, { ...flags, stream: false, forModel: true }, terminal));
  let frame: DataFrame;
  if (typeof data === 'string') frame = await readData(data, flags, terminal, end);
  else {
    const { mergedStreams, shardedSet } = await import('../../shared/jobs/shards/sharded-set.ts');
    if (!end)
      return shardedSet(data, {
        ...optionsOf(flags, terminal, [], opened),
        validation: await validationRows(),
      });
    frame = new DataFrame(await mergedStreams(data, flags.flushSeconds ?? 0.25, end));
  }
  const validation = await validationRows();
  return TrainingSet.load(frame, { ...optionsOf(flags, terminal, frame.columns, opened), validation });
}
