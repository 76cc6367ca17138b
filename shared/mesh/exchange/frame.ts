import type { AttemptId } from '../protocol/messages.ts';
import { ProtocolError, type Frame } from '../protocol/wire.ts';

/** The largest data channel message that every WebRTC stack takes. */
export const MOST_FRAME_BYTES = 65536;
export const HEADER_BYTES = 20;
export const MOST_PAYLOAD_BYTES = MOST_FRAME_BYTES - 64;

/** The first byte of every frame. */
export const FrameKind = { chunk: 1, key: 2, beat: 3, probe: 4, echo: 5, invitation: 6 } as const;

/** Which part of which reduction a chunk is. */
export interface ChunkAddress extends AttemptId {
  /** A step runs several reductions, each on its own range of the buffer. */
  readonly bucket: number;
  /** How many links the chunk has crossed before this one. */
  readonly hop: number;
  readonly offset: number;
}

export interface Chunk extends ChunkAddress {
  readonly payload: Uint8Array;
}

/** Little-endian: kind u8, zero u8, bucket u16, then generation, step, hop and offset as u32. */
export function newChunkFrame(
  address: ChunkAddress,
  payloadBytes: number,
): { frame: Frame; payload: Uint8Array } {
  const frame = new Uint8Array(HEADER_BYTES + payloadBytes);
  const header = new DataView(frame.buffer);
  header.setUint8(0, FrameKind.chunk);
  header.setUint16(2, address.bucket, true);
  [address.generation, address.step, address.hop, address.offset].forEach((field, index) =>
    header.setUint32(4 + 4 * index, field, true),
  );
  return { frame, payload: frame.subarray(HEADER_BYTES) };
}

export function decodeChunk(frame: Uint8Array): Chunk {
  if (frame.length <= HEADER_BYTES || frame.length > MOST_FRAME_BYTES || frame[0] !== FrameKind.chunk) {
    throw new ProtocolError(`a frame of ${frame.length} bytes is not a chunk`);
  }
  const aligned = frame.byteOffset % 4 === 0 ? frame : new Uint8Array(frame);
  const header = new DataView(aligned.buffer, aligned.byteOffset);
  const [generation, step, hop, offset] = [4, 8, 12, 16].map((at) => header.getUint32(at, true));
  return {
    bucket: header.getUint16(2, true),
    generation,
    step,
    hop,
    offset,
    payload: aligned.subarray(HEADER_BYTES),
  };
}
