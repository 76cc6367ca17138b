import { unzipSync } from 'fflate';
import { magicOf } from './bytes.ts';
import { causeOf, InputError, quote } from './errors.ts';
import { mostUnpacked, UNPACKED_LIMIT } from './limits.ts';

export const isZip = (bytes: Uint8Array): boolean => magicOf(bytes, 0, 4) === 'PK\x03\x04';

/** The archive's files by their paths. Nothing is written to disk, so a path can lead nowhere. */
export function unzip(bytes: Uint8Array, source: string): Map<string, Uint8Array> {
  let total = 0;
  const filter = ({ originalSize }: { originalSize: number }): boolean => {
    total += originalSize;
    if (total > mostUnpacked(bytes.length)) throw new RangeError(`it unpacks to ${UNPACKED_LIMIT}`);
    return true;
  };
  try {
    return new Map(Object.entries(unzipSync(bytes, { filter })));
  } catch (error) {
    throw new InputError(`${quote(source)} is a damaged zip archive (${causeOf(error)}); copy it again.`, {
      cause: error,
    });
  }
}
