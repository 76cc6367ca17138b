import { compressionRegistry, CompressionType, tableFromIPC, type Table } from 'apache-arrow';
import { decompress as decompressZstd } from 'fzstd';
import lz4 from 'lz4js';
import { causeOf, InputError, quote } from '../errors.ts';

const FILE_MAGIC = 'ARROW1';
const END_OF_STREAM = [255, 255, 255, 255, 0, 0, 0, 0];

const textAt = (bytes: Uint8Array, start: number, end?: number): string =>
  String.fromCharCode(...bytes.subarray(start, end));

/** An IPC file, which is what Feather is, or an IPC stream. */
export function isArrow(bytes: Uint8Array): boolean {
  return (
    textAt(bytes, 0, 6) === FILE_MAGIC ||
    (bytes.length > 8 && bytes.subarray(0, 4).every((byte) => byte === 255))
  );
}

export function readArrow(bytes: Uint8Array, source: string): Table {
  // pandas compresses Feather by default, and Arrow JS comes with no codec.
  compressionRegistry.set(CompressionType.LZ4_FRAME, {
    decode: (data) => new Uint8Array(lz4.decompress(data)),
  });
  compressionRegistry.set(CompressionType.ZSTD, { decode: (data) => new Uint8Array(decompressZstd(data)) });
  const whole =
    textAt(bytes, 0, 6) === FILE_MAGIC
      ? textAt(bytes, -6) === FILE_MAGIC
      : bytes.subarray(-8).every((byte, index) => byte === END_OF_STREAM[index]);
  if (!whole)
    throw new InputError(`${quote(source)} is an Arrow file that is cut short; copy or write it again.`);
  try {
    return tableFromIPC(bytes);
  } catch (error) {
    throw new InputError(`${quote(source)} is a damaged Arrow file (${causeOf(error)}); write it again.`, {
      cause: error,
    });
  }
}
