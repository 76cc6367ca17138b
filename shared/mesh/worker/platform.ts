import type { Peer, PeerJSOption } from 'peerjs';
import type { Socket, SocketEvents } from '../../base/host.ts';
import { OVERLAP_FEATURE, type Identity, type Received, type Route } from '../protocol/messages.ts';
import { ROW_CACHE_FEATURE } from '../protocol/packed-rows.ts';
import type { SpawnRank } from '../protocol/rank-port.ts';
import { OPTIMIZER_OPTIONS_FEATURE } from '../protocol/requirements.ts';
import { TLS_FEATURE } from '../protocol/transport.ts';
import type { SpawnThread } from '../replica/thread-client.ts';
import type { TlsEndpoint, TlsEndpointEvents } from './tls-negotiation.ts';

export interface PeerContext {
  /** The whole mesh is on this machine. */
  readonly loopback: boolean;
  readonly isNode: (peerId: string) => boolean;
}

/** What the coordinator gave one end of a link. */
export interface TlsPair {
  readonly key: Uint8Array;
  readonly leads: boolean;
  /** Of the other end. */
  readonly route: Route;
}

export type OpenTls = (pair: TlsPair, events: TlsEndpointEvents) => TlsEndpoint;

/** All that differs between a Node worker and a browser tab. */
export interface WorkerPlatform {
  readonly runtime: Identity['runtime'];
  readonly sharedMemory: boolean;
  readonly spawnThread: SpawnThread;
  readonly spawnRank: SpawnRank;
  /** Opens a socket route under the link. Rejects with an `InputError` if trying again cannot help. */
  connect(route: string, events: SocketEvents): Promise<Socket>;
  createPeer(id: string, options: PeerJSOption, context: PeerContext): Promise<Peer>;
  /** A tab has none. */
  readonly openTls?: OpenTls;
}

/** The features of every worker of this build, in Node or in a tab. */
const COMMON_FEATURES: readonly string[] = [OVERLAP_FEATURE, ROW_CACHE_FEATURE, OPTIMIZER_OPTIONS_FEATURE];

/** What a worker says in its hello that it can do. */
export function featuresOf(platform: WorkerPlatform): string[] {
  return [...COMMON_FEATURES, ...(platform.openTls ? [TLS_FEATURE] : [])];
}

/** A socket route under a link. Everything lies under the token, which is the link's last folder. */
export function socketUrl(link: URL, route: string): URL {
  const url = new URL(route, link);
  url.protocol = link.protocol === 'https:' ? 'wss:' : 'ws:';
  return url;
}

/** Every option that has a default on a public host is set here. */
export function peerOptions(link: URL, { secret, iceServers }: Received<'welcome'>): PeerJSOption {
  const secure = link.protocol === 'https:';
  const port = Number(link.port) || (secure ? 443 : 80);
  return { host: link.hostname, port, path: link.pathname, secure, token: secret, config: { iceServers } };
}
