import {
  DataType,
  Field,
  FixedSizeList,
  makeData,
  makeVector,
  Precision,
  Uint8,
  util,
  type Data,
  type Vector,
} from 'apache-arrow';
import { InputError, quote } from '../errors.ts';
import { sizeOf, type Shape } from '../program/tensor.ts';
import { cellError, type DataFrame } from './frame.ts';

interface Named {
  readonly name: string;
  readonly source: string;
}

/** A column in a form that is quick to index. A missing value is NaN or null. */
export type Column = Named &
  (
    | { readonly kind: 'number'; readonly values: Float64Array }
    | { readonly kind: 'text'; readonly values: readonly (string | boolean | null)[] }
    | { readonly kind: 'vector'; readonly shape: Shape; readonly values: Uint8Array | Float32Array }
  );
export type ColumnOf<Kind extends Column['kind']> = Extract<Column, { kind: Kind }>;

/** Arrow's own extension type for a column of tensors. */
const TENSOR = {
  name: 'ARROW:extension:name',
  settings: 'ARROW:extension:metadata',
  type: 'arrow.fixed_shape_tensor',
};

export function imageColumn(name: string, pixels: Uint8Array, shape: Shape): [Field, Vector] {
  const type = new FixedSizeList(sizeOf(shape), new Field('item', new Uint8(), true));
  const child = makeData({ type: new Uint8(), data: pixels });
  const metadata = new Map([
    [TENSOR.name, TENSOR.type],
    [TENSOR.settings, JSON.stringify({ shape })],
  ]);
  return [
    new Field(name, type, true, metadata),
    makeVector(makeData({ type, length: pixels.length / type.listSize, child })),
  ];
}

function declaredShape({ metadata }: Field, size: number): Shape {
  if (metadata.get(TENSOR.name) !== TENSOR.type) return [size];
  const { shape } = JSON.parse(metadata.get(TENSOR.settings) ?? '{}') as { shape?: unknown };
  return Array.isArray(shape) && sizeOf(shape as Shape) === size ? (shape as Shape) : [size];
}

function isNumeric(type: DataType): boolean {
  const kinds = ['isInt', 'isFloat', 'isDecimal', 'isDate', 'isTimestamp', 'isNull'] as const;
  return kinds.some((kind) => DataType[kind](type));
}

/** Arrow's `toArray` ignores nulls, so it serves only where there are none. */
function numbersOf(vector: Vector): ArrayLike<number> {
  const type = vector.type as DataType;
  const plain =
    (DataType.isInt(type) && type.bitWidth <= 32) ||
    (DataType.isFloat(type) && type.precision !== Precision.HALF);
  if (plain && vector.nullCount === 0) return vector.toArray() as ArrayLike<number>;
  return Float64Array.from(vector as Iterable<unknown>, (value) => {
    if (value === null) return NaN;
    return DataType.isDecimal(type) ? util.bigNumToNumber(value as never, type.scale) : Number(value);
  });
}

/** The pixels of a column that holds nothing else, without a copy. */
function wholeBytes({ data }: Vector, size: number): Uint8Array | undefined {
  const [chunk] = data as readonly Data[];
  const [child] = chunk.children;
  const clean =
    data.length === 1 && chunk.nullCount + child.nullCount === 0 && DataType.isFixedSizeList(chunk.type);
  const values: unknown = child.values;
  return clean && values instanceof Uint8Array ? values.subarray(0, chunk.length * size) : undefined;
}

function vectorColumn(named: Named, field: Field, vector: Vector<DataType>): Column {
  const size = (vector.get(0) as Vector | null)?.length ?? 0;
  const item = vector.type.children[0].type as DataType;
  const Elements = DataType.isInt(item) && item.bitWidth === 8 && !item.isSigned ? Uint8Array : Float32Array;
  const shape = declaredShape(field, size);
  const direct = size > 0 && Elements === Uint8Array && wholeBytes(vector, size);
  if (direct) return { ...named, kind: 'vector', shape, values: direct };
  const values = new Elements(vector.length * size);
  let row = 0;
  for (const list of vector as Iterable<Vector | null>) {
    if (!list || list.length === 0)
      throw cellError(named.source, named.name, row, 'is empty; fill it in or remove the row');
    if (list.length !== size) {
      throw cellError(
        named.source,
        named.name,
        row,
        `has ${list.length} values where row 1 has ${size}; make them equally long`,
      );
    }
    values.set(numbersOf(list), size * row++);
  }
  return { ...named, kind: 'vector', shape, values };
}

/** `name` must be spelled as the frame spells it. */
export function readColumn({ table, source }: DataFrame, name: string): Column {
  const index = table.schema.fields.findIndex((field) => field.name === name);
  const [field, vector] = [table.schema.fields[index], table.getChildAt<DataType>(index)];
  if (!vector) throw new Error(`there is no column ${quote(name)}`);
  const type = DataType.isDictionary(vector.type) ? (vector.type.dictionary as DataType) : vector.type;
  const named = { name, source };
  if (isNumeric(type)) return { ...named, kind: 'number', values: new Float64Array(numbersOf(vector)) };
  if ((['isUtf8', 'isLargeUtf8', 'isUtf8View', 'isBool'] as const).some((kind) => DataType[kind](type))) {
    return { ...named, kind: 'text', values: [...(vector as Iterable<string | boolean | null>)] };
  }
  const isList = DataType.isList(type) || DataType.isFixedSizeList(type) || DataType.isLargeList(type);
  if (isList && isNumeric(type.children[0].type as DataType)) return vectorColumn(named, field, vector);
  throw new InputError(
    `The column ${quote(name)} of ${quote(source)} holds ${String(field.type)}, not numbers, text or lists of numbers; ` +
      'name the columns to use with --features.',
  );
}
