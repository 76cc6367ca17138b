import lz4 from 'lz4js';
import { mostUnpacked, UNPACKED_LIMIT } from '../../base/limits.ts';

const FLAGS = { blockChecksums: 0x10, contentSize: 0x08 };

/** lz4js trusts a block's length, and takes seconds to walk gigabytes past a damaged one. */
function requireWholeBlocks(frame: Uint8Array): void {
  const view = new DataView(frame.buffer, frame.byteOffset, frame.length);
  if (frame[4] & FLAGS.blockChecksums) throw new RangeError('LZ4 with block checksums is not supported');
  for (let at = frame[4] & FLAGS.contentSize ? 15 : 7; ;) {
    if (at + 4 > frame.length) throw new RangeError('an LZ4 buffer is cut short');
    const length = view.getUint32(at, true);
    if (length === 0) return;
    at += 4 + (length & 0x7fffffff);
  }
}

export function unpackLz4(frame: Uint8Array): Uint8Array {
  requireWholeBlocks(frame);
  const bounds = lz4 as unknown as { decompressBound(data: Uint8Array): number };
  if (bounds.decompressBound(frame) > mostUnpacked(frame.length))
    throw new RangeError(`a buffer unpacks to ${UNPACKED_LIMIT}`);
  return new Uint8Array(lz4.decompress(frame));
}
