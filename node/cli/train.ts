import { InputError } from '../../shared/base/errors.ts';
import { host } from '../../shared/base/host.ts';
import { kindOf } from '../io/files.ts';
import type { TrainFlags } from './flags.ts';
import { Terminal } from './terminal.ts';
import { withMesh } from './with-mesh.ts';

export async function runTrain(data: string | undefined, given: TrainFlags): Promise<void> {
  if ((data === undefined) === (given.shards === undefined))
    throw new InputError(
      data === undefined
        ? 'The data is missing; name a file, a folder, a URL, or - for standard input.'
        : 'With --shards the workers bring the rows; name no data.',
    );
  if (data !== undefined && data !== '-' && (await kindOf(data)) === 'missing' && !/^https?:/.test(data))
    await host().open([data]);
  if (given.validationSteps !== undefined && given.validation === undefined) {
    throw new InputError(`--validation-steps has nothing to measure on; add --validation.`);
  }
  const flags = {
    ...given,
    ...(given.shards !== undefined && { workers: 0, minWorkers: given.shards, useAll: true }),
    settingsFile:
      given.settings === undefined
        ? undefined
        : await (await import('./settings-file.ts')).readTrainSettings(given.settings),
  };
  const terminal = new Terminal(flags.json);
  // The workers start first, and boot while the data is read and the model is traced.
  await withMesh(flags, terminal, 'needs enough', async (connection) =>
    (await import('./train-job.ts')).trainAndSave(data, flags, terminal, connection),
  );
}
