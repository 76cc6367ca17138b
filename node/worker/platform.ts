import type { WorkerPlatform } from '../../shared/mesh/worker/platform.ts';
import type { SocketAddresses } from '../client/ip-address.ts';
import { openSocket } from '../client/socket.ts';
import { freeDeadFrames } from './frame-garbage.ts';
import { spawnRank, spawnThread } from './spawn-thread.ts';
import { NodeTlsEndpoint } from './tls-endpoint.ts';
import { createNodePeer } from './webrtc.ts';

export function nodePlatform(link: URL): WorkerPlatform {
  // Of the latest control socket. A link is asked for only over that socket, so it is set by then.
  let control: SocketAddresses;
  return {
    runtime: 'node',
    sharedMemory: true,
    spawnThread,
    spawnRank,
    async connect(route, events) {
      const socket = await openSocket(link, route, {
        ...events,
        // A step's frames are dead once its commit has come, and by then the threads have the next step.
        packet(packet) {
          events.packet(packet);
          setImmediate(freeDeadFrames);
        },
      });
      control = socket.addresses;
      return socket;
    },
    createPeer: (...args) => createNodePeer(link, ...args),
    openTls: (pair, events) => new NodeTlsEndpoint(control, pair, events),
  };
}
