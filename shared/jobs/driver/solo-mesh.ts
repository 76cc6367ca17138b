import { causeOf } from '../../base/errors.ts';
import { host } from '../../base/host.ts';
import type { BackendChoice } from '../../compiler/runtime/executor.ts';
import type { MeshEvent, MeshPort } from '../../mesh/protocol/mesh-port.ts';
import type { FromWorker, ToWorker } from '../../mesh/protocol/messages.ts';
import { OPTIMIZER_OPTIONS_FEATURE } from '../../mesh/protocol/requirements.ts';
import { computeHost } from '../../mesh/replica/compute-host.ts';
import { ThreadPool } from '../../mesh/replica/pool.ts';
import { JobRunner } from '../../mesh/worker/job-runner.ts';

const ID = 1;
/** A ring of one sends nothing. */
const NO_LINKS = {
  send: (): void => undefined,
  dropChunks: (): void => undefined,
  kindOf: () => 'none' as const,
};

/** A mesh of one worker, in threads of this process or page. It opens no port, and leaves nothing running. */
export function soloMesh(backend: BackendChoice, threads: number): MeshPort {
  return {
    submit(_, onEvent) {
      const { runtime, sharedMemory } = host();
      const spawn = computeHost().spawnThread;
      const pool = new ThreadPool({ backend, threads, spawn, sharedMemory });
      const tell = (event: MeshEvent): void => queueMicrotask(() => onEvent(event));
      const send = (message: FromWorker): void => tell({ type: 'message', id: ID, message });
      const fail = (error: unknown): void =>
        tell({ type: 'lost', reason: `The job cannot run here: ${causeOf(error)}.` });
      let runner: JobRunner | undefined;
      const receive = async (message: ToWorker): Promise<void> => {
        if (message.type === 'job') {
          const [opened, ready] = await JobRunner.open(message.spec, pool, {
            id: ID,
            links: NO_LINKS,
            send,
            fail,
          });
          runner = opened;
          send(ready);
        } else if (JobRunner.handles(message)) runner?.receive(message);
      };
      const name = runtime === 'node' ? 'this process' : 'this page';
      const member = { id: ID, name, runtime, local: true, features: [OPTIMIZER_OPTIONS_FEATURE] };
      pool.ready.then(() => tell({ type: 'joined', member }), fail);
      return (command) => {
        if (command.type === 'send') for (const message of command.messages) receive(message).catch(fail);
        else if (command.type === 'expel') fail(command.reason);
        else if (command.type === 'release') pool.terminate();
      };
    },
  };
}
