import type { Peer, PeerJSOption } from 'peerjs';
import { WebSocket } from 'ws';
import { agentFor } from '../client/link.ts';

type PeerClass = typeof Peer;

let loading: Promise<PeerClass> | undefined;
let cleanUp = (): void => undefined;

/** Stands in while PeerJS loads: its feature probe would otherwise contact public STUN and TURN hosts. */
class InertConnection {
  createDataChannel(): object {
    return { ordered: true, close: (): void => undefined };
  }

  close(): void {
    return undefined;
  }
}

async function loadPeerJs(): Promise<PeerClass> {
  const [polyfill, native] = await Promise.all([
    import('node-datachannel/polyfill'),
    import('node-datachannel'),
  ]);
  cleanUp = native.cleanup;
  Object.assign(globalThis, { RTCPeerConnection: InertConnection });
  const loaded = (await import('peerjs')) as { Peer?: PeerClass; default: unknown };
  const { RTCPeerConnection, RTCSessionDescription } = polyfill;
  Object.assign(globalThis, { RTCPeerConnection, RTCSessionDescription });
  return loaded.Peer ?? (loaded.default as { Peer: PeerClass }).Peer;
}

/** PeerJS in Node, on libdatachannel. It must stay on the main thread. */
export async function createNodePeer(
  link: URL,
  id: string,
  options: PeerJSOption,
  loopback: boolean,
): Promise<Peer> {
  const PeerJs = await (loading ??= loadPeerJs());
  class PinnedSocket extends WebSocket {
    constructor(url: string) {
      super(url, { agent: agentFor(link) });
      // PeerJS watches only for `close`, which follows an error.
      this.on('error', () => undefined);
    }
  }
  const config = { ...(options.config as object), ...(loopback ? { bindAddress: '127.0.0.1' } : {}) };
  const original: unknown = Reflect.get(globalThis, 'WebSocket');
  Object.assign(globalThis, { WebSocket: PinnedSocket });
  try {
    return new PeerJs(id, { ...options, config });
  } finally {
    Object.assign(globalThis, { WebSocket: original });
  }
}

/** libdatachannel's threads would otherwise keep the process alive. */
export function closeWebRtc(): void {
  cleanUp();
}
