import { EventEmitter } from 'node:events';
import type { IncomingMessage, Server } from 'node:http';
import type { WebSocket, WebSocketServer } from 'ws';
import * as z from 'zod/mini';
import { Refusal, sameSecret, type Caller } from './access.ts';
import type { Hub } from './hub.ts';
import { LIMITS } from './limits.ts';

/** Only what a data channel needs. PeerJS clients trust the rest of a message, so it is rebuilt from this. */
const connection = { type: z.literal('data'), connectionId: z.string() };
const description = z.object({ type: z.enum(['offer', 'answer']), sdp: z.string() });
const candidate = z.object({
  candidate: z.string(),
  sdpMid: z.nullish(z.string()),
  sdpMLineIndex: z.nullish(z.int()),
});
const offer = {
  sdp: description,
  label: z.string(),
  reliable: z.literal(true),
  serialization: z.literal('raw'),
};
const signalSchema = z.discriminatedUnion('type', [
  z.object({ type: z.literal('HEARTBEAT') }),
  z.object({ type: z.literal('OFFER'), dst: z.string(), payload: z.object({ ...connection, ...offer }) }),
  z.object({
    type: z.literal('ANSWER'),
    dst: z.string(),
    payload: z.object({ ...connection, sdp: description }),
  }),
  z.object({
    type: z.literal('CANDIDATE'),
    dst: z.string(),
    payload: z.object({ ...connection, candidate }),
  }),
]);

function parseSignal(data: Buffer): z.infer<typeof signalSchema> | undefined {
  try {
    return signalSchema.parse(JSON.parse(data.toString()));
  } catch {
    return undefined;
  }
}

/** A PeerJS server that listens nowhere itself: it is handed sockets that have been checked. */
async function startPeerServer(server: Server): Promise<EventEmitter> {
  const { ExpressPeerServer } = await import('peer');
  const entrance = new EventEmitter();
  // The control socket decides who is alive. A hidden tab's own heartbeats come too rarely.
  const app = ExpressPeerServer(server, {
    alive_timeout: Infinity,
    createWebSocketServer: () => entrance as WebSocketServer,
  });
  app.on('error', () => undefined);
  // It starts when it is mounted. Its parent here is never mounted itself, and serves no request.
  ExpressPeerServer(server).use(app);
  return entrance;
}

/** WebRTC signalling between the workers of the mesh. It starts when the first link is needed. */
export class Signalling {
  private entrance?: Promise<EventEmitter>;

  constructor(
    private readonly server: Server,
    private readonly hub: Hub,
  ) {}

  /** Throws unless the visitor has the secret of the id that it claims. Gives the handler for its socket. */
  async prepare({ query }: Caller): Promise<(socket: WebSocket, request: IncomingMessage) => void> {
    const worker = this.hub.workerOf(query.get('id'));
    if (!worker || !sameSecret(query.get('token') ?? '', worker.secret)) {
      throw new Refusal(403, 'signalling is only for workers that have joined.');
    }
    this.entrance ??= startPeerServer(this.server);
    const entrance = await this.entrance;
    return (socket, request) => {
      worker.socket.once('close', () => socket.terminate());
      entrance.emit('connection', this.guarded(socket, query.get('id')), request);
    };
  }

  private guarded(socket: WebSocket, id: unknown): EventEmitter {
    const facade = Object.assign(new EventEmitter(), {
      send: (text: string): void => socket.send(text),
      close: (): void => socket.close(),
    });
    let window = { second: 0, count: 0 };
    socket.on('error', () => socket.terminate()).on('close', () => facade.emit('close'));
    socket.on('message', (data: Buffer) => {
      const second = Math.floor(performance.now() / 1000);
      window = { second, count: second === window.second ? window.count + 1 : 1 };
      const signal = parseSignal(data);
      if (!signal || window.count > LIMITS.signalsPerSecond) socket.terminate();
      else if (signal.type === 'HEARTBEAT' || this.hub.areLinked(id, signal.dst))
        facade.emit('message', JSON.stringify(signal));
    });
    return facade;
  }
}
