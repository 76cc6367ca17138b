/** Columns that stand for pictures: by the bytes of a file, or by its name. They are decoded only for a model. */
import { DataType, type Data } from 'apache-arrow';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { dataOf } from '../frame/build.ts';
import { cellReader, type Cell } from '../frame/cells.ts';
import { cellError, columnIn, findName, named, sliceChunk, withColumns, type Chunk } from '../frame/chunk.ts';
import type { ChunkSource } from '../frame/chunks.ts';
import { IMAGE_TYPE, isImage, type ImageRow } from '../frame/image-row.ts';
import { decodeGroup, decodePicture, isEncodedPicture } from './decode.ts';

/** So many of a column's first values show what it holds, and so many of its first files are looked for. */
const SAMPLE = { values: 64, files: 8 };
/** Formats that cannot be read count too: they must be refused, and not learnt as text. */
const PICTURE_NAME = /\.(jpe?g|jfif|png|webp|gif|bmp|tiff?|avif|heic)\s*$/i;

export type PictureForm = 'decoded' | 'encoded' | 'named';

/** Hugging Face's `struct<bytes, path>`, of which either may be null. */
function isFileStruct(type: DataType): boolean {
  if (!DataType.isStruct(type)) return false;
  const names = type.children.map(({ name }) => name);
  return names.includes('bytes') && names.every((name) => name === 'bytes' || name === 'path');
}

function contentsOf(cell: Cell): { readonly bytes?: Uint8Array; readonly path?: string } {
  if (cell instanceof Uint8Array) return { bytes: cell };
  if (typeof cell === 'string') return { path: cell.trim() || undefined };
  const { bytes = null, path = null } = (cell ?? {}) as Record<string, Cell | undefined>;
  return {
    bytes: bytes instanceof Uint8Array ? bytes : undefined,
    path: typeof path === 'string' ? contentsOf(path).path : undefined,
  };
}

function sampleOf(data: Data): Cell[] {
  const read = cellReader(data);
  const cells: Cell[] = [];
  for (let row = 0; row < data.length && cells.length < SAMPLE.values; row++) {
    const cell = read(row);
    if (cell !== null && cell !== '') cells.push(cell);
  }
  return cells;
}

/** How a column holds pictures, if most of its first values look like some. */
export function pictureFormOf(data: Data): PictureForm | undefined {
  const { type } = data;
  if (isImage(type)) return 'decoded';
  if (!DataType.isUtf8(type) && !DataType.isBinary(type) && !isFileStruct(type)) return undefined;
  const cells = sampleOf(data);
  const pictures = cells
    .map(contentsOf)
    .filter(({ bytes, path = '' }) => (bytes && isEncodedPicture(bytes)) === true || PICTURE_NAME.test(path));
  if (2 * pictures.length <= cells.length) return undefined;
  return DataType.isUtf8(type) ? 'named' : 'encoded';
}

/** Whether most of the first names come more than once, as those of a few icons would. */
export function repeatsNames(data: Data): boolean {
  const cells = sampleOf(data);
  return 2 * new Set(cells).size <= cells.length;
}

function openNamed({ openBelow }: Chunk, path: string): Promise<InputFile> {
  return openBelow?.(path) ?? Promise.reject(new Error('the table was not read from a folder'));
}

/** Why a column's first files cannot be opened. Nothing if any of them can. */
export async function whyNoFiles(chunk: Chunk, data: Data): Promise<string | undefined> {
  let reason: string | undefined;
  for (const cell of sampleOf(data).slice(0, SAMPLE.files)) {
    const { path = '' } = contentsOf(cell);
    try {
      await openNamed(chunk, path);
      return undefined;
    } catch (error) {
      reason ??= `${quote(path)} cannot be opened (${causeOf(error)})`;
    }
  }
  return reason;
}

async function decodeCell(chunk: Chunk, column: string, row: number, cell: Cell): Promise<ImageRow> {
  const { bytes, path } = contentsOf(cell);
  const refusal = (problem: string, error: unknown, remedy: string): InputError =>
    cellError(chunk, column, row, `${problem} (${causeOf(error)}); ${remedy}`);
  const decode = (encoded: Uint8Array, problem: string): Promise<ImageRow> =>
    decodePicture(encoded, path ?? '').catch((error: unknown) => {
      throw error instanceof InputError ? error : refusal(problem, error, 'replace it or remove the row');
    });
  if (bytes) return decode(bytes, 'holds a picture that cannot be read');
  if (path === undefined) throw cellError(chunk, column, row, 'has no picture; fill it in or remove the row');
  const file = await openNamed(chunk, path).catch((error: unknown) => {
    const remedy = "keep the pictures in or below the table's folder, and write their paths from there";
    throw refusal(`names ${quote(path)}, which cannot be opened`, error, remedy);
  });
  return decode(await file.slice(0, file.size), `names ${quote(path)}, which cannot be read`);
}

/**
 * The chunk's rows in order, with the column's pictures decoded, in pieces that fit in memory. Only the
 * column's type counts, so that no row depends on another. `fit` may make each picture smaller at once.
 */
export async function* decodedPieces(
  chunk: Chunk,
  column: string,
  fit = (image: ImageRow): ImageRow => image,
): AsyncIterable<Chunk> {
  const { field, data } = columnIn(chunk, column, 'the model needs it');
  const { type } = data;
  const decodes = DataType.isUtf8(type) || DataType.isBinary(type) || isFileStruct(type);
  if (!decodes || chunk.rowCount === 0) {
    yield chunk;
    return;
  }
  const read = cellReader(data);
  const decode = async (row: number): Promise<ImageRow> =>
    fit(await decodeCell(chunk, field.name, row, read(row)));
  for (let start = 0; start < chunk.rowCount;) {
    const images = await decodeGroup(start, chunk.rowCount, decode);
    const piece = sliceChunk(chunk, start, start + images.length);
    yield withColumns(piece, [named(field.name, dataOf(images, IMAGE_TYPE))]);
    start += images.length;
  }
}

/** The rows with that column's pictures decoded, whenever the column is read. */
export function withDecoded(rows: ChunkSource, column: string): ChunkSource {
  const name = findName(rows.columns, column);
  if (name === undefined) return rows;
  return {
    source: rows.source,
    columns: rows.columns,
    rowCount: rows.rowCount,
    stream: rows.stream,
    async *chunks(wanted) {
      const decodes = wanted?.includes(name) ?? true;
      for await (const chunk of rows.chunks(wanted)) yield* decodes ? decodedPieces(chunk, name) : [chunk];
    },
  };
}
