import {
  createServer,
  STATUS_CODES,
  type IncomingMessage,
  type Server,
  type ServerResponse,
} from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { WebSocketServer, type WebSocket } from 'ws';
import { causeOf } from '../../shared/base/errors.ts';
import type { JobQueue } from '../../shared/mesh/coordinator/job-queue.ts';
import type { IceServer } from '../../shared/mesh/protocol/messages.ts';
import { isLoopback } from '../client/ip-address.ts';
import { MOST_PACKET_BYTES } from '../client/socket.ts';
import { Access, Refusal, requireAdmin, type Caller } from './access.ts';
import { baseUrl, isFromElsewhere, linkUnder, listen, ownAddress, type Certificate } from './address.ts';
import { ADMIN_ROUTES } from './admin-routes.ts';
import { Hub } from './hub.ts';
import { LIMITS } from './limits.ts';
import { SAFE_HEADERS, servePage } from './page.ts';
import { Signalling } from './signalling.ts';
import { acceptSubmission } from './submissions.ts';
import { Watchers } from './watchers.ts';

const WATCH_MILLISECONDS = 250;
const CLOSING_MILLISECONDS = 500;

export interface ServerSettings {
  readonly host: string;
  /** Where others may reach it, the best first. Without any, the links name this machine alone. */
  readonly addresses: readonly string[];
  readonly port: number;
  readonly certificate?: Certificate;
  /** Where a reverse proxy shows the coordinator. It ends with a slash. */
  readonly publicUrl?: URL;
  readonly iceServers: readonly IceServer[];
  /** Whether other commands may submit jobs. */
  readonly standing: boolean;
  /** Another site whose pages may submit jobs with the library. */
  readonly allowOrigin?: URL;
}

export interface Links {
  readonly join: string;
  readonly admin: string;
  /** For workers on this machine. It bypasses any proxy. */
  readonly local: string;
  /** The join link at each address after the best. */
  readonly others: readonly string[];
  readonly port: number;
}

function asRefusal(error: unknown): Refusal {
  return error instanceof Refusal ? error : new Refusal(500, `it failed to answer (${causeOf(error)}).`);
}

const socketServer = (maxPayload: number): WebSocketServer =>
  new WebSocketServer({ noServer: true, maxPayload });

/** One port for the page, control, rows, signalling and the admin routes. */
export class Coordinator {
  /** Whether any other device has got through to the port. */
  visited = false;
  private readonly server: Server;
  private readonly access: Access;
  private readonly hub: Hub;
  private readonly watchers: Watchers;
  private readonly signalling: Signalling;
  private readonly sockets = {
    large: socketServer(MOST_PACKET_BYTES),
    small: socketServer(LIMITS.signalBytes),
  };
  private joinLink = '';
  private timers: NodeJS.Timeout[] = [];

  constructor(private readonly settings: ServerSettings) {
    const { host, certificate, publicUrl, iceServers } = settings;
    this.access = new Access(host, publicUrl, settings.allowOrigin);
    const loopback = isLoopback(host) && isLoopback(publicUrl?.hostname ?? host);
    this.hub = new Hub({ iceServers: [...iceServers], loopback });
    this.watchers = new Watchers(this.hub.queue);
    this.server = certificate ? createSecureServer(certificate) : createServer();
    this.signalling = new Signalling(this.server, this.hub);
    this.server.on('connection', (socket: Socket) => {
      this.visited ||= isFromElsewhere(socket);
    });
    this.server.on('request', (request, response) => this.answer(request, response));
    this.server.on('upgrade', (request, stream, head) => void this.upgrade(request, stream, head));
  }

  get queue(): JobQueue {
    return this.hub.queue;
  }

  get localKey(): string {
    return this.hub.localKey;
  }

