import { Binary, Field, Int32, Struct, Utf8, type DataType } from 'apache-arrow';
import { hasFields } from '../frame/cells.ts';
import { named, type Chunk } from '../frame/chunk.ts';

/** A picture as Spark and OpenCV hold it. */
export interface ImageRow {
  readonly origin: string;
  readonly height: number;
  readonly width: number;
  readonly nChannels: number;
  /** OpenCV's type: 0, 16 and 24 are bytes in 1, 3 and 4 channels. 5 more means floats. */
  readonly mode: number;
  /** Row by row, each pixel as grey, BGR or BGRA. */
  readonly data: Uint8Array | Float32Array;
  /** Set once `ImageChannelOrder` has put red first. */
  readonly rgb?: boolean;
}

const FIELDS = ['origin', 'height', 'width', 'nChannels', 'mode', 'data'];

export const IMAGE_TYPE = new Struct(
  FIELDS.map(
    (name) =>
      new Field<DataType>(
        name,
        name === 'origin' ? new Utf8() : name === 'data' ? new Binary() : new Int32(),
        true,
      ),
  ),
);

export function isImage(type: DataType): boolean {
  return hasFields(type, FIELDS);
}

export function modeOf(channels: number, data: ImageRow['data']): number {
  return 8 * (channels - 1) + (data instanceof Float32Array ? 5 : 0);
}

export function withPixels(image: ImageRow, changes: Partial<ImageRow>): ImageRow {
  const changed = { ...image, ...changes };
  return { ...changed, mode: modeOf(changed.nChannels, changed.data) };
}

/** Throws a `TypeError` that says what is wrong. */
export function requireImage(value: unknown): ImageRow {
  const { height = 0, width = 0, nChannels = 0, data } = (value ?? {}) as Partial<ImageRow>;
  if (!ArrayBuffer.isView(data) || ![1, 3, 4].includes(nChannels)) throw new TypeError('it is not an image');
  if (data.length !== height * width * nChannels || data.length === 0)
    throw new TypeError('its pixels do not fill its size');
  return value as ImageRow;
}

/** For text, where pixels would be of no use: each picture stands as its origin. */
export function withoutPixels(chunk: Chunk): Chunk {
  return {
    ...chunk,
    columns: chunk.columns.map((column) =>
      isImage(column.data.type) ? named(column.field.name, column.data.children[0]) : column,
    ),
  };
}
