import { DataType, makeData, Precision, Uint8, type Data } from 'apache-arrow';
import * as z from 'zod/mini';
import { InputError, quote, setting } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { sizeOf, type Shape } from '../../base/tensor.ts';
import { vectorData } from './build.ts';
import { cellReader, isList, isSparkVector, listStarts } from './cells.ts';
import { cellError, columnIn, named, rowNumber, type Chunk, type NamedData, type Place } from './chunk.ts';
import { isImage, unpackImage, type ImageRow } from './image-row.ts';
import { marksOf, type Marks } from './marks.ts';
import { typeName } from './types.ts';
import type { Written } from './written.ts';

export type NumberArray = Float64Array | Float32Array | Int32Array | Uint8Array;

/** Numbers in rows of one shape. A missing one is NaN. */
export interface Numbers {
  readonly shape: Shape;
  readonly size: number;
  /** Row after row, unless `sparse` says otherwise. */
  readonly values: NumberArray;
  /** Where each row starts in `values`, and each value's place in its row. */
  readonly sparse?: { readonly starts: Int32Array; readonly places: Int32Array };
  /** Which places of a row come from integers. A model must get those exactly. */
  readonly integers: 'all' | readonly number[];
}

/** A column of one chunk, in a form that is quick to index. */
export type Column = {
  readonly name: string;
  readonly place: Place;
  readonly rowCount: number;
  readonly marks: Marks;
  readonly written?: Written;
} & (
  | ({
      readonly kind: 'number' | 'vector';
      /** The numbers are milliseconds since 1970. */
      readonly dates?: boolean;
      /** By row, the integers beyond 2^53, which `values` may have rounded. */
      readonly wide?: ReadonlyMap<number, bigint>;
    } & Numbers)
  | { readonly kind: 'text'; readonly values: readonly (string | boolean | null)[] }
  | { readonly kind: 'image'; readonly imageAt: (row: number) => ImageRow }
);

/** Arrow's own extension type for a column of tensors, and our keys for what it cannot say. */
const KEYS = {
  extension: 'ARROW:extension:name',
  settings: 'ARROW:extension:metadata',
  shape: 'gradmesh:shape',
  integers: 'gradmesh:integers',
};
const TENSOR = 'arrow.fixed_shape_tensor';
const lengthsSchema = z.array(z.int().check(z.minimum(0)));

export function tensorColumn(name: string, pixels: Uint8Array, shape: Shape): NamedData {
  const metadata = new Map([
    [KEYS.extension, TENSOR],
    [KEYS.settings, JSON.stringify({ shape })],
  ]);
  return named(name, vectorData(makeData({ type: new Uint8(), data: pixels }), sizeOf(shape)), metadata);
}

export const shapeNote = (shape: Shape): Map<string, string> =>
  new Map([[KEYS.shape, JSON.stringify(shape)]]);

export const integersNote = (places: readonly number[]): Map<string, string> =>
  new Map(places.length > 0 ? [[KEYS.integers, JSON.stringify(places)]] : []);

function jsonIn(text = 'null'): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

function declaredShape(metadata: ReadonlyMap<string, string>): Shape | undefined {
  const settings = metadata.get(KEYS.extension) === TENSOR ? jsonIn(metadata.get(KEYS.settings)) : null;
  const shape = z.object({ shape: lengthsSchema }).safeParse(settings).data?.shape;
  return shape ?? lengthsSchema.safeParse(jsonIn(metadata.get(KEYS.shape))).data;
}

/** The notes that stay true of a column whose lists have lost their fixed size. */
export function portableNotes(metadata: ReadonlyMap<string, string>): Map<string, string> {
  const shape = declaredShape(metadata);
  const notes = new Map([...metadata].filter(([key]) => key.startsWith('gradmesh:')));
  return shape ? notes.set(KEYS.shape, JSON.stringify(shape)) : notes;
}

