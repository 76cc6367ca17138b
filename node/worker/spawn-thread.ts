import { Worker } from 'node:worker_threads';
import { causeOf } from '../../shared/errors.ts';
import type { SpawnThread } from '../../shared/replica/thread-client.ts';
import { packageFile } from '../package-files.ts';

/** Flags that say how the main script is read would break a thread, which has its own. */
const MAIN_SCRIPT_ONLY = /^(--input-type|--eval|--print|--test|-e$|-p$)/;

export const spawnThread: SpawnThread = (onReply, onCrash) => {
  const execArgv = process.execArgv.some((flag) => MAIN_SCRIPT_ONLY.test(flag)) ? [] : undefined;
  const thread = new Worker(packageFile('dist', 'node', 'thread.cjs'), { execArgv });
  thread.on('message', onReply).on('error', (error) => onCrash(causeOf(error)));
  return { post: (request) => thread.postMessage(request), terminate: () => void thread.terminate() };
};
