import { FrameKind } from '../exchange/frame.ts';
import type { Frame } from '../protocol/wire.ts';
import type { Channel } from './channel.ts';

const INVITATION_BYTES = 8;
/** No listener is given a lower port, so one that is named belongs to some other service. */
const LOWEST_PORT = 1024;

export interface TlsEndpointEvents {
  /** The port is 0 if it cannot listen. It may still dial. */
  listening(port: number): void;
  /** Comes at most once. The other end holds the pair's key, and uses the same connection. */
  connected(channel: Channel): void;
}

/** One worker's listener and dialler, for one attempt to reach one other worker. */
export interface TlsEndpoint {
  /** The host is the one that the coordinator named. Does nothing while a dial is under way. */
  dial(port: number): void;
  /** Why there is no connection yet. */
  trouble(): string;
  /** Leaves open only the channel that it has handed over. */
  close(): void;
}

export interface NegotiationEvents {
  relay(invitation: Frame): void;
  connected(channel: Channel): void;
  /** The other end has begun a new attempt, so any channel to it is dead. */
  superseded(): void;
  gaveUp(reason: string): void;
}

interface Attempt {
  endpoint?: TlsEndpoint;
  /** Where the other end listens, once it has said so. */
  port?: number;
  ticks: number;
}

/** Little-endian: kind u8, zero u8, port u16, and the attempt's number as u32. */
export function newInvitation(port: number, attempt: number): Frame {
  const frame = new Uint8Array(INVITATION_BYTES);
  const view = new DataView(frame.buffer);
  view.setUint8(0, FrameKind.invitation);
  view.setUint16(2, port, true);
  view.setUint32(4, attempt, true);
  return frame;
}

/**
 * Gets a TLS connection to one other worker. Both ends listen, tell each other their ports through
 * the relay, and dial, since a firewall may let only one of them be reached. Attempts are numbered,
 * and the higher number wins. Whatever the other end sends, this listens once and dials once a tick.
 */
export class TlsNegotiation {
  private number = 0;
  private attempt?: Attempt;
  private mayListen = true;
  private mayDial = true;

  /** `patience` is in ticks, and counts from the other end's invitation, which may wait behind its weights. */
  constructor(
    private readonly openEndpoint: (events: TlsEndpointEvents) => TlsEndpoint,
    private readonly patience: number,
    private readonly events: NegotiationEvents,
  ) {}

  get underWay(): boolean {
    return this.attempt !== undefined;
  }

  begin(number = this.number + 1): void {
    this.stop();
    this.number = number;
    this.attempt = { ticks: 0 };
    this.advance();
  }

  receive(invitation: Uint8Array): void {
    if (invitation.length !== INVITATION_BYTES) return;
    const view = new DataView(invitation.buffer, invitation.byteOffset);
    const number = view.getUint32(4, true);
    if (number > this.number) {
      this.events.superseded();
      this.begin(number);
    }
    if (number !== this.number || !this.attempt) return;
    this.attempt.port = view.getUint16(2, true);
    this.advance();
  }

  tick(): void {
    const { attempt } = this;
    this.mayListen = true;
    this.mayDial = true;
    if (attempt?.port !== undefined) attempt.ticks++;
    if (attempt?.endpoint && attempt.ticks > this.patience) {
      const reason = attempt.endpoint.trouble();
      this.stop();
      this.events.gaveUp(reason);
    } else this.advance();
  }

  stop(): void {
    this.attempt?.endpoint?.close();
    this.attempt = undefined;
  }

  private advance(): void {
    const { attempt, number } = this;
    if (!attempt) return;
    if (!attempt.endpoint && this.mayListen) {
      this.mayListen = false;
      attempt.endpoint = this.openEndpoint({
        listening: (port) => this.events.relay(newInvitation(port, number)),
        connected: (channel) => this.events.connected(channel),
      });
    }
    const { endpoint, port = 0 } = attempt;
    if (endpoint && port >= LOWEST_PORT && this.mayDial) {
      this.mayDial = false;
      endpoint.dial(port);
    }
  }
}
