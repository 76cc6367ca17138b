import { bytesOf } from '../../base/tensor.ts';
import { MOST_PAYLOAD_BYTES } from './frame.ts';

/** How the elements of one chunk travel. Decoding must give the same bits on every machine. */
export interface Codec {
  readonly chunkLength: number;
  bytesFor(length: number): number;
  /** `offset` is where the values lie in the whole buffer. */
  encode(values: Float32Array, offset: number, payload: Uint8Array): void;
  /** The result is valid until the next call. */
  decode(payload: Uint8Array, length: number): Float32Array;
}

export const EXACT: Codec = {
  chunkLength: MOST_PAYLOAD_BYTES / 4,
  bytesFor: (length) => 4 * length,
  encode: (values, _, payload) => payload.set(bytesOf(values)),
  decode: (payload, length) => new Float32Array(payload.buffer, payload.byteOffset, length),
};
