import { InputError } from '../../shared/base/errors.ts';
import { useEagerBackend } from '../../shared/compiler/tfjs/eager-backend.ts';
import { holdOutSizes } from '../../shared/data/frame/chunks.ts';
import type { Task } from '../../shared/data/preprocess/recipe.ts';
import { DEFAULTS, type JobSettings } from '../../shared/jobs/settings/options.ts';
import { trainModel } from '../../shared/jobs/training/train-model.ts';
import type { BuiltInName } from '../../shared/model/network/catalogue.ts';
import { decodeSaved } from '../../shared/model/saved/saved.ts';
import { loadStages } from '../../shared/model/saved/storage.ts';
import { examine, type Results } from './results.ts';
import type { OpenTable } from './table.ts';

const HELD_OUT = 0.2;

export interface Choices extends JobSettings {
  readonly labelCol: string;
  readonly model: BuiltInName;
  readonly task?: Task;
  readonly leftOut?: readonly string[];
}

/** Trains as `gradmesh train --validation 0.2 --sync auto` does. The page holds the rows, and the mesh lends the workers. */
export async function trainOnTable(
  table: OpenTable,
  { leftOut = [], ...settings }: Choices,
  mesh: URL,
  note: (text: string) => void,
): Promise<Results> {
  useEagerBackend();
  const data = table.frame.drop(...leftOut);
  const { network, stopped, snapshot } = await trainModel(
    { settings: { sync: 'auto', ...settings, mesh }, source: table.name, data, validation: HELD_OUT },
    { note },
  );
  if (snapshot.step === 0) throw new InputError('The job was stopped before its first step.');
  if (stopped) note(`The job was stopped. The results are those of step ${snapshot.step}.`);
  const { seed = DEFAULTS.seed } = settings;
  const [, heldOut] = table.frame.splitInto(2, (total) => holdOutSizes(total, HELD_OUT), seed);
  return examine(`${settings.model} on ${table.name}`, [network], table, heldOut, note);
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
