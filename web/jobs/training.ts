import { InputError } from '../../shared/base/errors.ts';
import { useEagerBackend } from '../../shared/compiler/tfjs/eager-backend.ts';
import { holdOutSizes } from '../../shared/data/frame/chunks.ts';
import type { Task } from '../../shared/data/preprocess/recipe.ts';
import { openMesh } from '../../shared/jobs/driver/mesh-connection.ts';
import { planTraining } from '../../shared/jobs/training/plan.ts';
import { TrainingSet } from '../../shared/jobs/training/training-set.ts';
import { criterionOf } from '../../shared/model/losses/composed-criteria.ts';
import { LOSSES_BY_TASK } from '../../shared/model/losses/loss-names.ts';
import { wantsImage, type BuiltInName } from '../../shared/model/network/catalogue.ts';
import { decodeSaved } from '../../shared/model/saved/saved.ts';
import { loadStages } from '../../shared/model/saved/storage.ts';
import { examine, type Results } from './results.ts';
import type { OpenTable } from './table.ts';

const HELD_OUT = 0.2;
const SEED = 0;

export interface Choices {
  readonly label: string;
  readonly model: BuiltInName;
  readonly leftOut?: readonly string[];
  readonly categorical?: readonly string[];
  readonly task?: Task;
  readonly maxEpoch?: number;
  readonly batchSize?: number;
  readonly learningRate?: number;
}

/** Trains as `gradmesh train --validation 0.2` does. The page holds the rows, and the mesh lends the workers. */
export async function trainModel(
  table: OpenTable,
  { label, model, leftOut = [], categorical, task, ...settings }: Choices,
  mesh: URL,
  note: (text: string) => void,
): Promise<Results> {
  useEagerBackend();
  const preparation = { prepare: true, scalesPixels: true, wantsImage: wantsImage(model) };
  const data = { ...preparation, labels: [label], categorical, task, validation: HELD_OUT, seed: SEED, note };
  const set = await TrainingSet.load(table.frame.drop(...leftOut), data);
  try {
    const modelSetup = {
      model: { builtIn: model, seed: SEED },
      criterion: criterionOf(
        LOSSES_BY_TASK[set.recipe.target.task === 'classify' ? 'classify' : 'regress'][0],
      ),
      name: model,
      source: table.name,
      featureShapes: set.shapes.features,
      labelShapes: set.shapes.labels,
      fixedStart: true,
    };
    const { run, network } = await planTraining(set, modelSetup, { ...settings, seed: SEED }, note);
    const connection = await openMesh({ mesh });
    const { parameters, stopped, snapshot } = await run
      .start(connection, { onUpdate: () => undefined })
      .finally(() => connection.close());
    if (snapshot.step === 0) throw new InputError('The job was stopped before its first step.');
    if (stopped) note(`The job was stopped. The results are those of step ${snapshot.step}.`);
    const [, heldOut] = table.frame.splitInto(2, (total) => holdOutSizes(total, HELD_OUT), SEED);
    return await examine(`${model} on ${table.name}`, [{ ...network, parameters }], table, heldOut, note);
  } finally {
    set.close();
  }
}

/** A saved model's zip, or the files of its folder, measured on all of the table. */
export async function openModel(
  files: readonly File[],
  table: OpenTable,
  note: (text: string) => void,
): Promise<Results> {
  const read = async (name: string): Promise<Uint8Array | undefined> => {
    const file = files.find((given) => given.name === name);
    return file && new Uint8Array(await file.arrayBuffer());
  };
  const stages = await (files.length === 1 ? loadStages(files[0]) : decodeSaved('the chosen files', read));
  return examine(`A saved model on ${table.name}`, stages, table, table.frame, note);
}
