import type { WorkerPlatform } from '../../shared/mesh/worker/platform.ts';
import { openSocket } from '../client/socket.ts';
import { spawnRank, spawnThread } from './spawn-thread.ts';
import { createNodePeer } from './webrtc.ts';

export function nodePlatform(link: URL): WorkerPlatform {
  return {
    runtime: 'node',
    sharedMemory: true,
    spawnThread,
    spawnRank,
    connect: (route, events) => openSocket(link, route, events),
    createPeer: (...args) => createNodePeer(link, ...args),
  };
}
