import type { DataConnection } from 'peerjs';
import { MOST_FRAME_BYTES } from '../exchange/frame.ts';
import type { Frame } from '../protocol/wire.ts';

/**
 * Sending pauses with this many bytes buffered. Chromium gains nothing from a deeper buffer, and
 * with one its rate at times falls to a fraction.
 */
export const BUFFERED_BYTES = { node: 1024 * 1024, browser: MOST_FRAME_BYTES } as const;

export interface ChannelEvents {
  opened(): void;
  frame(frame: Uint8Array): void;
  /** It is no longer full. */
  drained(): void;
  failed(reason: string): void;
}

/** A direct connection to another worker, which delivers frames whole and in order. */
export interface Channel {
  readonly kind: 'webrtc' | 'tls';
  /** Called once, before anything is sent. */
  start(events: ChannelEvents): void;
  isFull(): boolean;
  /** The frame must not change afterwards. */
  send(frame: Frame): void;
  close(): void;
}

export class WebRtcChannel implements Channel {
  readonly kind = 'webrtc';
  private events?: ChannelEvents;
  private paced = false;

  constructor(
    private readonly connection: DataConnection,
    private readonly bufferedBytes: number,
  ) {}

  start(events: ChannelEvents): void {
    this.events = events;
    this.connection.on('open', () => events.opened());
    this.connection.on('data', (data) => {
      if (data instanceof ArrayBuffer && data.byteLength <= MOST_FRAME_BYTES)
        events.frame(new Uint8Array(data));
      else events.failed('it sent a frame that is too large or not binary');
    });
    this.connection.on('close', () => events.failed('its data channel closed'));
    this.connection.on('error', (error) => events.failed(error.message));
  }

  isFull(): boolean {
    return this.connection.dataChannel.bufferedAmount >= this.bufferedBytes;
  }

  send(frame: Frame): void {
    const { dataChannel } = this.connection;
    try {
      // The end that answers has no data channel yet when it starts.
      if (!this.paced) {
        dataChannel.bufferedAmountLowThreshold = this.bufferedBytes / 4;
        dataChannel.addEventListener('bufferedamountlow', () => this.events?.drained());
        this.paced = true;
      }
      dataChannel.send(frame);
    } catch {
      this.events?.failed('its data channel refused a frame');
    }
  }

  close(): void {
    this.connection.close();
  }
}
