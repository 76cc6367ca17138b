import { pipeBytes } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import { columnOf } from '../frame/build.ts';
import { cellReader } from '../frame/cells.ts';
import { columnIn, type Chunk } from '../frame/chunk.ts';
import type { ChunkSource } from '../frame/chunks.ts';
import { joinTypes, sameType, typeName } from '../frame/types.ts';
import type { FileFormat } from './names.ts';

export type { FileFormat };

type Encoder = (chunks: AsyncIterable<Chunk>) => Promise<AsyncIterable<Uint8Array>>;

/** Each format's library is loaded when it is first needed. */
const ENCODERS: Record<FileFormat, Encoder> = {
  csv: async (chunks) => (await import('./text.ts')).delimited(chunks, ','),
  tsv: async (chunks) => (await import('./text.ts')).delimited(chunks, '\t'),
  jsonl: async (chunks) => (await import('./text.ts')).jsonLines(chunks),
  arrow: async (chunks) => (await import('./arrow.ts')).arrowBytes(chunks, 'file'),
  arrows: async (chunks) => (await import('./arrow.ts')).arrowBytes(chunks, 'stream'),
  parquet: async (chunks) => (await import('./parquet.ts')).parquetBytes(chunks),
};
const OTHER_ENDINGS = new Map<string, FileFormat>([
  ['feather', 'arrow'],
  ['ndjson', 'jsonl'],
]);

export const isTextFormat = (format: FileFormat): boolean => ['csv', 'tsv', 'jsonl'].includes(format);

export function formatOfName(name: string): { format: FileFormat; gzip: boolean } {
  const [, ending = '', gzip] = /\.(\w+?)(\.gz)?$/.exec(name.toLowerCase()) ?? [];
  const format = Object.hasOwn(ENCODERS, ending) ? (ending as FileFormat) : OTHER_ENDINGS.get(ending);
  if (format && (!gzip || isTextFormat(format))) return { format, gzip: Boolean(gzip) };
  throw new InputError(
    `Cannot tell a format from the name ${quote(name)}; end it with one of .csv, .tsv, .jsonl (each also with .gz), .arrow, .feather, .parquet.`,
  );
}

/** A stream's types may change, and those of a binary file cannot. */
function likeFirst(first: Chunk, chunk: Chunk): Chunk {
  const columns = first.columns.map(({ field: { name, type } }) => {
    const column = columnIn(chunk, name);
    if (sameType(column.field.type, type)) return column;
    if (!sameType(joinTypes(type, column.field.type) ?? column.field.type, type))
      throw new InputError(
        `The column ${quote(name)} of ${quote(chunk.source)} began as ${typeName(type)}, and goes on as ${typeName(column.field.type)}; write JSON Lines or CSV.`,
      );
    const read = cellReader(column.data);
    return columnOf(
      chunk,
      name,
      Array.from({ length: chunk.rowCount }, (_, row) => read(row)),
      type,
    );
  });
  return { ...chunk, columns };
}

export async function* encodeFrame(
  rows: ChunkSource,
  format: FileFormat,
  gzip: boolean,
): AsyncIterable<Uint8Array> {
  const chunks = async function* (): AsyncIterable<Chunk> {
    let first: Chunk | undefined;
    for await (const chunk of rows.chunks()) {
      if (rows.stream && !isTextFormat(format)) {
        first ??= chunk;
        yield likeFirst(first, chunk);
      } else yield chunk;
    }
  };
  const bytes = await ENCODERS[format](chunks());
  yield* gzip ? pipeBytes(bytes, new CompressionStream('gzip')) : bytes;
}
