import type { Peer, PeerJSOption } from 'peerjs';
import { WebSocket } from 'ws';
import type { PeerContext } from '../../shared/mesh/worker/platform.ts';
import { agentFor } from '../client/link.ts';

type PeerClass = typeof Peer;
type Polyfill = typeof import('node-datachannel/polyfill');
type Description = Parameters<InstanceType<Polyfill['RTCPeerConnection']>['setRemoteDescription']>[0];

/**
 * A link's cost is nearly all per packet. Loopback carries large ones, and libdatachannel reads up
 * to 4096 bytes. Browsers read less, and real networks carry less, so those keep the usual 1280.
 */
const LOOPBACK_MTU = 4000;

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

/**
 * libdatachannel starts connecting before it has stored the other end's fingerprint, and a quick
 * peer then fails the handshake. Nobody can reach us before we name our candidates, so those wait.
 */
function withPatientCandidates({ RTCPeerConnection: Base }: Polyfill): unknown {
  return class extends Base {
    private withheld: Event[] | undefined = [];

    override dispatchEvent(event: Event): boolean {
      if (event.type !== 'icecandidate' || !this.withheld) return super.dispatchEvent(event);
      return this.withheld.push(event) > 0;
    }

    override async setRemoteDescription(description: Description): Promise<void> {
      await super.setRemoteDescription(description);
      const events = this.withheld ?? [];
      this.withheld = undefined;
      for (const event of events) this.dispatchEvent(event);
    }
  };
}

async function loadPeerJs(): Promise<PeerClass> {
  const [polyfill, native] = await Promise.all([
    import('node-datachannel/polyfill'),
    import('node-datachannel'),
  ]);
  cleanUp = native.cleanup;
  Object.assign(globalThis, { RTCPeerConnection: InertConnection });
  const loaded = (await import('peerjs')) as { Peer?: PeerClass; default: unknown };
  const { RTCSessionDescription } = polyfill;
  Object.assign(globalThis, { RTCPeerConnection: withPatientCandidates(polyfill), RTCSessionDescription });
  return loaded.Peer ?? (loaded.default as { Peer: PeerClass }).Peer;
}

/** PeerJS in Node, on libdatachannel. It must stay on the main thread. */
export async function createNodePeer(
  link: URL,
  id: string,
  options: PeerJSOption,
  { loopback, isNode }: PeerContext,
): Promise<Peer> {
  loading ??= loadPeerJs();
  const PeerJs = await loading;
  const config: object = { ...(options.config as object), ...(loopback ? { bindAddress: '127.0.0.1' } : {}) };
  // PeerJS has one configuration for all connections, so it is set just before each is made.
  const prepareFor = (other = ''): void => {
    if (loopback && isNode(other)) Reflect.set(config, 'mtu', LOOPBACK_MTU);
    else Reflect.deleteProperty(config, 'mtu');
  };
  class SignallingSocket extends WebSocket {
    constructor(url: string) {
      super(url, { agent: agentFor(link) });
      this.on('message', (data: Buffer) => prepareFor((JSON.parse(data.toString()) as { src?: string }).src));
      // PeerJS watches only for `close`, which follows an error.
      this.on('error', () => undefined);
    }
  }
  class NodePeer extends PeerJs {
    override connect(...args: Parameters<Peer['connect']>): ReturnType<Peer['connect']> {
      prepareFor(args[0]);
      return super.connect(...args);
    }
  }
  const original: unknown = Reflect.get(globalThis, 'WebSocket');
  Object.assign(globalThis, { WebSocket: SignallingSocket });
  try {
    return new NodePeer(id, { ...options, config });
  } finally {
    Object.assign(globalThis, { WebSocket: original });
  }
}

/** libdatachannel's threads would otherwise keep the process alive. */
export function closeWebRtc(): void {
  cleanUp();
}
