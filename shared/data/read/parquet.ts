import { tableFromIPC, type DataType, type Field } from 'apache-arrow';
import {
  parquetMetadataAsync,
  parquetSchema,
  type FileMetaData,
  type RowGroup,
  type SchemaTree,
} from 'hyparquet';
import { magicOf } from '../../base/bytes.ts';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { CHUNK_BYTES, LIMITS } from '../../base/limits.ts';
import { byteSizeOf, named, type Chunk } from '../frame/chunk.ts';
import { portableNotes } from '../frame/column.ts';
import { markReader } from '../frame/marks.ts';
import { boundHeaderLists } from './arrow-checks.ts';
import { columnData } from './parquet-nesting.ts';
import { PageCursor, type Run } from './parquet-pages.ts';
import type { TypedPart } from './parts.ts';

/** Each leaf under a node, with the nodes that lead to it. */
function leafPaths(path: readonly SchemaTree[]): (readonly SchemaTree[])[] {
  // A list takes two levels of the schema.
  if (path.length > 2 * LIMITS.nesting + 2)
    throw new RangeError(`a column is nested more than ${LIMITS.nesting} deep`);
  const { children } = path[path.length - 1];
  return children.length === 0 ? [path] : children.flatMap((child) => leafPaths([...path, child]));
}

/** pyarrow stores the Arrow schema beside Parquet's own, and with it the shape of a tensor column. */
function storedNotes({ key_value_metadata: pairs }: FileMetaData): Map<string, Map<string, string>> {
  const stored = pairs?.find(({ key }) => key === 'ARROW:schema')?.value;
  boundHeaderLists();
  try {
    const { fields } = tableFromIPC(Uint8Array.from(atob(stored ?? ''), (byte) => byte.charCodeAt(0))).schema;
    const metadataOf = markReader();
    return new Map(
      fields.map(({ name, type, metadata }: Field<DataType>) => [
        name,
        metadataOf({ name, type, metadata: portableNotes(metadata) }),
      ]),
    );
  } catch {
    // It may name a type that Arrow JS lacks. The values do not depend on it.
    return new Map();
  }
}

/** By the size that the values will have in memory, which may be far above their encoded size. */
function rowsInChunk({ num_rows: rows, columns }: RowGroup, leaves: readonly number[]): number {
  const sizes = leaves.map((leaf) => {
    const { num_values: count = 0, total_uncompressed_size: bytes = 0, type } = columns[leaf].meta_data ?? {};
    return Math.max(Number(bytes), Number(count) * (type === 'FLOAT' || type === 'INT32' ? 4 : 8));
  });
  const chunks = Math.ceil(sizes.reduce((a, b) => a + b, Number(rows)) / CHUNK_BYTES);
  return Math.ceil(Number(rows) / chunks);
}

export async function openParquet(file: InputFile): Promise<TypedPart> {
  const { name: source, size } = file;
  const damaged = (error: unknown): Error =>
    error instanceof InputError
      ? error
      : new InputError(`${quote(source)} is a damaged Parquet file (${causeOf(error)}); write it again.`, {
          cause: error,
        });
  if (size < 12 || magicOf(await file.slice(size - 4, size), 0) !== 'PAR1')
    throw new InputError(`${quote(source)} is a Parquet file that is cut short; copy or write it again.`);
  try {
    const slice = async (start: number, end = size): Promise<ArrayBuffer> =>
      new Uint8Array(await file.slice(start, end)).buffer;
    const metadata = await parquetMetadataAsync({ byteLength: size, slice }, { geoparquet: false });
    const root = parquetSchema(metadata);
    const notes = storedNotes(metadata);
    const metadataOf = markReader(metadata.key_value_metadata?.find(({ key }) => key === 'pandas')?.value);
    const paths = leafPaths([root]);
    const chunkOf = (
      nodes: readonly SchemaTree[],
      runs: ReadonlyMap<SchemaTree, readonly Run[]>,
      firstRow: number,
      rowCount: number,
    ): Chunk => {
      const columns = nodes.map((node) => {
        const { name } = node.element;
        const data = columnData(node, (leaf) => runs.get(leaf) ?? []);
        const stored = notes.get(name) ?? new Map<string, string>();
        return named(name, data, metadataOf({ name, type: data.type, metadata: stored }));
      });
      if (columns.some(({ data }) => data.length !== rowCount))
        throw new RangeError('its columns differ in length');
      return { source, firstRow, rowCount, columns };
    };

    async function* chunks(wanted?: readonly string[]): AsyncIterable<Chunk> {
      const nodes = root.children.filter(({ element }) => wanted?.includes(element.name) ?? true);
      const leaves = [...paths.keys()].filter((leaf) => nodes.includes(paths[leaf][1]));
      let firstRow = 0;
      try {
        for (const group of metadata.row_groups) {
          const cursors = leaves.map((leaf) => {
            const path = paths[leaf];
            const { meta_data: about } = group.columns[leaf];
            if (!about) throw new RangeError('a column is encrypted, or lies in another file');
            const definedAt = path
              .slice(1)
              .filter(({ element }) => element.repetition_type !== 'REQUIRED').length;
            return [path[path.length - 1], new PageCursor(file, about, path, definedAt)] as const;
          });
          for (let left = Number(group.num_rows), step = rowsInChunk(group, leaves); left > 0;) {
            const rows = Math.min(step, left);
            const runs = await Promise.all(
              cursors.map(async ([leaf, cursor]) => [leaf, await cursor.take(rows)] as const),
            );
            const chunk = chunkOf(nodes, new Map(runs), firstRow, rows);
            // Text in a dictionary takes more room than the file shows.
            if (byteSizeOf(chunk) > 2 * CHUNK_BYTES)
              step = Math.ceil((rows * CHUNK_BYTES) / byteSizeOf(chunk));
            firstRow += rows;
            left = left - rows;
            yield chunk;
          }
        }
        if (firstRow === 0) yield chunkOf(nodes, new Map(), 0, 0);
      } catch (error) {
        throw damaged(error);
      }
    }
    const { columns } = chunkOf(root.children, new Map(), 0, 0);
    return {
      source,
      columns: columns.map(({ field }) => field.name),
      types: columns.map(({ field }) => field.type),
      rowCount: metadata.row_groups.reduce((total, group) => total + Number(group.num_rows), 0),
      chunks,
    };
  } catch (error) {
    throw damaged(error);
  }
}
