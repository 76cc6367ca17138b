import { messageOf } from '../../shared/base/errors.ts';
import type { MeshConnection } from '../../shared/jobs/driver/mesh-connection.ts';
import type { MeshPort } from '../../shared/mesh/protocol/mesh-port.ts';
import type { MeshFlags } from './flags.ts';
import { Interrupted } from './interrupt.ts';
import { startOwnMesh } from './own-mesh.ts';
import type { Terminal } from './terminal.ts';

/** Where a command's job runs. */
export interface CommandMesh extends Omit<MeshConnection, 'close'> {
  /** Prints the links, once. */
  announce(): void;
  close(error?: string | null): Promise<void> | void;
}

/** Whether the job goes on without a local worker that has died. */
type WorkersNeeded = 'needs all' | 'needs enough';

async function standingMesh(mesh: string): Promise<CommandMesh> {
  const { openMesh } = await import('../../shared/jobs/driver/mesh-connection.ts');
  return { ...(await openMesh({ mesh })), announce: () => undefined };
}

async function ownMesh(flags: MeshFlags, terminal: Terminal, need: WorkersNeeded): Promise<CommandMesh> {
  let failure: string | undefined;
  const own = await startOwnMesh(flags, terminal, {
    standing: false,
    isSpare: () => {
      const job = own.queue.status().jobs.at(0);
      return (
        need === 'needs enough' &&
        job !== undefined &&
        (job.totalSteps > 0 || job.step > 0) &&
        (job.state !== 'paused' || job.held)
      );
    },
    fail: ({ message }) => {
      failure = message;
      own.queue.tell({ type: 'lost', reason: failure });
    },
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

/** Starts a mesh or connects to one, and tells its workers how the job ended. */
export async function withMesh(
  flags: MeshFlags & { readonly mesh?: string },
  terminal: Terminal,
  need: WorkersNeeded,
  work: (connection: CommandMesh) => Promise<unknown>,
): Promise<void> {
  const connection = await (flags.mesh === undefined
    ? ownMesh(flags, terminal, need)
    : standingMesh(flags.mesh));
  let failure: string | null = null;
  try {
    await work(connection);
  } catch (error) {
    failure = error instanceof Interrupted ? null : `The job ended: ${messageOf(error)}`;
    throw error;
  } finally {
    terminal.clearBar();
    await connection.close(failure);
  }
}
