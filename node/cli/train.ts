import { resolve } from 'node:path';
import { InputError } from '../../shared/base/errors.ts';
import { host } from '../../shared/base/host.ts';
import { trainSettingsSchema, withSettingsFile } from '../../shared/jobs/settings/settings-file.ts';
import { expandShorthands } from '../../shared/jobs/settings/shorthands.ts';
import { kindOf } from '../io/files.ts';
import type { TrainFlags } from './flags.ts';
import { readSettings } from './read-settings.ts';
import { Terminal } from './terminal.ts';
import { withMesh } from './with-mesh.ts';

export async function runTrain(path: string | undefined, given: TrainFlags): Promise<void> {
  const { shards, validationData } = given;
  if ((path === undefined) === (shards === undefined))
    throw new InputError(
      path === undefined
        ? 'The data is missing; name a file, a folder, a URL, or - for standard input.'
        : 'With --shards the workers bring the rows; name no data.',
    );
  if (path !== undefined && path !== '-' && (await kindOf(path)) === 'missing' && !/^https?:/.test(path))
    await host().open([path]);
  if (given.validationSteps !== undefined && validationData === undefined) {
    throw new InputError(`--validation-steps has nothing to measure on; add --validation.`);
  }
  const file = given.settings === undefined ? {} : await readSettings(given.settings, trainSettingsSchema);
  const flags: TrainFlags = {
    ...withSettingsFile(given, file),
    ...(shards !== undefined && { workers: 0, minWorkers: shards, useAll: true }),
    rescueFolder: `${resolve(given.out)}.checkpoint`,
  };
  // Flags that contradict each other are refused before anything starts.
  expandShorthands(flags, validationData !== undefined);
  const terminal = new Terminal(flags.json);
  // The workers start first, and boot while the data is read and the model is traced.
  await withMesh(flags, terminal, 'needs enough', async (connection) =>
    (await import('./train-job.ts')).trainAndSave({ path, flags, file, terminal }, connection),
  );
}
