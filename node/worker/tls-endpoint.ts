/** TLS 1.3 between two workers, with keys that follow from the one the coordinator gave the pair, and no certificate. */
import { hkdfSync } from 'node:crypto';
import { isIP, type AddressInfo, type Socket } from 'node:net';
import { connect, createServer, type Server, type TLSSocket } from 'node:tls';
import { causeOf } from '../../shared/base/errors.ts';
import type { TlsPair } from '../../shared/mesh/worker/platform.ts';
import type { TlsEndpoint, TlsEndpointEvents } from '../../shared/mesh/worker/tls-negotiation.ts';
import { isLoopback, type SocketAddresses } from '../client/ip-address.ts';
import { TlsChannel } from './tls-channel.ts';

/** OpenSSL ties a pre-shared key of TLS 1.3 to SHA-256. */
const PROTOCOL = { minVersion: 'TLSv1.3', ciphers: 'TLS_AES_128_GCM_SHA256' } as const;
const HANDSHAKE_MILLISECONDS = 5000;
/** Connections that have not named the pair's identity. A new one pushes out the oldest. */
export const MOST_STRANGERS = 32;
const MOST_CANDIDATES = 4;

interface Credentials {
  readonly identity: string;
  readonly psk: Buffer;
}

/** Each direction has its own, so that a worker's dial cannot be turned back to its own listener. */
function credentialsOf(key: Uint8Array, listenerLeads: boolean): Credentials {
  const label = `gradmesh link to the ${listenerLeads ? 'leader' : 'follower'}`;
  const bytes = Buffer.from(hkdfSync('sha256', key, '', label, 48));
  return { psk: bytes.subarray(0, 32), identity: bytes.subarray(32).toString('hex') };
}

/**
 * A worker listens where it reaches its coordinator from, and dials where the coordinator sees the other.
 * Loopback stands for the coordinator's machine, which a worker elsewhere knows by another address.
 */
export function hostsOf(control: SocketAddresses, route: TlsPair['route']): { listen: string; dial: string } {
  return {
    listen: isLoopback(control.local) && !isLoopback(route.coordinator) ? route.coordinator : control.local,
    dial: isLoopback(route.host) && !isLoopback(control.remote) ? control.remote : route.host,
  };
}

const codeOf = (error: NodeJS.ErrnoException): string => error.code ?? causeOf(error);
/** A TCP socket and the TLS socket around it are two objects with one name. */
const nameOf = ({ remoteAddress, remotePort }: Socket): string => `${remoteAddress ?? ''} ${remotePort ?? 0}`;

/** The port is open only until there is a connection, so a running job has none for a stranger to find. */
export class NodeTlsEndpoint implements TlsEndpoint {
  private readonly hosts: ReturnType<typeof hostsOf>;
  private readonly server: Server;
  private readonly strangers = new Map<string, Socket>();
  /** Our dial, and the connections that have named the identity. One of them becomes the channel. */
  private readonly candidates = new Map<string, Socket>();
  private listenError?: string;
  private dialResult = 'the other worker has no port open';
  private closed = false;

  constructor(
    control: SocketAddresses,
    private readonly pair: TlsPair,
    private readonly events: TlsEndpointEvents,
  ) {
    this.hosts = hostsOf(control, pair.route);
    const { identity, psk } = credentialsOf(pair.key, pair.leads);
    this.server = createServer({
      ...PROTOCOL,
      handshakeTimeout: HANDSHAKE_MILLISECONDS,
      pskCallback: (socket, named) => (named === identity && this.promote(nameOf(socket)) ? psk : null),
    });
    this.server
      .on('connection', (socket: Socket) => this.accept(socket))
      .on('tlsClientError', (_, socket) => socket.destroy())
      .on('secureConnection', (socket) => this.consider(nameOf(socket), socket))
      .on('error', (error: Error) => {
        if (this.closed || this.server.listening) return;
        this.listenError = codeOf(error);
        events.listening(0);
      })
      .listen(0, this.hosts.listen, () => {
        if (this.closed) this.server.close();
        else events.listening((this.server.address() as AddressInfo).port);
      });
  }

  dial(port: number): void {
    const host = this.hosts.dial;
    if (this.closed || this.candidates.has('dial') || isIP(host) === 0) return;
    const credentials = credentialsOf(this.pair.key, !this.pair.leads);
    const socket = connect({
      ...PROTOCOL,
      host,
      port,
      pskCallback: () => credentials,
      // A server that shows a certificate, however well signed, has not used the key.
      checkServerIdentity: (_, certificate) =>
        Object.keys(certificate).length > 0 ? new Error('it showed a certificate') : undefined,
    });
    this.dialResult = `no answer from ${host}, port ${port}`;
    this.hold(this.candidates, 'dial', socket);
    socket
      .on('error', (error: Error) => {
        this.dialResult = `${codeOf(error)} from ${host}, port ${port}`;
      })
      .once('secureConnect', () => this.consider('dial', socket));
  }

  trouble(): string {
    const { listenError, dialResult, hosts } = this;
    return listenError ? `${dialResult}, and ${listenError} on listening at ${hosts.listen}` : dialResult;
  }

  close(): void {
    this.closed = true;
    if (this.server.listening) this.server.close();
    for (const sockets of [this.strangers, this.candidates]) {
      for (const socket of sockets.values()) socket.destroy();
      sockets.clear();
    }
  }

  private hold(sockets: Map<string, Socket>, name: string, socket: Socket): void {
    sockets.set(name, socket);
    socket.once('close', () => {
      if (sockets.get(name) === socket) sockets.delete(name);
    });
  }

  private accept(socket: Socket): void {
    if (socket.remoteAddress === undefined) {
      socket.destroy();
      return;
    }
    this.hold(this.strangers, nameOf(socket), socket);
    if (this.strangers.size <= MOST_STRANGERS) return;
    const [[name, oldest]] = this.strangers;
    this.strangers.delete(name);
    oldest.destroy();
  }

  /** Takes a connection out of reach of a flood. Its handshake has yet to prove that it has the key. */
  private promote(name: string): boolean {
    const socket = this.strangers.get(name);
    if (socket && this.candidates.size < MOST_CANDIDATES) {
      this.strangers.delete(name);
      this.hold(this.candidates, name, socket);
    }
    return this.candidates.has(name);
  }

  /** Both dials may succeed. The leader takes the first, and the other end takes the one that the leader speaks on. */
  private consider(name: string, socket: TLSSocket): void {
    const choose = (): void => {
      if (!this.candidates.delete(name)) return;
      this.close();
      this.events.connected(new TlsChannel(socket.setNoDelay(true)));
    };
    socket.on('error', () => socket.destroy());
    if (this.pair.leads) choose();
    else
      socket.once('data', (first: Buffer) => {
        socket.pause().unshift(first);
        choose();
      });
  }
}
