import type { DataConnection } from 'peerjs';
import { FrameKind, MOST_FRAME_BYTES } from '../exchange/frame.ts';
import type { Frame } from '../protocol/wire.ts';

/**
 * Sending pauses with this many bytes buffered, and goes on at a quarter of that. Chromium gains
 * nothing from a deeper buffer, and with one its rate at times falls to a fraction.
 */
export const BUFFERED_BYTES = { node: 1024 * 1024, browser: MOST_FRAME_BYTES } as const;
/** In ticks, which come once a second. */
const PATIENCE = { connecting: 4, silence: 7, redial: 30 };

export interface LinkEvents {
  frame(frame: Uint8Array): void;
  /** Sends a frame by way of the coordinator. */
  relay(frame: Frame): void;
  /** Frames may have been lost. */
  broken(reason: string): void;
  /** Only one end of a link dials. */
  readonly dial?: () => void;
}

/**
 * The way to one other worker: a WebRTC data channel if one can be made, and else the relay.
 * A channel counts only once each end has shown its half of the key that the coordinator gave both.
 */
export class Link {
  state: 'connecting' | 'webrtc' | 'relay' = 'connecting';
  private connection?: DataConnection;
  private queue: Frame[] = [];
  private ticks = 0;
  private silentTicks = 0;

  constructor(
    private readonly key: Uint8Array,
    private readonly bufferedBytes: number,
    private readonly events: LinkEvents,
  ) {
    events.dial?.();
  }

  send(frame: Frame): void {
    this.queue.push(frame);
    this.pump();
  }

  dropChunks(): void {
    this.queue = this.queue.filter((frame) => frame[0] !== FrameKind.chunk);
  }

  attach(connection: DataConnection): void {
    if (this.state === 'webrtc') this.fail('the other end made a new channel');
    this.close();
    this.connection = connection;
    const ifCurrent =
      <Args extends unknown[]>(handle: (...args: Args) => void) =>
      (...args: Args): void => {
        if (this.connection === connection) handle(...args);
      };
    if (this.events.dial)
      connection.on(
        'open',
        ifCurrent(() => this.showKey(connection)),
      );
    connection.on(
      'data',
      ifCurrent((data) => this.receive(connection, data)),
    );
    connection.on(
      'close',
      ifCurrent(() => this.fail('its data channel closed')),
    );
    connection.on(
      'error',
      ifCurrent((error) => this.fail(error.message)),
    );
  }

  /** A dead channel may never say so, hence the beats. */
  tick(): void {
    this.ticks++;
    if (this.state === 'webrtc') {
      if (++this.silentTicks > PATIENCE.silence) this.fail('its data channel went silent');
      else if (this.queue.length === 0) this.send(Uint8Array.of(FrameKind.beat));
    } else if (this.ticks % PATIENCE.redial === 0) {
      this.events.dial?.();
    } else if (this.ticks > PATIENCE.connecting) {
      this.useRelay();
    }
  }

  /** Stops waiting for WebRTC. A channel that opens later still takes over. */
  useRelay(): void {
    if (this.state === 'connecting') this.state = 'relay';
    this.pump();
  }

  close(): void {
    const { connection } = this;
    this.connection = undefined;
    connection?.close();
  }

  private keyFrame(ofDialler: boolean): Frame {
    const middle = this.key.length / 2;
    return Uint8Array.of(
      FrameKind.key,
      ...(ofDialler ? this.key.subarray(0, middle) : this.key.subarray(middle)),
    );
  }

  private showKey({ dataChannel }: DataConnection): void {
    this.transmit(dataChannel, this.keyFrame(this.events.dial !== undefined));
  }

  private receive(connection: DataConnection, data: unknown): void {
    this.silentTicks = 0;
    if (!(data instanceof ArrayBuffer) || data.byteLength > MOST_FRAME_BYTES) {
      this.fail('it sent a frame that is too large or not binary');
    } else if (this.state !== 'webrtc') {
      this.admit(connection, new Uint8Array(data));
    } else if (data.byteLength > 1) {
      this.events.frame(new Uint8Array(data));
    }
  }

  private admit(connection: DataConnection, frame: Uint8Array): void {
    const expected = this.keyFrame(!this.events.dial);
    const difference = expected.reduce(
      (bits, byte, index) => bits | (byte ^ frame[index]),
      frame.length ^ expected.length,
    );
    if (difference !== 0) {
      this.close();
      return;
    }
    this.state = 'webrtc';
    if (!this.events.dial) this.showKey(connection);
    connection.dataChannel.bufferedAmountLowThreshold = this.bufferedBytes / 4;
    connection.dataChannel.addEventListener('bufferedamountlow', () => this.pump());
    this.pump();
  }

  private pump(): void {
    while (this.queue.length > 0 && this.state !== 'connecting') {
      const channel = this.state === 'webrtc' ? this.connection?.dataChannel : undefined;
      if (channel && channel.bufferedAmount >= this.bufferedBytes) return;
      const [frame] = this.queue.splice(0, 1);
      if (channel) this.transmit(channel, frame);
      else this.events.relay(frame);
    }
  }

  private transmit(channel: DataConnection['dataChannel'], frame: Frame): void {
    try {
      channel.send(frame);
    } catch {
      this.fail('its data channel refused a frame');
    }
  }

  private fail(reason: string): void {
    const carriedFrames = this.state === 'webrtc';
    this.close();
    this.state = 'relay';
    if (carriedFrames) this.events.broken(reason);
    this.pump();
  }
}
