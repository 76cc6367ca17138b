import { randomBytes } from 'node:crypto';
import type { Duplex } from 'node:stream';
import type { WebSocket } from 'ws';
import { JobQueue } from '../../shared/mesh/coordinator/job-queue.ts';
import { Roster, type RosterEffect } from '../../shared/mesh/coordinator/roster.ts';
import {
  fromWorkerSchema,
  type FromWorker,
  type Received,
  type ToWorker,
} from '../../shared/mesh/protocol/messages.ts';
import { decodePacket, encodePacket, ProtocolError } from '../../shared/mesh/protocol/wire.ts';
import { peerIdOf } from '../../shared/mesh/worker/peer-id.ts';
import { newSecret, Refusal, sameSecret } from './access.ts';
import { LIMITS } from './limits.ts';

interface Line {
  readonly id: number;
  readonly socket: WebSocket;
  readonly secret: string;
  /** The most bytes that its next packet may have. */
  allowance: number;
  messagesThisSecond: number;
  seconds: number;
}

export type Network = Pick<Received<'welcome'>, 'iceServers' | 'loopback'>;

/** The workers' control sockets. It turns bytes into the roster's inputs, and its effects into bytes. */
export class Hub {
  /** Given to the workers that the coordinator starts itself. */
  readonly localKey = newSecret();
  private readonly roster = new Roster(() => randomBytes(32));
  readonly queue = new JobQueue(this.roster, (effects) => this.carryOut(effects));
  private readonly lines = new Map<number, Line>();
  private accepted = 0;

  constructor(private readonly network: Network) {}

  requireRoom(): void {
    if (this.lines.size >= LIMITS.workers)
      throw new Refusal(503, `it has ${LIMITS.workers} workers already; try again later.`);
  }

  accept(socket: WebSocket, stream: Duplex): void {
    const id = ++this.accepted;
    const line = {
      id,
      socket,
      secret: newSecret(),
      allowance: LIMITS.helloBytes,
      messagesThisSecond: 0,
      seconds: 0,
    };
    this.lines.set(id, line);
    // Counted as the bytes arrive, so that an oversized packet is never held whole.
    let unread = 0;
    stream.prependListener('data', (bytes: Buffer) => {
      this.roster.heardFrom(id);
      if ((unread += bytes.length) > line.allowance + 2 ** 17)
        this.refuse(line, 'it sent a packet that is too large', stream);
    });
    socket.on('message', (packet: Buffer) => {
      unread = 0;
      this.receive(line, packet);
    });
    socket.on('error', () => socket.terminate());
    socket.on('close', () => this.drop(line, 'its connection closed'));
  }

  /** The member that a PeerJS id stands for. */
  memberOf(peerId: unknown): Line | undefined {
    const line = typeof peerId === 'string' ? this.lines.get(Number(peerId.slice(1))) : undefined;
    return line && this.roster.has(line.id) && peerIdOf(line.id) === peerId ? line : undefined;
  }

  areLinked(peerId: unknown, otherPeerId: unknown): boolean {
    return this.roster.areLinked(this.memberOf(peerId)?.id ?? -1, this.memberOf(otherPeerId)?.id ?? -1);
  }

  tick(): void {
    for (const line of this.lines.values()) {
      line.messagesThisSecond = 0;
      if (++line.seconds > LIMITS.helloSeconds && !this.roster.has(line.id))
        this.refuse(line, 'it never said hello');
    }
    this.carryOut(this.roster.tick());
  }

  sayGoodbye(error: string | null): void {
    for (const line of this.lines.values()) {
      this.send(line, [{ type: 'goodbye', error }]);
      line.socket.close();
    }
  }

  private receive(line: Line, packet: Buffer): void {
    try {
      if (packet.length > line.allowance) throw new ProtocolError('it sent a packet that is too large');
      for (const message of decodePacket(fromWorkerSchema, packet)) {
        if (++line.messagesThisSecond > LIMITS.messagesPerSecond)
          throw new ProtocolError('it sent too many messages');
        if (this.lines.has(line.id)) this.hear(line, message);
      }
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.refuse(line, error.message);
    }
  }

  private hear(line: Line, message: FromWorker): void {
    const { id, secret } = line;
    if (this.roster.has(id) === (message.type === 'hello'))
      throw new ProtocolError('it must say hello first, and once');
    if (message.type !== 'hello') {
      this.carryOut(this.roster.receive(id, message));
      return;
    }
    const { name, runtime, localKey, allowsCode, shard } = message;
    line.allowance = LIMITS.packetBytes;
    this.send(line, [{ type: 'welcome', id, secret, ...this.network }]);
    this.carryOut(
      this.roster.join({
        id,
        name,
        runtime,
        allowsCode,
        shard,
        local: sameSecret(localKey ?? '', this.localKey),
      }),
    );
  }

  /** `stream` is given where the rest of what it sends must not even be read. */
  private refuse(line: Line, reason: string, stream?: Duplex): void {
    if (this.lines.has(line.id))
      this.send(line, [{ type: 'goodbye', error: `The coordinator refused this worker: ${reason}.` }]);
    this.drop(line, reason);
    stream?.destroy();
  }

  private drop(line: Line, reason: string): void {
    if (!this.lines.delete(line.id)) return;
    line.socket.close();
    setTimeout(() => line.socket.terminate(), 1000).unref();
    this.carryOut(this.roster.leave(line.id, reason));
  }

  private send(line: Line, messages: readonly ToWorker[]): void {
    for (const message of messages) {
      if (message.type === 'relay' && line.socket.bufferedAmount > LIMITS.backlogBytes) return;
      if (message.type === 'code' || message.type === 'survey' || message.type === 'stream')
        line.allowance = LIMITS.resultBytes;
      if (message.type !== 'job') continue;
      const needed = LIMITS.packetBytes + LIMITS.packetParameters * message.spec.probe.parameters.length;
      line.allowance = Math.max(line.allowance, needed);
    }
    line.socket.send(encodePacket(messages));
  }

  private carryOut(effects: readonly RosterEffect[]): void {
    for (const effect of effects) {
      if (effect.type === 'event') {
        this.queue.tell(effect.event);
        continue;
      }
      const line = this.lines.get(effect.id);
      if (line && effect.type === 'send') this.send(line, effect.messages);
      else if (line) this.drop(line, '');
    }
  }
}
