import { compressionRegistry, CompressionType, RecordBatch, RecordBatchReader } from 'apache-arrow';
import lz4 from 'lz4js';
import { magicOf } from '../../bytes.ts';
import { causeOf, InputError, quote } from '../../errors.ts';
import { chunkOfBatch, type Chunk } from '../chunk.ts';
import type { ChunkSource } from '../chunks.ts';
import { mostUnpacked, RESIDENT_BYTES, UNPACKED_LIMIT } from '../limits.ts';
import { piecesOf, type InputFile } from './input-file.ts';
import { unpackZstd } from './zstd.ts';

const FILE_MAGIC = 'ARROW1';
const END_OF_STREAM = '\xff\xff\xff\xff\0\0\0\0';

/** pandas compresses Feather by default, and Arrow JS comes with no codec. */
function registerCodecs(): void {
  const bounds = lz4 as unknown as { decompressBound(data: Uint8Array): number };
  const decodeLz4 = (data: Uint8Array): Uint8Array => {
    if (bounds.decompressBound(data) > mostUnpacked(data.length))
      throw new RangeError(`a buffer unpacks to ${UNPACKED_LIMIT}`);
    return new Uint8Array(lz4.decompress(data));
  };
  if (!compressionRegistry.get(CompressionType.LZ4_FRAME)?.decode)
    compressionRegistry.set(CompressionType.LZ4_FRAME, { decode: decodeLz4 });
  if (!compressionRegistry.get(CompressionType.ZSTD)?.decode)
    compressionRegistry.set(CompressionType.ZSTD, { decode: unpackZstd });
}

/** The batches of an IPC stream, as they arrive. */
export async function* arrowChunks(
  bytes: Uint8Array | AsyncIterable<Uint8Array>,
  source: string,
): AsyncIterable<Chunk> {
  registerCodecs();
  let [firstRow, chunks] = [0, 0];
  try {
    const reader = await (await RecordBatchReader.from(bytes as AsyncIterable<Uint8Array>)).open();
    const { schema } = reader;
    for await (const batch of reader) {
      yield chunkOfBatch(batch, source, firstRow);
      [firstRow, chunks] = [firstRow + batch.numRows, chunks + 1];
    }
    if (chunks === 0) yield chunkOfBatch(new RecordBatch(schema, undefined), source, 0);
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`${quote(source)} is a damaged Arrow file (${causeOf(error)}); write it again.`, {
      cause: error,
    });
  }
}

/** An IPC file, which is what Feather is, or an IPC stream. */
export async function openArrow(file: InputFile): Promise<ChunkSource> {
  const { name: source, size } = file;
  const isFile = magicOf(await file.slice(0, 6), 0) === FILE_MAGIC;
  const tail = magicOf(await file.slice(Math.max(0, size - 8), size), 0);
  if (size <= 16 || !tail.endsWith(isFile ? FILE_MAGIC : END_OF_STREAM))
    throw new InputError(`${quote(source)} is an Arrow file that is cut short; copy or write it again.`);
  // A file is its magic, a stream and an index. Arrow JS would load all of a large one to use the index.
  async function* chunks(): AsyncIterable<Chunk> {
    yield* arrowChunks(
      size <= RESIDENT_BYTES / 8 ? await file.slice(0, size) : piecesOf(file, isFile ? 8 : 0),
      source,
    );
  }
  for await (const { columns } of chunks())
    return { source, columns: columns.map(({ field }) => field.name), chunks };
  throw new InputError(`${quote(source)} has no rows of data; check the file.`);
}