function isNumeric(type: DataType): boolean {
  const kinds = ['isInt', 'isFloat', 'isDecimal', 'isDate', 'isTimestamp', 'isNull'] as const;
  return kinds.some((kind) => DataType[kind](type));
}

/** What is wrong with an integer that a double would change. */
export function roundingOf(value: bigint): string | undefined {
  if (BigInt(Number(value)) === value) return undefined;
  return `holds ${value}, which no float can hold exactly; leave the column out, or make it text`;
}

function refusingRounded(fail: Fail): (index: number, value: bigint) => void {
  return (index, value) => {
    const problem = roundingOf(value);
    if (problem !== undefined) fail(index, problem);
  };
}

/** Without a copy where there is no null. `onWide` hears of each integer beyond 2^53. */
function elementsOf(data: Data, onWide: (index: number, value: bigint) => unknown): NumberArray {
  const { type, length } = data;
  const values: unknown = data.values;
  const plain = DataType.isInt(type) || (DataType.isFloat(type) && type.precision !== Precision.HALF);
  const usable = [Float64Array, Float32Array, Int32Array, Uint8Array].some((kind) => values instanceof kind);
  if (plain && usable && data.nullCount === 0) return (values as NumberArray).subarray(0, length);
  const read = plain ? (index: number): unknown => (values as NumberArray)[index] : cellReader(data);
  const numbers = new Float64Array(length);
  for (let index = 0; index < length; index++) {
    const value = data.getValid(index) ? read(index) : null;
    numbers[index] = value === null ? NaN : Number(value);
    if (typeof value === 'bigint' && !Number.isSafeInteger(numbers[index])) onWide(index, value);
  }
  return numbers;
}

type Fail = (row: number, problem: string) => never;

function requireLengths(data: Data, lengthOf: (row: number) => number, place: Place, fail: Fail): number {
  const size = lengthOf(0);
  for (let row = 0; row < data.length; row++) {
    if (!data.getValid(row) || lengthOf(row) === 0) fail(row, 'is empty; fill it in or remove the row');
    if (lengthOf(row) !== size)
      fail(
        row,
        `has ${lengthOf(row)} values where row ${rowNumber(place, 0)} has ${size}; make them equally long`,
      );
  }
  if (size > LIMITS.vectorLength) fail(0, `has more than ${LIMITS.vectorLength} values; shorten it`);
  return size;
}

/** Lists of lists make a row of several axes. */
function denseVectors(data: Data, place: Place, fail: Fail): Pick<Numbers, 'shape' | 'values' | 'integers'> {
  const bytes = DataType.isBinary(data.type);
  const startOf = listStarts(data);
  const size = requireLengths(data, (row) => startOf(row + 1) - startOf(row), place, fail);
  const start = startOf(0);
  const count = size * data.length;
  if (bytes)
    return {
      shape: [size],
      values: (data.values as Uint8Array).subarray(start, start + count),
      integers: 'all',
    };
  const child = data.children[0].slice(start, count);
  const failWithin: Fail = (index, problem) => fail(Math.floor(index / size), problem);
  if (!isList(child.type))
    return {
      shape: [size],
      values: elementsOf(child, refusingRounded(failWithin)),
      integers: DataType.isInt(child.type) ? 'all' : [],
    };
  const inner = denseVectors(child, place, failWithin);
  return { ...inner, shape: [size, ...inner.shape] };
}

