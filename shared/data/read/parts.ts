import { DataType, Utf8 } from 'apache-arrow';
import { InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { columnOf, dataOf } from '../frame/build.ts';
import { cellReader } from '../frame/cells.ts';
import { columnIn, findName, findNames, named, withColumns, type Chunk } from '../frame/chunk.ts';
import { firstRows, type ChunkSource } from '../frame/chunks.ts';
import { joinTypes, sameType, typeName, typeOfValue } from '../frame/types.ts';

interface Named {
  readonly source: string;
  readonly names: readonly string[];
}

export function differentColumns(a: Named, b: Named): InputError {
  const [has, lacks] = findNames(b.names, a.names).includes(undefined) ? [a, b] : [b, a];
  const name = has.names[findNames(lacks.names, has.names).indexOf(undefined)] ?? '';
  return new InputError(
    `${quote(has.source)} has the column ${quote(name)} and ${quote(lacks.source)} does not; name only files that are parts of one table.`,
  );
}

/** A binary format's file, whose types are known without reading its rows. */
export type TypedPart = ChunkSource & { readonly types?: readonly DataType[] };

async function typesOf(part: TypedPart): Promise<readonly DataType[]> {
  if (part.types) return part.types;
  for await (const { columns } of firstRows(part, 0)) return columns.map(({ field }) => field.type);
  return [];
}

/** The parts one after another, with the first one's column names, and types that hold them all. */
export async function joinParts(source: string, parts: readonly TypedPart[]): Promise<ChunkSource> {
  const [first] = parts;
  if (parts.length === 1) return first;
  const types = [...(await typesOf(first))];
  for (const part of parts.slice(1)) {
    const own = await typesOf(part);
    const places = findNames(part.columns, first.columns).map((name) =>
      name === undefined ? -1 : part.columns.indexOf(name),
    );
    if (places.includes(-1) || places.length !== own.length)
      throw differentColumns({ ...first, names: first.columns }, { ...part, names: part.columns });
    places.forEach((place, at) => {
      const joined = joinTypes(types[at], own[place]);
      if (!joined) {
        throw new InputError(
          `The column ${quote(first.columns[at])} holds ${typeName(own[place])} in ${quote(part.source)} and ${typeName(types[at])} in ${quote(first.source)}; write them with one type.`,
        );
      }
      types[at] = joined;
    });
  }
  const conform = (chunk: Chunk, name: string): Chunk['columns'][number] => {
    const { field, data } = columnIn(chunk, name);
    const type = types[first.columns.indexOf(name)];
    if (sameType(data.type, type)) return named(name, data, field.metadata);
    const read = cellReader(data);
    const values = Array.from({ length: data.length }, (_, row) => read(row));
    return named(name, columnOf(chunk, name, values, type).data, field.metadata);
  };
  const counts = parts.map(({ rowCount }) => rowCount ?? NaN).reduce((a, b) => a + b);
  return {
    source,
    columns: first.columns,
    rowCount: Number.isNaN(counts) ? undefined : counts,
    async *chunks(wanted = first.columns) {
      const names = first.columns.filter((name) => wanted.includes(name));
      for (const part of parts) {
        for await (const chunk of part.chunks(names.map((name) => findName(part.columns, name) ?? name)))
          yield { ...chunk, columns: names.map((name) => conform(chunk, name)) };
      }
    },
  };
}

function partitionsOf({ folders }: InputFile): [string, string | null][] {
  const unescape = (text: string): string =>
    text.replace(/(%[0-9a-f]{2})+/gi, (escaped) => new URLSearchParams(`_=${escaped}`).get('_') ?? '');
  return folders.flatMap((folder) => {
    const match = /^([^=]+)=(.*)$/.exec(folder);
    return match
      ? [
          [unescape(match[1]), match[2] === '__HIVE_DEFAULT_PARTITION__' ? null : unescape(match[2])] as [
            string,
            string | null,
          ],
        ]
      : [];
  });
}

/** Spark and pyarrow move the columns that they partition by into folder names, such as `year=2024`. */
export function withFolderColumns(rows: ChunkSource, files: readonly InputFile[]): ChunkSource {
  const byFile = new Map(files.map((file) => [file.name, new Map(partitionsOf(file))]));
  const names = [...new Set([...byFile.values()].flatMap((values) => [...values.keys()]))].filter(
    (name) => !rows.columns.includes(name),
  );
  if (names.length === 0) return rows;
  const types = names.map((name) => {
    const texts = [...byFile.values()].flatMap((values) => values.get(name) ?? []);
    if (!texts.every((text) => String(Number(text)) === text)) return new Utf8();
    return (typeOfValue(texts.map(Number), true).children[0] as { type: DataType }).type;
  });
  const constant = ({ source, rowCount }: Chunk, name: string, type: DataType): Chunk['columns'][number] => {
    const text = byFile.get(source)?.get(name) ?? null;
    const value = text === null || DataType.isUtf8(type) ? text : Number(text);
    return named(name, dataOf(new Array<unknown>(rowCount).fill(value), type));
  };
  return {
    ...rows,
    columns: [...rows.columns, ...names],
    async *chunks(wanted) {
      for await (const chunk of rows.chunks(wanted?.filter((name) => !names.includes(name))))
        yield withColumns(
          chunk,
          names.map((name, at) => constant(chunk, name, types[at])),
        );
    },
  };
}
