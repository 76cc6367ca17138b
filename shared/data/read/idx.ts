import { makeData, Uint8 } from 'apache-arrow';
import { InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { CHUNK_BYTES } from '../../base/limits.ts';
import { sizeOf, type Shape } from '../../base/tensor.ts';
import { named } from '../frame/chunk.ts';
import type { ChunkSource } from '../frame/chunks.ts';
import { tensorColumn } from '../frame/column.ts';
import { baseName, unpacked } from './input-file.ts';

const UNSIGNED_BYTES = 8;

export function isIdx(bytes: Uint8Array): boolean {
  return (
    bytes[0] === 0 && bytes[1] === 0 && bytes[2] >= 8 && bytes[2] <= 14 && bytes[3] >= 1 && bytes[3] <= 4
  );
}

interface IdxArray {
  readonly shape: Shape;
  rows(start: number, end: number): Promise<Uint8Array>;
}

/** Two zero bytes, the element type, the rank, a big-endian length for each axis, then the elements. */
async function openArray(file: InputFile): Promise<IdxArray> {
  const head = await file.slice(0, 20);
  const offset = 4 + 4 * head[3];
  if (!isIdx(head) || head[2] !== UNSIGNED_BYTES || head.length < offset)
    throw new InputError(
      `${quote(file.name)} is not an IDX file of unsigned bytes; convert it to Arrow or CSV.`,
    );
  const header = new DataView(head.buffer, head.byteOffset);
  const shape = Array.from({ length: head[3] }, (_, axis) => header.getUint32(4 + 4 * axis));
  if (file.size !== offset + sizeOf(shape) || shape.includes(0)) {
    throw new InputError(
      `${quote(file.name)} holds ${file.size - offset} bytes of data where its header promises ${sizeOf(shape)}; copy it again.`,
    );
  }
  const width = sizeOf(shape.slice(1));
  return { shape, rows: (start, end) => file.slice(offset + start * width, offset + end * width) };
}

/** `train-images-idx3-ubyte.gz` has its labels in `train-labels-idx1-ubyte.gz`. */
async function labelsBeside(file: InputFile): Promise<InputFile | undefined> {
  if (!baseName(file).includes('images')) return undefined;
  const name = baseName(file).replace('images', 'labels').replace(/idx\d/, 'idx1').replace(/\.gz$/, '');
  const found = (await file.beside?.(`${name}.gz`)) ?? (await file.beside?.(name));
  return found && unpacked(found);
}

/** The column `image`, and `label` if there is a labels file. */
export async function openIdx(file: InputFile): Promise<ChunkSource> {
  const { name: source } = file;
  const images = await openArray(file);
  const [rowCount, ...shape] = images.shape;
  if (shape.length === 0)
    throw new InputError(`${quote(source)} holds labels; name the images file beside it.`);
  const labelsFile = await labelsBeside(file);
  const labels = labelsFile && (await openArray(labelsFile));
  if (labels && sizeOf(labels.shape) !== rowCount) {
    throw new InputError(
      `${quote(labelsFile.name)} has ${sizeOf(labels.shape)} labels for ${rowCount} images; use the files that belong together.`,
    );
  }
  const step = Math.ceil(CHUNK_BYTES / sizeOf(shape));
  return {
    source,
    rowCount,
    columns: labels ? ['image', 'label'] : ['image'],
    async *chunks() {
      for (let firstRow = 0; firstRow < rowCount; firstRow += step) {
        const end = Math.min(firstRow + step, rowCount);
        const columns = [tensorColumn('image', await images.rows(firstRow, end), shape)];
        if (labels)
          columns.push(
            named('label', makeData({ type: new Uint8(), data: await labels.rows(firstRow, end) })),
          );
        yield { source, firstRow, rowCount: end - firstRow, columns };
      }
    },
  };
}