  async start(): Promise<Links> {
    const { host, addresses, certificate, publicUrl } = this.settings;
    const port = await listen(this.server, host, this.settings.port);
    this.timers = [
      setInterval(() => this.hub.tick(), 1000),
      setInterval(() => this.watchers.broadcast(), WATCH_MILLISECONDS),
    ];
    const base = publicUrl ?? baseUrl(addresses.at(0) ?? ownAddress(host), port, certificate);
    const { joinToken, adminToken } = this.access;
    const local = linkUnder(baseUrl(ownAddress(host), port, certificate), joinToken);
    this.joinLink = linkUnder(base, joinToken);
    const others = addresses.slice(1).map((other) => linkUnder(baseUrl(other, port, certificate), joinToken));
    return { join: this.joinLink, admin: linkUnder(base, adminToken), local, others, port };
  }

  /** The pages keep showing the mesh as it is now. */
  endPages(): void {
    this.watchers.close();
  }

  /** Tells the workers not to come back. With an `error`, they end with it too. */
  async close(error: string | null): Promise<void> {
    this.timers.forEach(clearInterval);
    this.watchers.close();
    this.hub.sayGoodbye(error?.slice(0, 2000) ?? null);
    const open = Object.values(this.sockets).flatMap(({ clients }) => [...clients]);
    const impatience = setTimeout(() => open.forEach((socket) => socket.terminate()), CLOSING_MILLISECONDS);
    this.server.close().closeAllConnections();
    await Promise.all(open.map((socket) => new Promise((resolve) => socket.once('close', resolve).close())));
    clearTimeout(impatience);
  }

  private answer(request: IncomingMessage, response: ServerResponse): void {
    const sendJson = (body: unknown): void =>
      void response
        .writeHead(200, { ...SAFE_HEADERS, 'Content-Type': 'application/json' })
        .end(JSON.stringify(body));
    try {
      const caller = this.access.admit(request);
      const { route } = caller;
      const adminRoute = ADMIN_ROUTES.get(route);
      if (adminRoute) requireAdmin(caller);
      if (request.method !== (adminRoute?.method ?? 'GET'))
        throw new Refusal(405, 'that route does not take that method.');
      if (route === undefined)
        response.writeHead(308, { ...SAFE_HEADERS, Location: `${caller.token}/` }).end();
      else if (adminRoute) sendJson(adminRoute.answer(this.queue, caller.query));
      else servePage(route, request, response);
    } catch (error) {
      const { status, message } = asRefusal(error);
      response
        .writeHead(status, { ...SAFE_HEADERS, 'Content-Type': 'text/plain; charset=utf-8' })
        .end(message);
    }
  }

  private async upgrade(request: IncomingMessage, stream: Duplex, head: Buffer): Promise<void> {
    stream.on('error', () => stream.destroy());
    try {
      const [server, accept] = await this.socketRoute(this.access.admit(request));
      server.handleUpgrade(request, stream, head, accept);
    } catch (error) {
      const { status, message } = asRefusal(error);
      const headers = `Connection: close\r\nContent-Type: text/plain\r\nContent-Length: ${Buffer.byteLength(message)}`;
      stream.end(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${headers}\r\n\r\n${message}`, () =>
        stream.destroy(),
      );
    }
  }

  private async socketRoute(
    caller: Caller,
  ): Promise<[WebSocketServer, (socket: WebSocket, request: IncomingMessage) => void]> {
    const { large, small } = this.sockets;
    const viewer = { admin: caller.admin, standing: this.settings.standing, joinLink: this.joinLink };
    switch (caller.route) {
      case 'control':
        this.hub.requireRoom();
        return [large, (socket, request): void => this.hub.accept(socket, request.socket)];
      case 'watch':
        this.watchers.requireRoom();
        return [small, (socket): void => this.watchers.accept(socket, viewer)];
      case 'peerjs':
        return [small, await this.signalling.prepare(caller)];
      case 'jobs':
        requireAdmin(caller);
        if (!this.settings.standing)
          throw new Refusal(
            409,
            'it ends with its one job; start a standing mesh with gradmesh coordinator.',
          );
        return [large, (socket): void => acceptSubmission(socket, this.queue)];
      default:
        throw new Refusal(404, 'there is no such socket; check the link.');
    }
  }
}
