import {
  Binary,
  Data,
  DataType,
  Field,
  FixedSizeList,
  List,
  makeData,
  Struct,
  Utf8,
  Vector,
  vectorFromArray,
} from 'apache-arrow';
import { InputError } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import { identityOrder } from '../../base/random.ts';

type Offsets = Int32Array | undefined;
interface Elements {
  readonly length: number;
  [index: number]: unknown;
}

export function packBits(length: number, isSet: (index: number) => boolean): Uint8Array {
  const bits = new Uint8Array(Math.ceil(length / 64) * 8);
  for (let index = 0; index < length; index++) if (isSet(index)) bits[index >> 3] |= 1 << (index & 7);
  return bits;
}

export interface Parts {
  readonly offsets?: Offsets;
  readonly values?: unknown;
  readonly children?: readonly Data[];
  /** Left out if no row is null. */
  readonly isValid?: (row: number) => boolean;
}

/** Arrow's `makeData`, for a type that is known only at run time. */
export function assemble(type: DataType, length: number, parts: Parts): Data {
  if (DataType.isNull(type)) return makeData({ type, length });
  const { offsets, values, children = [], isValid } = parts;
  const buffers = [offsets, values, isValid ? packBits(length, isValid) : new Uint8Array()];
  return new Data(type, 0, length, isValid ? -1 : 0, buffers as never, [...children]);
}

/** The new offsets of the rows, and the old place of each of their elements. */
function spansOf(rows: ArrayLike<number>, startOf: (row: number) => number): [Int32Array, Uint32Array] {
  const offsets = new Int32Array(rows.length + 1);
  for (let at = 0; at < rows.length; at++)
    offsets[at + 1] = offsets[at] + startOf(rows[at] + 1) - startOf(rows[at]);
  const places = new Uint32Array(offsets[rows.length]);
  for (let at = 0; at < rows.length; at++) {
    const shift = startOf(rows[at]) - offsets[at];
    for (let place = offsets[at]; place < offsets[at + 1]; place++) places[place] = place + shift;
  }
  return [offsets, places];
}

function takeBytes({ values, valueOffsets }: Data, rows: ArrayLike<number>): Parts {
  const old = values as Uint8Array;
  const starts = valueOffsets as Int32Array;
  const offsets = new Int32Array(rows.length + 1);
  for (let at = 0; at < rows.length; at++)
    offsets[at + 1] = offsets[at] + starts[rows[at] + 1] - starts[rows[at]];
  const bytes = new Uint8Array(offsets[rows.length]);
  for (let at = 0; at < rows.length; at++)
    bytes.set(old.subarray(starts[rows[at]], starts[rows[at] + 1]), offsets[at]);
  return { offsets, values: bytes };
}

function takeFixed({ values, stride }: Data, rows: ArrayLike<number>): Elements {
  const old = values as Elements;
  const taken = new (old.constructor as new (length: number) => Elements)(rows.length * stride);
  for (let at = 0; at < rows.length; at++) {
    for (let part = 0; part < stride; part++) taken[at * stride + part] = old[rows[at] * stride + part];
  }
  return taken;
}

function takeParts(data: Data, rows: ArrayLike<number>): Parts {
  const { type, children, offset } = data;
  if (DataType.isUtf8(type) || DataType.isBinary(type)) return takeBytes(data, rows);
  if (DataType.isStruct(type)) return { children: children.map((child) => takeData(child, rows)) };
  if (DataType.isBool(type)) {
    const bits = data.values as Uint8Array;
    const isSet = (bit: number): boolean => (bits[bit >> 3] & (1 << (bit & 7))) !== 0;
    return { values: packBits(rows.length, (at) => isSet(offset + rows[at])) };
  }
  if (children.length === 0) return DataType.isNull(type) ? {} : { values: takeFixed(data, rows) };
  const fixed = DataType.isFixedSizeList(type);
  const starts = data.valueOffsets as Int32Array;
  const [offsets, places] = spansOf(rows, fixed ? (row) => row * data.stride : (row) => starts[row]);
  return { offsets: fixed ? undefined : offsets, children: [takeData(children[0], places)] };
}

/** A copy of the listed rows of plain data. */
export function takeData(data: Data, rows: ArrayLike<number>): Data {
  const isValid = data.nullCount > 0 ? (at: number): boolean => data.getValid(rows[at]) : undefined;
  return assemble(data.type, rows.length, { ...takeParts(data, rows), isValid });
}

/** The data itself, or a copy if it is a slice: Arrow's writer mishandles lists whose offsets do not start at 0. */
export function copyOf(data: Data): Data {
  const isSlice = ({ offset, valueOffsets, children }: Data): boolean =>
    offset > 0 || ((valueOffsets as Int32Array | undefined)?.[0] ?? 0) > 0 || children.some(isSlice);
  return isSlice(data) ? takeData(data, identityOrder(data.length)) : data;
}

function decodeDictionary(data: Data, what: string): Data {
  const entries = data.dictionary ?? new Vector([]);
  const valueType = (data.type as DataType & { dictionary: DataType }).dictionary;
  const [whole] = entries.data.length === 1 ? entries.data : vectorFromArray([...entries], valueType).data;
  const table = plainData(whole as Data, what);
  const codes = new Uint32Array(data.length).map((_, row) =>
    data.getValid(row) ? Number((data.values as Elements)[row]) : 0,
  );
  const isValid = (row: number): boolean => data.getValid(row) && table.getValid(codes[row]);
  if (table.length === 0)
    return vectorFromArray(
      Array.from(codes, () => null),
      table.type,
    ).data[0];
  const anyNull = data.nullCount + table.nullCount > 0;
  return assemble(table.type, data.length, {
    ...takeParts(table, codes),
    isValid: anyNull ? isValid : undefined,
  });
}

/**
 * The data in the few layouts that the rest of the code handles: no dictionaries, views or 64-bit
 * offsets, and maps as lists of their entries. Dictionary codes would differ from file to file.
 */
export function plainData(data: Data, what: string, depth = 0): Data {
  const { type, length } = data;
  if (depth > LIMITS.nesting)
    throw new InputError(`${what} is nested more than ${LIMITS.nesting} deep; flatten it.`);
  if (DataType.isUnion(type)) throw new InputError(`${what} is a union of types; write it with one type.`);
  if (DataType.isDictionary(type)) return decodeDictionary(data, what);
  const isValid = data.nullCount > 0 ? (row: number): boolean => data.getValid(row) : undefined;
  const text = DataType.isLargeUtf8(type) || DataType.isUtf8View(type);
  if (text || DataType.isLargeBinary(type) || DataType.isBinaryView(type)) {
    return vectorFromArray([...new Vector([data])], text ? new Utf8() : new Binary()).data[0];
  }
  if (data.children.length === 0) return data;
  const children = data.children.map((child) => plainData(child, what, depth + 1));
  const fields = children.map((child, index) => new Field(type.children[index].name, child.type, true));
  if (DataType.isStruct(type)) return assemble(new Struct(fields), length, { children, isValid });
  const item = fields[0].clone({ name: 'item' });
  if (DataType.isFixedSizeList(type))
    return assemble(new FixedSizeList(type.listSize, item), length, { children, isValid });
  const starts = data.valueOffsets as Int32Array | BigInt64Array;
  const offsets = starts instanceof Int32Array ? starts : Int32Array.from(starts, Number);
  return assemble(new List(item), length, { offsets, children, isValid });
}
