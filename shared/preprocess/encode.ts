import { InputError, quote } from '../errors.ts';
import { readColumn, type Column } from '../frame/column.ts';
import { cellError, requireColumn, type DataFrame } from '../frame/frame.ts';
import type { RowSource } from '../job/rows.ts';
import { sizeOf, type HostTensor } from '../program/tensor.ts';
import { labelAt, numbersOf } from './cells.ts';
import { widthOf, type Feature, type Recipe, type Target } from './recipe.ts';

/** Writes one row's part of the input, at `offset`. */
type Writer = (row: number, out: Float32Array | Uint8Array, offset: number) => void;

function featureWriter(feature: Feature, column: Column): Writer {
  if (feature.kind === 'category') {
    const places = new Map(feature.values.map((value, place) => [value, place]));
    return (row, out, offset) => {
      const place = places.get(String(labelAt(column, row) ?? '\0'));
      if (place !== undefined) out[offset + place] = 1;
    };
  }
  const { size, values } = numbersOf(column);
  if (size !== feature.size) {
    throw new InputError(
      `The column ${quote(column.name)} of ${quote(column.source)} has ${size} values a row, and the model takes ${feature.size}; use data of the shape that it was trained on.`,
    );
  }
  if (feature.kind === 'raw') {
    const missing = values instanceof Uint8Array ? -1 : values.findIndex(Number.isNaN);
    if (missing >= 0)
      throw cellError(
        column.source,
        column.name,
        Math.floor(missing / size),
        'has a missing value; fill it in or remove the row',
      );
    return (row, out, offset) => out.set(values.subarray(row * size, (row + 1) * size), offset);
  }
  const { means, scales } = feature;
  return (row, out, offset) => {
    for (let at = 0; at < size; at++) {
      out[offset + at] =
        (values[row * size + at] - means[at % means.length]) / scales[at % scales.length] || 0;
    }
  };
}

/** A class's index, or the scaled value, for every row. */
export function encodeTargets(frame: DataFrame, target: Target): Float32Array {
  const column = readColumn(frame, requireColumn(frame, target.column, 'the labels must be in that column'));
  const fail = (row: number, problem: string): never => {
    throw cellError(column.source, column.name, row, problem);
  };
  const missing = 'has no label; fill it in or remove the row';
  if (target.task === 'regress') {
    const { values } = numbersOf(column);
    return Float32Array.from(values, (value, row) =>
      Number.isNaN(value) ? fail(row, missing) : (value - target.mean) / target.scale,
    );
  }
  const places = new Map(target.classes.map((label, place) => [String(label), place]));
  return new Float32Array(frame.table.numRows).map((_, row) => {
    const label = String(labelAt(column, row) ?? fail(row, missing));
    return (
      places.get(label) ??
      fail(row, `holds ${quote(label)}, which is not a class of the model; fix or remove that row`)
    );
  });
}

/**
 * The frame as [features, target]. Every cell is checked now, so that a bad one cannot end a job
 * halfway. Without `targets` the target is zero. `rows` picks a subset.
 */
export function encodeRowsOf(
  frame: DataFrame,
  recipe: Recipe,
  targets?: Float32Array,
  rows?: Uint32Array,
): RowSource {
  const columns = recipe.features.map(({ column }) =>
    readColumn(frame, requireColumn(frame, column, 'the model needs it')),
  );
  const writers = recipe.features.map((feature, index) => featureWriter(feature, columns[index]));
  const widths = recipe.features.map(widthOf);
  const width = sizeOf(recipe.inputShape);
  // Pixels travel as bytes, at a quarter of the size.
  const asBytes = recipe.features.every(
    ({ kind }, index) => kind === 'raw' && columns[index].values instanceof Uint8Array,
  );
  return {
    rowCount: rows?.length ?? frame.table.numRows,
    take(indices): HostTensor[] {
      const count = indices.length;
      const [features, target] = [
        new (asBytes ? Uint8Array : Float32Array)(count * width),
        new Float32Array(count),
      ];
      for (let index = 0, offset = 0; index < count; index++) {
        const row = rows ? rows[indices[index]] : indices[index];
        for (let part = 0; part < writers.length; offset += widths[part++])
          writers[part](row, features, offset);
        target[index] = targets?.[row] ?? 0;
      }
      return [
        { shape: [count, width], dtype: 'float32', data: features },
        { shape: [count], dtype: 'float32', data: target },
      ];
    },
  };
}
