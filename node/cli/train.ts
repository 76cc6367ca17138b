import { InputError, messageOf } from '../../shared/errors.ts';
import type { MeshPort } from '../../shared/protocol/mesh-port.ts';
import { connectToMesh } from '../client/admin.ts';
import { parseLink } from '../client/link.ts';
import { kindOf, readInput } from '../io/files.ts';
import type { TrainFlags } from './flags.ts';
import { Interrupted } from './interrupt.ts';
import { startOwnMesh } from './own-mesh.ts';
import { Terminal } from './terminal.ts';

export interface Venue {
  readonly mesh: MeshPort;
  readonly localWorkers: number;
  announce(): void;
  close(error: string | null): Promise<void> | void;
}

async function standingMesh(link: string): Promise<Venue> {
  const mesh = await connectToMesh(parseLink(link));
  return { mesh, localWorkers: 0, announce: () => undefined, close: () => mesh.close() };
}

async function ownMesh(flags: TrainFlags, terminal: Terminal): Promise<Venue> {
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
  if ((await kindOf(data)) !== 'file') await readInput(data);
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
