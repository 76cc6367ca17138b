import {
  Binary,
  Bool,
  DataType,
  Field,
  Float32,
  Float64,
  Int32,
  Int64,
  List,
  Null,
  Precision,
  Struct,
  TimestampMillisecond,
  Utf8,
} from 'apache-arrow';
import { LIMITS } from '../../base/limits.ts';
import { isList, isSparkVector } from './cells.ts';
import { isImage, packImage } from './image-row.ts';

export const listOf = (item: DataType): List => new List(new Field('item', item, true));
const structOf = (fields: Iterable<readonly [string, DataType]>): Struct =>
  new Struct([...fields].map(([name, type]) => new Field(name, type, true)));
const childrenOf = (type: DataType): [string, DataType][] =>
  type.children.map((field) => [field.name, field.type as DataType]);

const PLAIN = {
  null: new Null(),
  boolean: new Bool(),
  int32: new Int32(),
  int64: new Int64(),
  float32: new Float32(),
  float64: new Float64(),
  string: new Utf8(),
  binary: new Binary(),
  timestamp: new TimestampMillisecond('UTC'),
};
/** The type of a column of single values. @useDeclaredType */
export type PlainTypeName = Exclude<keyof typeof PLAIN, 'null'>;
export const plainType = (name: PlainTypeName): DataType | undefined =>
  Object.hasOwn(PLAIN, name) ? PLAIN[name] : undefined;

/** As `inspect` and messages show a type. */
export function typeName(type: DataType): string {
  if (isSparkVector(type)) return 'vector';
  if (isImage(type)) return 'image';
  if (DataType.isFixedSizeList(type)) return `list<${typeName(childrenOf(type)[0][1])}, ${type.listSize}>`;
  if (DataType.isList(type)) return `list<${typeName(childrenOf(type)[0][1])}>`;
  if (DataType.isStruct(type))
    return `struct<${childrenOf(type)
      .map(([name, child]) => `${name}: ${typeName(child)}`)
      .join(', ')}>`;
  if (DataType.isDecimal(type)) return `decimal(${type.precision}, ${type.scale})`;
  const names = { isUtf8: 'string', isBool: 'boolean', isDate: 'date', isTimestamp: 'timestamp' } as const;
  const simple = Object.entries(names).find(([test]) => DataType[test as keyof typeof names](type));
  return simple?.[1] ?? (type as { toString(): string }).toString().toLowerCase();
}

export function sameType(a: DataType, b: DataType): boolean {
  return a === b || (a as { toString(): string }).toString() === (b as { toString(): string }).toString();
}

/** A type that holds the values of both, if there is one. */
export function joinTypes(a: DataType, b: DataType): DataType | undefined {
  if (DataType.isNull(b) || sameType(a, b)) return a;
  if (DataType.isNull(a)) return b;
  const both = (test: (type: DataType) => boolean): boolean => test(a) && test(b);
  if (both((type) => DataType.isInt(type))) {
    return both((type) => DataType.isInt(type) && type.bitWidth + Number(!type.isSigned) <= 32)
      ? PLAIN.int32
      : PLAIN.int64;
  }
  if (both((type) => DataType.isInt(type) || DataType.isFloat(type) || DataType.isDecimal(type)))
    return PLAIN.float64;
  if (both((type) => DataType.isDate(type) || DataType.isTimestamp(type))) return PLAIN.timestamp;
  if (both(isList)) {
    const item = joinTypes(childrenOf(a)[0][1], childrenOf(b)[0][1]);
    return item && listOf(item);
  }
  if (!both((type) => DataType.isStruct(type))) return undefined;
  const fields = new Map(childrenOf(a));
  for (const [name, type] of childrenOf(b)) {
    const joined = joinTypes(fields.get(name) ?? type, type);
    if (!joined) return undefined;
    fields.set(name, joined);
  }
  return structOf(fields);
}

function numberType(value: number): DataType {
  if (value === (value | 0)) return PLAIN.int32;
  return Number.isSafeInteger(value) ? PLAIN.int64 : PLAIN.float64;
}

/** The type of a JavaScript value. Throws a `TypeError` that says what is wrong with it. */
export function typeOfValue(value: unknown, wholeNumbers: boolean, depth = 0): DataType {
  if (value === null || value === undefined) return PLAIN.null;
  if (typeof value === 'number') return wholeNumbers ? numberType(value) : PLAIN.float64;
  if (typeof value === 'bigint') return PLAIN.int64;
  if (typeof value === 'string' || typeof value === 'boolean')
    return PLAIN[typeof value as 'string' | 'boolean'];
  if (value instanceof Date) return PLAIN.timestamp;
  if (value instanceof Uint8Array) return PLAIN.binary;
  if (value instanceof Float32Array) return listOf(PLAIN.float32);
  if (value instanceof Float64Array) return listOf(PLAIN.float64);
  if (typeof value !== 'object' || value instanceof Promise)
    throw new TypeError(
      `is a ${value instanceof Promise ? 'promise' : typeof value}, which a frame cannot hold`,
    );
  if (depth >= LIMITS.nesting) throw new TypeError(`is nested more than ${LIMITS.nesting} deep`);
  if (!Array.isArray(value) && !ArrayBuffer.isView(value)) {
    return structOf(
      Object.entries(packImage(value)).map(([name, item]) => [
        name,
        typeOfValue(item, wholeNumbers, depth + 1),
      ]),
    );
  }
  let item: DataType = PLAIN.null;
  for (const element of value as unknown[]) {
    const type = typeOfValue(element, wholeNumbers || ArrayBuffer.isView(value), depth + 1);
    const joined = joinTypes(item, type);
    if (!joined) throw new TypeError(`mixes ${typeName(item)} and ${typeName(type)} in one list`);
    item = joined;
  }
  return listOf(item);
}

export function isFloat32(type: DataType): boolean {
  return DataType.isFloat(type) && type.precision === Precision.SINGLE;
}
