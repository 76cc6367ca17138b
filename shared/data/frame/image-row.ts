import { Binary, Field, Int32, Struct, Utf8, type DataType } from 'apache-arrow';
import { hasFields } from './cells.ts';
import { named, type Chunk } from './chunk.ts';

/** A picture as Spark and OpenCV hold it. */
export interface ImageRow {
  /** The file that it came from. */
  readonly origin: string;
  /** In pixels. */
  readonly height: number;
  /** In pixels. */
  readonly width: number;
  /** 1 for grey, 3 for colour, and 4 for colour with transparency. */
  readonly nChannels: number;
  /** OpenCV's type: 0, 16 and 24 are bytes in 1, 3 and 4 channels. 5 more means floats. */
  readonly mode: number;
  /** Row by row, each pixel as grey, BGR or BGRA, from 0 to 255. A 16-bit picture keeps its depth in floats. */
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

const holdsFloats = (mode: unknown): boolean => typeof mode === 'number' && mode % 8 === 5;

/** A picture as a column stores it: floats lie in `data` as their bytes, as in Spark. Other values pass unchanged. */
export function packImage<Value>(value: Value): Value {
  const { mode, nChannels, data } = (value ?? {}) as Partial<ImageRow>;
  if (!(data instanceof Float32Array) || !holdsFloats(mode) || nChannels === undefined) return value;
  return { ...value, data: new Uint8Array(data.buffer, data.byteOffset, data.byteLength) };
}

/** Undoes `packImage`. */
export function unpackImage<Value>(value: Value): Value {
  const { mode, height = 0, width = 0, nChannels = 0, data } = (value ?? {}) as Partial<ImageRow>;
  if (!(data instanceof Uint8Array) || !holdsFloats(mode)) return value;
  if (data.length !== Float32Array.BYTES_PER_ELEMENT * height * width * nChannels) return value;
  // The copy is aligned, which a cell in the middle of a column need not be.
  return { ...value, data: new Float32Array(new Uint8Array(data).buffer) };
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
