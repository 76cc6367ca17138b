import { Decompress } from 'fzstd';
import { concatBytes } from '../../base/bytes.ts';
import { mostUnpacked, UNPACKED_LIMIT } from '../../base/limits.ts';

/** Block by block, so that a few bytes cannot ask for all memory. */
export function unpackZstd(packed: Uint8Array): Uint8Array {
  const blocks: Uint8Array[] = [];
  let total = 0;
  const unpacker = new Decompress((block) => {
    total += block.length;
    if (total > mostUnpacked(packed.length)) throw new RangeError(`a buffer unpacks to ${UNPACKED_LIMIT}`);
    blocks.push(block);
  });
  unpacker.push(packed, true);
  return concatBytes(blocks);
}
