import { causeOf, InputError, quote } from '../../base/errors.ts';
import type { Chunk } from '../frame/chunk.ts';
import { readColumn, rowReader, type Column, type Numbers } from '../frame/column.ts';
import { requireImage } from '../frame/image-row.ts';
import { cutToBytes, isDeep } from '../image/depth.ts';
import { resize, swapOrder, withChannels } from '../image/geometry.ts';
import { countOf, matchCells, MISSING, UNSEEN } from './categories.ts';
import { exactNumbersOf, failAt, LARGEST, numbersOf, refuseLarger } from './cells.ts';
import { copyingWriter, type Writer } from './encoder.ts';
import type { Gap } from './gaps.ts';
import { planar } from './image-steps.ts';
import type { Feature, Recipe } from './recipe.ts';
import { shownNumber } from './text-numbers.ts';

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

export interface ReadingOptions {
  readonly notation?: Recipe['notation'];
  readonly onGap?: (gap: Gap) => void;
}

function categoryWriter(
  { values }: FeatureOf<'category'>,
  column: Column,
  { onGap }: ReadingOptions,
): Writer {
  const matches = matchCells(column, values);
  const { places } = matches;
  if (onGap) {
    const first = places.indexOf(UNSEEN);
    // Where the only value is a tick, a blank is the other answer.
    if (values.length > 1) onGap({ column: column.name, kind: 'missing', count: countOf(matches, MISSING) });
    if (first >= 0)
      onGap({
        column: column.name,
        kind: 'unseen',
        count: countOf(matches, UNSEEN),
        example: matches.textAt(first),
      });
  }
  return ({ rows, slots }, out, width, offset) => {
    for (let at = 0; at < rows.length; at++)
      if (places[rows[at]] >= 0) out[slots[at] * width + offset + places[rows[at]]] = 1;
  };
}

/** The numbers to scale, in which placeholders are missing. */
function scalable(
  feature: FeatureOf<'scaled'>,
  column: Column,
  { notation, onGap }: ReadingOptions,
): Numbers {
  const { bounds = [], scales, size, type } = feature;
  const given = numbersOf(column, { type, notation });
  requireSize(column, given, size);
  if (onGap && !(given.values instanceof Uint8Array)) {
    let count = 0;
    for (const value of given.values) count += Number(Number.isNaN(value));
    onGap({ column: column.name, kind: 'missing', count });
  }
  const values = bounds.length > 0 ? Float64Array.from(given.values) : given.values;
  const places = given.sparse?.places;
  for (const { at, low, high } of bounds) {
    for (let index = places ? 0 : at; index < values.length; index += places ? 1 : size) {
      if ((places && places[index] !== at) || !(values[index] < low || values[index] > high)) continue;
      onGap?.({
        column: column.name,
        kind: 'placeholder',
        count: 1,
        example: shownNumber(values[index], type),
      });
      values[index] = NaN;
    }
  }
  const numbers = { ...given, values };
  const finest = scales.reduce((least, scale) => Math.min(least, scale || 1), 1);
  if (finest < 1) refuseLarger(column, numbers, LARGEST * finest);
  return numbers;
}

function scalingWriter({ size, means, scales }: FeatureOf<'scaled'>, numbers: Numbers): Writer {
  const { values, sparse } = numbers;
  const read = rowReader(numbers);
  const divisors = scales.map((scale) => scale || Infinity);
  const [mean] = means;
  const [divisor] = divisors;
  const step = means.length > 1 ? 1 : 0;
  return ({ rows, slots }, out, width, offset) => {
    if (size === 1 && !sparse) {
      for (let at = 0; at < rows.length; at++)
        out[slots[at] * width + offset] = (values[rows[at]] - mean) / divisor || 0;
      return;
    }
    for (let at = 0; at < rows.length; at++) {
      const row = read(rows[at]);
      const start = slots[at] * width + offset;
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
  options: ReadingOptions,
): BoundFeature {
  const column = readColumn(chunk, feature.column, 'the model needs it');
  if (feature.kind === 'category') return { write: categoryWriter(feature, column, options), bytes: false };
  if (feature.kind === 'image') return bindPictures(feature, column);
  if (feature.kind === 'scaled')
    return { write: scalingWriter(feature, scalable(feature, column, options)), bytes: false };
  const numbers = exactNumbersOf(column, 'float32', { type: feature.type, notation: options.notation });
  requireSize(column, numbers, feature.size);
  return { write: copyingWriter(numbers), bytes: numbers.values instanceof Uint8Array };
}
