import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import type { WebSocket } from 'ws';
import { JobQueue } from '../../shared/mesh/coordinator/job-queue.ts';
import { WorkerRegistry, type RegistryEffect } from '../../shared/mesh/coordinator/worker-registry.ts';
import {
  fromWorkerSchema,
  type FromWorker,
  type Received,
  type Route,
  type ToWorker,
} from '../../shared/mesh/protocol/messages.ts';
import { decodePacket, encodePacket, ProtocolError } from '../../shared/mesh/protocol/wire.ts';
import { peerIdOf } from '../../shared/mesh/worker/peer-id.ts';
import { socketAddresses } from '../client/ip-address.ts';
import { newSecret, Refusal, sameSecret } from './access.ts';
import { LIMITS } from './limits.ts';

interface Client {
  readonly id: number;
  readonly socket: WebSocket;
  readonly secret: string;
  readonly route: Route;
  /** The most bytes that its next packet may have. */
  allowance: number;
  messagesThisSecond: number;
  seconds: number;
}

export type Network = Pick<Received<'welcome'>, 'iceServers' | 'loopback'>;

/** The workers' control sockets. It turns bytes into the registry's inputs, and its effects into bytes. */
export class Hub {
  /** Given to the workers that the coordinator starts itself. */
  readonly localKey = newSecret();
  private readonly registry = new WorkerRegistry(() => randomBytes(32));
  readonly queue = new JobQueue(this.registry, (effects) => this.carryOut(effects));
  private readonly clients = new Map<number, Client>();
  private accepted = 0;

  constructor(private readonly network: Network) {}

  requireRoom(): void {
    if (this.clients.size >= LIMITS.workers)
      throw new Refusal(503, `it has ${LIMITS.workers} workers already; try again later.`);
  }

  accept(socket: WebSocket, stream: Socket): void {
    const id = ++this.accepted;
    const { local, remote } = socketAddresses(stream);
    const client = {
      id,
      socket,
      secret: newSecret(),
      route: { host: remote, coordinator: local },
      allowance: LIMITS.helloBytes,
      messagesThisSecond: 0,
      seconds: 0,
    };
    this.clients.set(id, client);
    // Counted as the bytes arrive, so that an oversized packet is never held whole.
    let unread = 0;
    stream.prependListener('data', (bytes: Buffer) => {
      this.registry.heardFrom(id);
      unread += bytes.length;
      if (unread > client.allowance + 2 ** 17)
        this.refuse(client, 'it sent a packet that is too large', stream);
    });
    socket.on('message', (packet: Buffer) => {
      unread = 0;
      this.receive(client, packet);
    });
    socket.on('error', () => socket.terminate());
    socket.on('close', () => this.drop(client, 'its connection closed'));
  }

  /** The worker that a PeerJS id stands for. */
  workerOf(peerId: unknown): Client | undefined {
    const client = typeof peerId === 'string' ? this.clients.get(Number(peerId.slice(1))) : undefined;
    return client && this.registry.has(client.id) && peerIdOf(client.id) === peerId ? client : undefined;
  }

  areLinked(peerId: unknown, otherPeerId: unknown): boolean {
    return this.registry.areLinked(this.workerOf(peerId)?.id ?? -1, this.workerOf(otherPeerId)?.id ?? -1);
  }

  tick(): void {
    for (const client of this.clients.values()) {
      client.messagesThisSecond = 0;
      if (++client.seconds > LIMITS.helloSeconds && !this.registry.has(client.id))
        this.refuse(client, 'it never said hello');
    }
    this.carryOut(this.registry.tick());
  }

  sayGoodbye(error: string | null): void {
    for (const client of this.clients.values()) {
      this.send(client, [{ type: 'goodbye', error }]);
      client.socket.close();
    }
  }

  private receive(client: Client, packet: Buffer): void {
    try {
      if (packet.length > client.allowance) throw new ProtocolError('it sent a packet that is too large');
      for (const message of decodePacket(fromWorkerSchema, packet)) {
        if (++client.messagesThisSecond > LIMITS.messagesPerSecond)
          throw new ProtocolError('it sent too many messages');
        if (this.clients.has(client.id)) this.hear(client, message);
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.refuse(client, error.message);
    }
  }

  private hear(client: Client, message: FromWorker): void {
    const { id, secret } = client;
    if (this.registry.has(id) === (message.type === 'hello'))
      throw new ProtocolError('it must say hello first, and once');
    if (message.type !== 'hello') {
      this.carryOut(this.registry.receive(id, message));
      return;
    }
    const { name, runtime, localKey, allowsCode, shard, features } = message;
    client.allowance = LIMITS.packetBytes;
    this.send(client, [{ type: 'welcome', id, secret, ...this.network }]);
    const local = sameSecret(localKey ?? '', this.localKey);
    this.carryOut(
      this.registry.join({ id, name, runtime, allowsCode, shard, features, local }, client.route),
    );
  }

  /** `stream` is given where the rest of what it sends must not even be read. */
  private refuse(client: Client, reason: string, stream?: Socket): void {
    if (this.clients.has(client.id))
      this.send(client, [{ type: 'goodbye', error: `The coordinator refused this worker: ${reason}.` }]);
    this.drop(client, reason);
    stream?.destroy();
  }

  private drop(client: Client, reason: string): void {
    if (!this.clients.delete(client.id)) return;
    client.socket.close();
    setTimeout(() => client.socket.terminate(), 1000).unref();
    this.carryOut(this.registry.leave(client.id, reason));
  }

  private send(client: Client, messages: readonly ToWorker[]): void {
    for (const message of messages) {
      if (message.type === 'relay' && client.socket.bufferedAmount > LIMITS.backlogBytes) return;
      if (message.type === 'code' || message.type === 'survey' || message.type === 'stream')
        client.allowance = LIMITS.resultBytes;
      if (message.type !== 'job') continue;
      const needed = LIMITS.packetBytes + LIMITS.packetParameters * message.spec.probe.parameters.length;
      client.allowance = Math.max(client.allowance, needed);
    }
    client.socket.send(encodePacket(messages));
  }

  private carryOut(effects: readonly RegistryEffect[]): void {
    for (const effect of effects) {
      if (effect.type === 'event') {
        this.queue.tell(effect.event);
        continue;
      }
      const client = this.clients.get(effect.id);
      if (client && effect.type === 'send') this.send(client, effect.messages);
      else if (client) this.drop(client, '');
    }
  }
}