/** Sparse rows stay sparse until a batch is made. */
function sparkVectors(data: Data, place: Place, fail: Fail): Numbers {
  const [kinds, sizes, indices, lists] = data.children;
  const isDense = cellReader(kinds);
  const startOf = listStarts(lists);
  const indexStart = listStarts(indices);
  const stored = (row: number): number => startOf(row + 1) - startOf(row);
  const size = requireLengths(
    data,
    (row) => (isDense(row) === 1 ? stored(row) : (sizes.values as Int32Array)[row]),
    place,
    fail,
  );
  const starts = new Int32Array(data.length + 1).map((_, row) => startOf(row) - startOf(0));
  const values = elementsOf(lists.children[0].slice(startOf(0), starts[data.length]), refusingRounded(fail));
  const numbers = { shape: [size], size, values, integers: [] };
  const rows = [...starts.keys()].slice(0, -1);
  if (rows.every((row) => isDense(row) === 1)) return numbers;
  const places = new Int32Array(values.length);
  for (const row of rows) {
    const own = (indices.children[0].values as Int32Array).subarray(indexStart(row), indexStart(row + 1));
    const dense = isDense(row) === 1;
    if (!dense && (own.length !== stored(row) || own.some((index) => index < 0 || index >= size)))
      fail(row, 'is a sparse vector whose indices do not fit it; write it again');
    for (let at = 0; at < stored(row); at++) places[starts[row] + at] = dense ? at : own[at];
  }
  return { ...numbers, sparse: { starts, places } };
}

function leafOf(type: DataType): DataType {
  return isList(type) ? leafOf(type.children[0].type as DataType) : type;
}

/** `name` may differ from the chunk's spelling in letter case and spaces. The chunk must have rows. */
export function readColumn(chunk: Chunk, wanted: string, remedy?: string): Column {
  const { field, data, written } = columnIn(chunk, wanted, remedy);
  const { type } = data;
  const { source, firstRow, picked, rowCount } = chunk;
  const about = {
    name: field.name,
    place: { source, firstRow, picked },
    rowCount,
    marks: marksOf(field),
    written,
  };
  const fail: Fail = (row, problem) => {
    throw cellError(about.place, field.name, row, problem);
  };
  if (isNumeric(type)) {
    const integers = DataType.isInt(type) ? 'all' : [];
    const wide = new Map<number, bigint>();
    const values = elementsOf(data, (row, value) => wide.set(row, value));
    const dates = DataType.isDate(type) || DataType.isTimestamp(type);
    return { ...about, kind: 'number', shape: [1], size: 1, values, integers, dates, wide };
  }
  const read = cellReader(data);
  if (DataType.isUtf8(type) || DataType.isBool(type))
    return {
      ...about,
      kind: 'text',
      values: Array.from({ length: rowCount }, (_, row) => read(row) as string | null),
    };
  if (isImage(type))
    return {
      ...about,
      kind: 'image',
      imageAt: (row) =>
        unpackImage(read(row) as ImageRow | null) ?? fail(row, 'has no image; remove the row'),
    };
  if (isSparkVector(type)) return { ...about, kind: 'vector', ...sparkVectors(data, about.place, fail) };
  if (
    DataType.isBinary(type) ||
    (isList(type) && (isNumeric(leafOf(type)) || DataType.isBool(leafOf(type))))
  ) {
    const { shape, values, integers } = denseVectors(data, about.place, fail);
    const size = sizeOf(shape);
    const declared = declaredShape(field.metadata);
    const noted = lengthsSchema.safeParse(jsonIn(field.metadata.get(KEYS.integers))).data;
    const fits = declared && sizeOf(declared) === size;
    return {
      ...about,
      kind: 'vector',
      shape: fits ? declared : shape,
      size,
      values,
      integers: noted ?? integers,
    };
  }
  throw new InputError(
    `The column ${quote(field.name)} of ${quote(source)} holds ${typeName(type)}, not numbers, text, images or lists of numbers; ` +
      `name the columns to use with ${setting('--features')}.`,
  );
}

/** A row's numbers. For a sparse column, the next call overwrites them. */
export function rowReader({ values, size, sparse }: Numbers): (row: number) => NumberArray {
  if (!sparse) return (row) => values.subarray(row * size, (row + 1) * size);
  const dense = new Float64Array(size);
  return (row) => {
    dense.fill(0);
    for (let at = sparse.starts[row]; at < sparse.starts[row + 1]; at++)
      dense[sparse.places[at]] = values[at];
    return dense;
  };
}

export function rowOfValue({ size, sparse }: Numbers, index: number): number {
  return sparse ? sparse.starts.findLastIndex((start) => start <= index) : Math.floor(index / size);
}
