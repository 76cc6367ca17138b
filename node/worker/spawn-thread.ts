import { Worker } from 'node:worker_threads';
import { causeOf } from '../../shared/base/errors.ts';
import type { SpawnRank } from '../../shared/mesh/protocol/rank-port.ts';
import type { SpawnThread } from '../../shared/mesh/replica/thread-client.ts';
import { packageFile } from '../package-files.ts';

/** Flags that say how the main script is read would break a thread, which has its own. */
const MAIN_SCRIPT_ONLY = /^(--input-type|--eval|--print|--test|-e$|-p$)/;

function spawn(
  file: string,
  onMessage: (message: never) => void,
  onCrash: (cause: string) => void,
): { post(message: unknown): void; terminate(): void } {
  const execArgv = process.execArgv.some((flag) => MAIN_SCRIPT_ONLY.test(flag)) ? [] : undefined;
  const thread = new Worker(packageFile('dist', 'node', file), { execArgv });
  const exited = (status: number): void => onCrash(`it exited with status ${status}`);
  thread.on('message', onMessage as (message: unknown) => void).on('exit', exited);
  thread.on('error', (error) => {
    thread.off('exit', exited);
    onCrash(causeOf(error));
  });
  return {
    post: (message) => thread.postMessage(message),
    terminate: () => void thread.off('exit', exited).terminate(),
  };
}

export const spawnThread: SpawnThread = (...listeners) => spawn('thread.cjs', ...listeners);
export const spawnRank: SpawnRank = (...listeners) => spawn('rank-thread.cjs', ...listeners);
