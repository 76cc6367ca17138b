import { FrameKind } from '../exchange/frame.ts';
import type { Frame } from '../protocol/wire.ts';
import type { Channel } from './channel.ts';
import { TlsNegotiation, type TlsEndpoint, type TlsEndpointEvents } from './tls-negotiation.ts';

/** In ticks, which come once a second. */
const PATIENCE = { tls: 2, requiredTls: 8, webrtc: 4, silence: 7, redial: 30 };

export interface LinkSettings {
  readonly key: Uint8Array;
  /** True at one end, which shows its half of the key first. */
  readonly leads: boolean;
  /** Sets out to make a data channel, which is then given to `attach`. */
  tryWebRtc(): void;
  /** Set if TLS comes first. If it is `required`, nothing else is tried. */
  readonly tls?: { readonly required: boolean; open(events: TlsEndpointEvents): TlsEndpoint };
}

export interface LinkEvents {
  frame(frame: Uint8Array): void;
  /** Sends a frame by way of the coordinator. */
  relay(frame: Frame): void;
  /** Frames may have been lost. */
  broken(reason: string): void;
  /** TLS is required and cannot be had, so the link carries nothing. */
  unreachable(reason: string): void;
}

/**
 * The way to one other worker: TLS if the job asks for it, or else a WebRTC data channel, or else the
 * relay. A channel counts only once each end has shown its half of the key that the coordinator gave both.
 */
export class Link {
  state: 'connecting' | Channel['kind'] | 'relay' = 'connecting';
  private readonly negotiation?: TlsNegotiation;
  private channel?: Channel;
  private queue: Frame[] = [];
  private ticks = 0;
  private silentTicks = 0;

  constructor(
    private readonly settings: LinkSettings,
    private readonly events: LinkEvents,
  ) {
    this.negotiation = settings.tls && this.negotiate(settings.tls);
    if (this.negotiation) this.negotiation.begin();
    else settings.tryWebRtc();
  }

  send(frame: Frame): void {
    this.queue.push(frame);
    this.pump();
  }

  dropChunks(): void {
    this.queue = this.queue.filter((frame) => frame[0] !== FrameKind.chunk);
  }

  receiveInvitation(invitation: Uint8Array): void {
    this.negotiation?.receive(invitation);
  }

  attach(channel: Channel): void {
    if (channel.kind === 'webrtc' && this.settings.tls?.required) {
      channel.close();
      return;
    }
    this.dropChannel('the other end made a new channel');
    this.channel = channel;
    const ifCurrent =
      <Args extends unknown[]>(handle: (...args: Args) => void) =>
      (...args: Args): void => {
        if (this.channel === channel) handle(...args);
      };
    channel.start({
      opened: ifCurrent(() => {
        if (this.settings.leads) channel.send(this.keyFrame(true));
      }),
      frame: ifCurrent((frame) => this.receive(channel, frame)),
      drained: ifCurrent(() => this.pump()),
      failed: ifCurrent((reason) => this.fail(reason)),
    });
  }

  /** A dead channel may never say so, hence the beats. */
  tick(): void {
    const negotiating = this.negotiation?.underWay;
    this.negotiation?.tick();
    if (negotiating) return;
    this.ticks++;
    if (this.isDirect()) {
      this.silentTicks++;
      if (this.silentTicks > PATIENCE.silence)
        this.fail(`its ${this.state === 'tls' ? 'TLS connection' : 'data channel'} went silent`);
      else if (this.queue.length === 0) this.send(Uint8Array.of(FrameKind.beat));
    } else if (this.settings.tls?.required) return;
    else if (this.ticks % PATIENCE.redial === 0) this.settings.tryWebRtc();
    else if (this.ticks > PATIENCE.webrtc) this.useRelay();
  }

  /** Stops waiting for WebRTC. A channel that opens later still takes over. */
  useRelay(): void {
    if (this.state === 'connecting') this.state = 'relay';
    this.pump();
  }

  close(): void {
    this.negotiation?.stop();
    this.closeChannel();
  }

  private negotiate(tls: NonNullable<LinkSettings['tls']>): TlsNegotiation {
    return new TlsNegotiation(
      (events) => tls.open(events),
      tls.required ? PATIENCE.requiredTls : PATIENCE.tls,
      {
        relay: (invitation) => this.events.relay(invitation),
        connected: (channel) => this.attach(channel),
        superseded: () => this.dropChannel('the other end lost its connection'),
        gaveUp: (reason) => {
          if (this.channel?.kind === 'tls') this.closeChannel();
          this.ticks = 0;
          if (tls.required) this.events.unreachable(reason);
          else this.settings.tryWebRtc();
        },
      },
    );
  }

  private isDirect(): boolean {
    return this.state === 'tls' || this.state === 'webrtc';
  }

  private keyFrame(ofLeader: boolean): Frame {
    const { key } = this.settings;
    const middle = key.length / 2;
    return Uint8Array.of(FrameKind.key, ...(ofLeader ? key.subarray(0, middle) : key.subarray(middle)));
  }

  private receive(channel: Channel, frame: Uint8Array): void {
    this.silentTicks = 0;
    if (!this.isDirect()) this.admit(channel, frame);
    else if (frame.length > 1) this.events.frame(frame);
  }

  private admit(channel: Channel, frame: Uint8Array): void {
    const { leads } = this.settings;
    const expected = this.keyFrame(!leads);
    const difference = expected.reduce(
      (bits, byte, index) => bits | (byte ^ frame[index]),
      frame.length ^ expected.length,
    );
    if (difference !== 0) {
      this.closeChannel();
      return;
    }
    this.state = channel.kind;
    this.negotiation?.stop();
    if (!leads) channel.send(this.keyFrame(false));
    this.pump();
  }

  private pump(): void {
    while (this.queue.length > 0 && this.state !== 'connecting') {
      const channel = this.isDirect() ? this.channel : undefined;
      if (channel?.isFull()) return;
      const [frame] = this.queue.splice(0, 1);
      if (channel) channel.send(frame);
      else this.events.relay(frame);
    }
  }

  private closeChannel(): void {
    const { channel } = this;
    this.channel = undefined;
    channel?.close();
  }

  /** Frames wait for a new TLS connection, which is quickly made. They do not wait for WebRTC. */
  private dropChannel(reason: string): void {
    const carriedFrames = this.isDirect();
    this.closeChannel();
    if (!carriedFrames) return;
    this.state = this.state === 'tls' ? 'connecting' : 'relay';
    this.events.broken(reason);
    this.pump();
  }

  private fail(reason: string): void {
    const kind = this.channel?.kind;
    this.dropChannel(reason);
    if (kind === 'tls') this.negotiation?.begin();
    else this.useRelay();
  }
}
