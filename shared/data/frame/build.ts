import { DataType, Field, FixedSizeList, makeData, Null, type Data } from 'apache-arrow';
import { causeOf, quote } from '../../base/errors.ts';
import { cellError, named, type NamedData, type Place } from './chunk.ts';
import { isImage, packImage } from './image-row.ts';
import { assemble, packBits, type Parts } from './take.ts';
import { joinTypes, typeName, typeOfValue } from './types.ts';

const DAY_MILLISECONDS = 86_400_000;
const encoder = new TextEncoder();
const isMissing = (value: unknown): value is null | undefined => value === null || value === undefined;

function offsetsOf(items: readonly ({ readonly length: number } | null | undefined)[]): Int32Array {
  const offsets = new Int32Array(items.length + 1);
  items.forEach((item, row) => {
    offsets[row + 1] = offsets[row] + (item?.length ?? 0);
  });
  return offsets;
}

export function byteParts(items: readonly (Uint8Array | null | undefined)[]): Parts {
  const offsets = offsetsOf(items);
  const values = new Uint8Array(offsets[items.length]);
  items.forEach((item, row) => item && values.set(item, offsets[row]));
  return { offsets, values };
}

function textParts(texts: readonly (string | null | undefined)[]): Parts {
  const offsets = offsetsOf(texts);
  const values = encoder.encode(texts.join(''));
  // In ASCII, characters are bytes.
  if (values.length === offsets[texts.length]) return { offsets, values };
  return byteParts(texts.map((text) => encoder.encode(text ?? '')));
}

function numberParts(values: readonly unknown[], type: DataType): Parts {
  const elements = new (type.ArrayType as new (length: number) => Record<number, number | bigint>)(
    values.length,
  );
  const wide = type.ArrayType === BigInt64Array || type.ArrayType === BigUint64Array;
  values.forEach((value, row) => {
    const number = (value instanceof Date ? value.getTime() : (value ?? 0)) as number | bigint;
    const misfit = (): Error =>
      new RangeError(`holds ${number}, which ${typeName(type)} cannot hold exactly`);
    if (DataType.isInt(type) && typeof number === 'number' && !Number.isInteger(number)) throw misfit();
    const stored = wide
      ? BigInt(number)
      : DataType.isDate(type)
        ? Math.floor(Number(number) / DAY_MILLISECONDS)
        : Number(number);
    elements[row] = stored;
    const exact = DataType.isInt(type) || typeof value === 'bigint';
    if (exact && BigInt(elements[row]) !== BigInt(number)) throw misfit();
  });
  return { values: elements };
}

function partsOf(values: readonly unknown[], type: DataType): Parts {
  if (DataType.isNull(type)) return {};
  if (DataType.isBool(type)) return { values: packBits(values.length, (row) => values[row] === true) };
  if (DataType.isUtf8(type)) return textParts(values as string[]);
  if (DataType.isBinary(type)) return byteParts(values as Uint8Array[]);
  if (DataType.isStruct(type)) {
    const own = (value: unknown, name: string): unknown =>
      isMissing(value) || !Object.hasOwn(value, name) ? null : Reflect.get(value, name);
    const structs = isImage(type) ? values.map(packImage) : values;
    const children = type.children.map((field) =>
      dataOf(
        structs.map((value) => own(value, field.name)),
        field.type as DataType,
      ),
    );
    return { children };
  }
  if (!DataType.isList(type)) return numberParts(values, type);
  const lists = values as (unknown[] | null)[];
  const items: unknown[] = [];
  for (const list of lists) for (const item of list ?? []) items.push(item);
  return { offsets: offsetsOf(lists), children: [dataOf(items, type.children[0].type as DataType)] };
}

/** Arrow data from JavaScript values that fit `type`. Far quicker than Arrow's own builders. */
export function dataOf(values: readonly unknown[], type: DataType): Data {
  const isValid = values.some(isMissing) ? (row: number): boolean => !isMissing(values[row]) : undefined;
  return assemble(type, values.length, { ...partsOf(values, type), isValid });
}

/** A column of equally long vectors, without a copy. */
export function vectorData(elements: Data, size: number): Data {
  const type = new FixedSizeList(size, new Field('item', elements.type, true));
  return makeData({ type, length: elements.length / size, child: elements });
}

/** The type that holds all of the values, and those of the type `known`. */
export function inferType(
  place: Place,
  name: string,
  values: readonly unknown[],
  wholeNumbers: boolean,
  known: DataType = new Null(),
): DataType {
  return values.reduce((type: DataType, value, row) => {
    let own: DataType;
    try {
      own = typeOfValue(value, wholeNumbers);
    } catch (error) {
      throw cellError(place, name, row, `${causeOf(error)}; change that value`);
    }
    const joined = joinTypes(type, own);
    if (joined) return joined;
    const plain = typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';
    const shown = plain ? quote(String(value)) : typeName(own);
    throw cellError(
      place,
      name,
      row,
      `holds ${shown} where other rows hold ${typeName(type)}; give the column one type`,
    );
  }, known);
}

export function columnOf(place: Place, name: string, values: readonly unknown[], type: DataType): NamedData {
  try {
    return named(name, dataOf(values, type));
  } catch (error) {
    const fails = (value: unknown): boolean => {
      try {
        return dataOf([value], type).length === 0;
      } catch {
        return true;
      }
    };
    const problem = error instanceof RangeError ? causeOf(error) : `does not fit the type ${typeName(type)}`;
    throw cellError(place, name, values.findIndex(fails), `${problem}; change that value`);
  }
}
