import { causeOf, InputError, quote } from '../errors.ts';
import { readColumn, rowReader, type Column, type Numbers } from '../frame/column.ts';
import type { Chunk } from '../frame/chunk.ts';
import { cutToBytes, isDeep } from '../image/depth.ts';
import { resize, swapOrder, withChannels } from '../image/geometry.ts';
import { requireImage } from '../image/image-row.ts';
import { planar } from '../image/steps.ts';
import { exactNumbersOf, failAt, labelReader, numbersOf, placeFinder } from './cells.ts';
import { copyingWriter, type Writer } from './encoder.ts';
import type { Feature } from './recipe.ts';

type FeatureOf<Kind> = Extract<Feature, { kind: Kind }>;

export interface BoundFeature {
  readonly write: Writer;
  readonly bytes: boolean;
}

export function requireSize(column: Column, { size }: Numbers, wanted: number): void {
  if (size === wanted) return;
  failAt(
    column,
    0,
    `has ${size} values, and the model takes ${wanted}; use data of the shape that it was made for`,
  );
}

function categoryWriter(
  { values }: FeatureOf<'category'>,
  column: Column,
  onUnseen?: (column: string, value: string) => void,
): Writer {
  const [read, placeOf] = [labelReader(column), placeFinder(values)];
  const places = new Int32Array(column.rowCount).map((_, row) => {
    const value = read(row);
    const place = value === null ? -1 : placeOf(value);
    if (place === undefined) onUnseen?.(column.name, String(value));
    return place ?? -1;
  });
  return ({ rows, slots }, out, width, offset) => {
    for (let at = 0; at < rows.length; at++)
      if (places[rows[at]] >= 0) out[slots[at] * width + offset + places[rows[at]]] = 1;
  };
}

function scalingWriter({ size, means, scales }: FeatureOf<'scaled'>, numbers: Numbers): Writer {
  const [{ values, sparse }, read] = [numbers, rowReader(numbers)];
  const divisors = scales.map((scale) => scale || Infinity);
  const [[mean], [divisor], step] = [means, divisors, means.length > 1 ? 1 : 0];
  return ({ rows, slots }, out, width, offset) => {
    if (size === 1 && !sparse) {
      for (let at = 0; at < rows.length; at++)
        out[slots[at] * width + offset] = (values[rows[at]] - mean) / divisor || 0;
      return;
    }
    for (let at = 0; at < rows.length; at++) {
      const [row, start] = [read(rows[at]), slots[at] * width + offset];
      for (let place = 0; place < size; place++)
        out[start + place] = (row[place] - means[step * place]) / divisors[step * place] || 0;
    }
  };
}

function bindPictures(
  { shape: [height, wide, channels], channelsFirst, scale, deep, mean = 0 }: FeatureOf<'image'>,
  column: Column,
): BoundFeature {
  if (column.kind !== 'image')
    throw new InputError(
      `The column ${quote(column.name)} of ${quote(column.place.source)} does not hold pictures, which the model takes; give it a folder of images.`,
    );
  const unscaled = scale === 1 && mean === 0;
  let bytes = unscaled;
  for (let row = 0; row < column.rowCount; row++) {
    try {
      if (isDeep(requireImage(column.imageAt(row))) && deep) bytes = false;
    } catch (error) {
      if (error instanceof InputError) throw error;
      failAt(column, row, `cannot be used: ${causeOf(error)}; remove the row`);
    }
  }
  const write: Writer = ({ rows, slots }, out, width, offset) => {
    for (let at = 0; at < rows.length; at++) {
      const given = column.imageAt(rows[at]);
      const image = swapOrder(withChannels(resize(deep ? given : cutToBytes(given), height, wide), channels));
      const data = channelsFirst ? planar(image) : image.data;
      out.set(
        unscaled ? data : Float32Array.from(data, (value) => (value - mean) / scale),
        slots[at] * width + offset,
      );
    }
  };
  return { write, bytes };
}

/** Checks the feature's column of this chunk, cell by cell. */
export function bindFeature(
  feature: Exclude<Feature, FeatureOf<'converted'>>,
  chunk: Chunk,
  onUnseen?: (column: string, value: string) => void,
): BoundFeature {
  const column = readColumn(chunk, feature.column, 'the model needs it');
  if (feature.kind === 'category') return { write: categoryWriter(feature, column, onUnseen), bytes: false };
  if (feature.kind === 'image') return bindPictures(feature, column);
  const numbers = feature.kind === 'raw' ? exactNumbersOf(column) : numbersOf(column);
  requireSize(column, numbers, feature.size);
  if (feature.kind === 'scaled') return { write: scalingWriter(feature, numbers), bytes: false };
  return { write: copyingWriter(numbers), bytes: numbers.values instanceof Uint8Array };
}
