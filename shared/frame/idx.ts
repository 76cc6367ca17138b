import { Field, makeVector, Uint8, type Table } from 'apache-arrow';
import { InputError, quote } from '../errors.ts';
import { sizeOf, type Shape } from '../program/tensor.ts';
import { imageColumn } from './column.ts';
import { tableOf } from './table.ts';

const UNSIGNED_BYTES = 8;

export interface IdxFile {
  readonly source: string;
  readonly bytes: Uint8Array;
}

export function isIdx(bytes: Uint8Array): boolean {
  return (
    bytes[0] === 0 && bytes[1] === 0 && bytes[2] >= 8 && bytes[2] <= 14 && bytes[3] >= 1 && bytes[3] <= 4
  );
}

/** Two zero bytes, the element type, the rank, a big-endian length for each axis, then the elements. */
function readArray({ source, bytes }: IdxFile): { shape: Shape; data: Uint8Array } {
  const start = 4 + 4 * bytes[3];
  if (!isIdx(bytes) || bytes[2] !== UNSIGNED_BYTES || bytes.length < start) {
    throw new InputError(
      `${quote(source)} is not an IDX file of unsigned bytes; convert it to Arrow or CSV.`,
    );
  }
  const header = new DataView(bytes.buffer, bytes.byteOffset);
  const shape = Array.from({ length: bytes[3] }, (_, axis) => header.getUint32(4 + 4 * axis));
  if (bytes.length !== start + sizeOf(shape) || shape.includes(0)) {
    throw new InputError(
      `${quote(source)} holds ${bytes.length - start} bytes of data where its header promises ${sizeOf(shape)}; copy it again.`,
    );
  }
  return { shape, data: bytes.subarray(start) };
}

/** The column `image`, and `label` if there is a labels file. */
export function readIdx(imagesFile: IdxFile, labelsFile?: IdxFile): Table {
  const images = readArray(imagesFile);
  if (images.shape.length === 1)
    throw new InputError(`${quote(imagesFile.source)} holds labels; name the images file beside it.`);
  const image = imageColumn('image', images.data, images.shape.slice(1));
  if (!labelsFile) return tableOf([image]);
  const labels = readArray(labelsFile);
  if (labels.data.length !== images.shape[0]) {
    throw new InputError(
      `${quote(labelsFile.source)} has ${labels.data.length} labels for ${images.shape[0]} images; use the files that belong together.`,
    );
  }
  return tableOf([image, [new Field('label', new Uint8(), true), makeVector(labels.data)]]);
}
