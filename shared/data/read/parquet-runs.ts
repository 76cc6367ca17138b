/**
 * Throws if run-length data declares more values than its page has. hyparquet would go on to write
 * them all, and one wrong byte can ask for billions.
 */
export function requireBoundedRuns(bytes: Uint8Array, bitWidth: number, count: number): void {
  for (let at = 0, seen = 0; seen < count && at < bytes.length;) {
    let header = 0;
    for (let factor = 1, more = true; more && at < bytes.length; factor *= 128) {
      more = bytes[at] >= 128;
      header += (bytes[at++] & 127) * factor;
    }
    const packed = header % 2 === 1;
    const length = Math.floor(header / 2);
    at += packed ? length * bitWidth : Math.ceil(bitWidth / 8);
    // Some writers pad their last run to a whole block.
    seen += packed ? 8 * length : length;
    if (seen > count + 1024) throw new RangeError('a page has more values than its header says');
  }
}
