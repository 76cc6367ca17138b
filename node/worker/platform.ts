import { Worker } from 'node:worker_threads';
import { causeOf } from '../../shared/errors.ts';
import type { WorkerPlatform } from '../../shared/worker/platform.ts';
import { openSocket } from '../client/socket.ts';
import { packageFile } from '../package-files.ts';
import { createNodePeer } from './webrtc.ts';

export function nodePlatform(link: URL): WorkerPlatform {
  return {
    runtime: 'node',
    sharedMemory: true,
    spawnThread(onReply, onCrash) {
      const thread = new Worker(packageFile('dist', 'node', 'thread.cjs'));
      thread.on('message', onReply).on('error', (error) => onCrash(causeOf(error)));
      return { post: (request) => thread.postMessage(request), terminate: () => void thread.terminate() };
    },
    connect: (route, events) => openSocket(link, route, events),
    createPeer: (...args) => createNodePeer(link, ...args),
  };
}
