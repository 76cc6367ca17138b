import { InputError, quote } from '../../base/errors.ts';
import { columnIn, namesOf, type Chunk } from '../../data/frame/chunk.ts';
import { withFirstChunk, type ChunkSource } from '../../data/frame/chunks.ts';
import { typeName, type PlainTypeName } from '../../data/frame/types.ts';

/** DL on Flink's names for the types that pass through a job unchanged. */
const TYPES = {
  FLOAT_32: 'float32',
  FLOAT_64: 'float64',
  INT_32: 'int32',
  INT_64: 'int64',
} as const satisfies Record<string, PlainTypeName>;
/** A column's type, by its name in DL on Flink. @useDeclaredType */
export type ColumnType = keyof typeof TYPES;

/** By name, or for all columns in their order: as a list, or as text such as `FLOAT_32,INT_64`. */
export type ColumnTypes = string | readonly ColumnType[] | Readonly<Record<string, ColumnType>>;

function plainName(given: string): PlainTypeName {
  const name = given
    .trim()
    .toUpperCase()
    .replace(/^([A-Z]+)(\d)/, '$1_$2');
  if (Object.hasOwn(TYPES, name)) return TYPES[name as ColumnType];
  throw new InputError(`${quote(given)} is not a type; give one of ${Object.keys(TYPES).join(', ')}.`);
}

const listed = (types: ColumnTypes): readonly string[] | undefined =>
  typeof types === 'string' ? types.split(',') : Array.isArray(types) ? types : undefined;

export function requireColumnTypes(types?: ColumnTypes): void {
  if (types !== undefined)
    (listed(types) ?? Object.values<string>(types as Record<string, string>)).forEach(plainName);
}

export function typesByName(
  types: ColumnTypes,
  columns: readonly string[],
): [name: string, type: PlainTypeName][] {
  const list = listed(types);
  if (!list)
    return Object.entries<string>(types as Record<string, string>).map(([name, type]) => [
      name,
      plainName(type),
    ]);
  if (list.length === columns.length) return columns.map((name, index) => [name, plainName(list[index])]);
  throw new InputError(
    `${list.length} types are given for the columns ${columns.map(quote).join(', ')}; give one for each.`,
  );
}

function checkInputTypes(types: ColumnTypes, chunk: Chunk): void {
  for (const [name, wanted] of typesByName(types, namesOf(chunk))) {
    const found = typeName(columnIn(chunk, name, 'check inputTypes').field.type);
    if (found !== wanted)
      throw new InputError(
        `The column ${quote(name)} of ${quote(chunk.source)} is ${found}, and inputTypes says ${wanted}; change one of them.`,
      );
  }
}

/** Checks a job's table against the types that are given. `inherited` has those of its columns that are one of the four. */
export async function typedInput(
  rows?: ChunkSource,
  given?: ColumnTypes,
): Promise<{ data?: ChunkSource; inherited: Record<string, string> }> {
  if (!rows) return { inherited: {} };
  const { first, rows: data } = await withFirstChunk(rows);
  if (first && given !== undefined) checkInputTypes(given, first);
  const types = (first?.columns ?? []).map(({ field }) => [field.name, typeName(field.type)] as const);
  return {
    data,
    inherited: Object.fromEntries(types.filter(([, type]) => Object.values<string>(TYPES).includes(type))),
  };
}
