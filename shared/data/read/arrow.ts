import { compressionRegistry, CompressionType, RecordBatch, RecordBatchReader } from 'apache-arrow';
import { magicOf } from '../../base/bytes.ts';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { chunkOfBatch, type Chunk } from '../frame/chunk.ts';
import type { ChunkSource } from '../frame/chunks.ts';
import { boundHeaderLists, requireSound } from './arrow-checks.ts';
import { piecesOf } from './input-file.ts';
import { unpackLz4 } from './lz4.ts';
import { unpackZstd } from './zstd.ts';

const FILE_MAGIC = 'ARROW1';
const END_OF_STREAM = '\xff\xff\xff\xff\0\0\0\0';

/** pandas compresses Feather by default, and Arrow JS comes with no codec. */
function registerCodecs(): void {
  if (!compressionRegistry.get(CompressionType.LZ4_FRAME)?.decode)
    compressionRegistry.set(CompressionType.LZ4_FRAME, { decode: unpackLz4 });
  if (!compressionRegistry.get(CompressionType.ZSTD)?.decode)
    compressionRegistry.set(CompressionType.ZSTD, { decode: unpackZstd });
}

/** What Arrow JS takes for one of Node's file handles. Given anything else, it loads a file whole. */
function handleFor(file: InputFile): object {
  return {
    fd: 0,
    stat: () => Promise.resolve({ size: file.size }),
    close: () => Promise.resolve(),
    async read(buffer: Uint8Array, offset: number, length: number, position: number) {
      const bytes = await file.slice(position, position + length);
      if (bytes.length === 0 && length > 0) throw new RangeError('a part lies outside the file');
      buffer.set(bytes, offset);
      return { bytesRead: bytes.length, buffer };
    },
  };
}

/** A file's own iterator never ends if one of its messages is of the wrong kind. */
async function* batchesOf(reader: RecordBatchReader): AsyncIterable<RecordBatch> {
  if (!reader.isFile()) {
    yield* reader as AsyncIterable<RecordBatch>;
    return;
  }
  for (let index = 0; index < reader.numRecordBatches; index++) {
    const batch = await reader.readRecordBatch(index);
    if (!batch) throw new RangeError('a batch is missing');
    yield batch;
  }
}

/** The batches of an IPC stream as they arrive, or of a file. */
export async function* arrowChunks(
  bytes: InputFile | AsyncIterable<Uint8Array>,
  source: string,
): AsyncIterable<Chunk> {
  registerCodecs();
  boundHeaderLists();
  let firstRow = 0;
  let chunks = 0;
  try {
    const reader = await (
      await RecordBatchReader.from(('slice' in bytes ? handleFor(bytes) : bytes) as AsyncIterable<Uint8Array>)
    ).open();
    const { schema } = reader;
    for await (const batch of batchesOf(reader)) {
      requireSound(batch.data, 0);
      yield chunkOfBatch(batch, source, firstRow);
      firstRow += batch.numRows;
      chunks += 1;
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
  const chunks = (): AsyncIterable<Chunk> => arrowChunks(isFile ? file : piecesOf(file), source);
  for await (const { columns } of chunks())
    return { source, columns: columns.map(({ field }) => field.name), chunks };
  throw new InputError(`${quote(source)} has no rows of data; check the file.`);
}
