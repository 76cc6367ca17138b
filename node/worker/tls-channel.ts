import type { Duplex } from 'node:stream';
import { MOST_FRAME_BYTES } from '../../shared/mesh/exchange/frame.ts';
import type { Frame } from '../../shared/mesh/protocol/wire.ts';
import { BUFFERED_BYTES, type Channel, type ChannelEvents } from '../../shared/mesh/worker/channel.ts';

const LENGTH_BYTES = 4;

/** Frames on a TLS socket whose handshake is done. Each follows its length, a little-endian u32. */
export class TlsChannel implements Channel {
  readonly kind = 'tls';
  private readonly length = Buffer.alloc(LENGTH_BYTES);
  /** What is being read: a length, or the frame after it. */
  private target: Uint8Array = this.length;
  private filled = 0;

  constructor(private readonly socket: Duplex) {}

  start(events: ChannelEvents): void {
    this.socket
      .on('data', (bytes: Buffer) => this.read(bytes, events))
      .on('drain', () => events.drained())
      .on('close', () => events.failed('its TLS connection closed'))
      .on('error', () => this.close())
      .resume();
    events.opened();
  }

  isFull(): boolean {
    return this.socket.writableLength >= BUFFERED_BYTES.node;
  }

  /** The frames of one turn of the event loop leave in one write. */
  send(frame: Frame): void {
    const { socket } = this;
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    const length = Buffer.allocUnsafe(LENGTH_BYTES);
    length.writeUInt32LE(frame.length);
    socket.write(length);
    socket.write(frame);
  }

  close(): void {
    this.socket.destroy();
  }

  /** A frame is copied once, into a buffer of its own, where its floats are aligned. */
  private read(bytes: Buffer, events: ChannelEvents): void {
    let offset = 0;
    while (offset < bytes.length && !this.socket.destroyed) {
      const { target } = this;
      const copied = bytes.copy(target, this.filled, offset);
      offset += copied;
      this.filled += copied;
      if (this.filled < target.length) return;
      this.filled = 0;
      if (target === this.length) this.expect(this.length.readUInt32LE(), events);
      else {
        this.target = this.length;
        events.frame(target);
      }
    }
  }

  private expect(bytes: number, events: ChannelEvents): void {
    if (bytes > 0 && bytes <= MOST_FRAME_BYTES) {
      this.target = new Uint8Array(Buffer.allocUnsafeSlow(bytes).buffer, 0, bytes);
      return;
    }
    events.failed('it sent a frame that is empty or too large');
    this.close();
  }
}
