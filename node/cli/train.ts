import { InputError, messageOf } from '../../shared/errors.ts';
import { host } from '../../shared/host.ts';
import type { Venue } from '../../shared/job/venue.ts';
import type { MeshPort } from '../../shared/protocol/mesh-port.ts';
import { kindOf } from '../io/files.ts';
import type { TrainFlags } from './flags.ts';
import { Interrupted } from './interrupt.ts';
import { startOwnMesh } from './own-mesh.ts';
import { Terminal } from './terminal.ts';

interface Stage extends Omit<Venue, 'close'> {
  announce(): void;
  close(error?: string | null): Promise<void> | void;
}

async function standingMesh(mesh: string): Promise<Stage> {
  const { openVenue } = await import('../../shared/job/venue.ts');
  return { ...(await openVenue({ mesh })), announce: () => undefined };
}

async function ownMesh(flags: TrainFlags, terminal: Terminal): Promise<Stage> {
  let failure: string | undefined;
  const own = await startOwnMesh(flags, terminal, {
    standing: false,
    isSpare: () => {
      const job = own.queue.status().jobs.at(0);
      return job !== undefined && job.totalSteps > 0 && job.state !== 'paused';
    },
    fail: ({ message }) => own.queue.tell({ type: 'lost', reason: (failure = message) }),
  });
  const mesh: MeshPort = {
    submit(title, onEvent) {
      const command = own.queue.submit(title, onEvent);
      if (failure !== undefined) own.queue.tell({ type: 'lost', reason: failure });
      return command;
    },
  };
  return { ...own, mesh, localWorkers: flags.workers };
}

export async function runTrain(data: string, flags: TrainFlags): Promise<void> {
  if ((await kindOf(data)) === 'missing' && !/^https?:/.test(data)) await host().open([data]);
  if (flags.validationSteps !== undefined && flags.validation === undefined) {
    throw new InputError(`--validation-steps has nothing to measure on; add --validation.`);
  }
  const terminal = new Terminal(flags.json);
  // The workers start first, and boot while the data is read and the model is traced.
  const venue = await (flags.mesh === undefined ? ownMesh(flags, terminal) : standingMesh(flags.mesh));
  let failure: string | null = null;
  try {
    const { trainAndSave } = await import('./train-job.ts');
    await trainAndSave(data, flags, terminal, venue);
  } catch (error) {
    failure = error instanceof Interrupted ? null : `The job ended: ${messageOf(error)}`;
    throw error;
  } finally {
    terminal.clearBar();
    await venue.close(failure);
  }
}
