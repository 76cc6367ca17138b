import { DataType } from 'apache-arrow';
import { peek } from '../../base/async/gather.ts';
import { InputError, quote, setting } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';
import { deriveKey, Stream, uniformSource } from '../../base/random.ts';
import { columnOf, inferType } from './build.ts';
import { isList } from './cells.ts';
import { byteSizeOf, cellError, sliceChunk, takeRows, withColumns, type Chunk } from './chunk.ts';
import { rowsOf, type Row } from './rows.ts';
import { joinTypes, sameType, typeName, typeOfValue } from './types.ts';

/** A frame's rows. Unless they are a stream, they may be read any number of times, and are the same each time. */
export interface ChunkSource {
  /** What messages call it. */
  readonly source: string;
  readonly columns: readonly string[];
  /** If it is known without reading. */
  readonly rowCount?: number;
  /** Set if the rows can be read only once, and may never end. */
  readonly stream?: { readonly flushSeconds: number };
  /** Of files: the same, read with the option `firstRules`. */
  readonly underFirstRules?: () => Promise<ChunkSource>;
  /** At least one chunk, which may be empty. A reader may leave out the columns that are not `wanted`. */
  chunks(wanted?: readonly string[]): AsyncIterable<Chunk> | Iterable<Chunk>;
}

export function inMemory(source: string, chunks: readonly Chunk[]): ChunkSource {
  const rowCount = chunks.reduce((total, chunk) => total + chunk.rowCount, 0);
  return {
    source,
    columns: chunks[0].columns.map(({ field }) => field.name),
    rowCount,
    chunks: () => chunks,
  };
}

/** Reads the rows now if they take at most `bytes`, so that a small file's faults show at once. */
export async function heldIfSmall(rows: ChunkSource, bytes: number): Promise<ChunkSource> {
  const held: Chunk[] = [];
  let size = 0;
  for await (const chunk of rows.chunks()) {
    size += byteSizeOf(chunk);
    if (size > bytes) return rows;
    held.push(chunk);
  }
  return inMemory(rows.source, held);
}

export async function countRows(rows: ChunkSource): Promise<number> {
  if (rows.rowCount !== undefined) return rows.rowCount;
  let count = 0;
  for await (const chunk of rows.chunks([])) count += chunk.rowCount;
  return count;
}

export async function* firstRows(
  rows: ChunkSource,
  count: number,
  wanted?: readonly string[],
): AsyncIterable<Chunk> {
  let left = count;
  for await (const chunk of rows.chunks(wanted)) {
    yield sliceChunk(chunk, 0, left);
    left -= chunk.rowCount;
    if (left <= 0) return;
  }
}

export function keepRows(chunk: Chunk, keeps: (row: number) => boolean): Chunk {
  const kept: number[] = [];
  for (let row = 0; row < chunk.rowCount; row++) if (keeps(row)) kept.push(row);
  return kept.length === chunk.rowCount ? chunk : takeRows(chunk, Uint32Array.from(kept));
}

/** The parts' sizes: as near to their weights as whole rows allow. */
export function partSizes(total: number, weights: readonly number[]): number[] {
  const sum = weights.reduce((a, b) => a + b, 0);
  let reached = 0;
  let assigned = 0;
  return weights.map((weight) => {
    reached += weight;
    const size = Math.round((total * reached) / sum) - assigned;
    assigned += size;
    return size;
  });
}

export function requireWeights(weights: readonly number[]): void {
  if (
    weights.length > 0 &&
    weights.every((weight) => weight >= 0 && weight < Infinity) &&
    weights.some(Boolean)
  )
    return;
  throw new InputError(
    `randomSplit got the weights [${weights.join(', ')}]; give numbers such as [0.8, 0.2].`,
  );
}

/**
 * Gives each next row's part. Parts are drawn without replacement, so the parts have their
 * exact sizes, wherever the chunks end.
 */
export function rowSplitter(sizes: readonly number[], seed: number): () => number {
  const left = [...sizes];
  const next = uniformSource(deriveKey(seed, Stream.split));
  let total = left.reduce((a, b) => a + b);
  return () => {
    let drawn = Math.floor(next() * total--);
    let index = 0;
    while (drawn >= left[index] && index < left.length - 1) drawn -= left[index++];
    left[index]--;
    return index;
  };
}

export function holdOutSizes(total: number, share: number): [training: number, heldOut: number] {
  const heldOut = Math.max(1, Math.round(total * share));
  if (share > 0 && heldOut < total) return [total - heldOut, heldOut];
  throw new InputError(
    `${setting('--validation')} ${share} leaves one side of ${plural(total, 'row')} empty; give a fraction between 0 and 1.`,
  );
}

/** The first chunk with a value settles the column's type, so numbers are all doubles unless `type` is given. */
export async function* withComputed(
  rows: ChunkSource,
  name: string,
  compute: (row: Row, index: number) => unknown,
  given?: DataType,
): AsyncIterable<Chunk> {
  let type = given;
  let index = 0;
  const waiting: (readonly [Chunk, unknown[]])[] = [];
  const finish = ([chunk, values]: (typeof waiting)[number], settled: DataType): Chunk => {
    const fits = (value: unknown): boolean => {
      const own = typeOfValue(value, true);
      const numeric = [own, settled].every((each) => DataType.isInt(each) || DataType.isFloat(each));
      return (
        numeric || sameType(joinTypes(settled, own) ?? own, settled) || DataType.isStruct(own) || isList(own)
      );
    };
    const misfit = values.findIndex((value) => !fits(value));
    if (misfit >= 0)
      throw cellError(
        chunk,
        name,
        misfit,
        `is not of the type ${typeName(settled)}; give the column one type`,
      );
    return withColumns(chunk, [columnOf(chunk, name, values, settled)]);
  };
  for await (const chunk of rows.chunks()) {
    const values = rowsOf(chunk).map((row, at) => compute(row, index + at));
    index += values.length;
    waiting.push([chunk, values]);
    const found = inferType(chunk, name, values, false, given ? undefined : type);
    if (!DataType.isNull(found)) type ??= found;
    const settled = type;
    if (settled) yield* waiting.splice(0).map((entry) => finish(entry, settled));
  }
  yield* waiting.map((entry) => finish(entry, typeOfValue(null, false)));
}

/** The first rows, to learn the form of the data from. Nothing if there are none. */
export async function firstChunk(rows: ChunkSource, count = 1): Promise<Chunk | undefined> {
  for await (const chunk of firstRows(rows, count)) if (chunk.rowCount > 0) return chunk;
  return undefined;
}

export function readOnce(about: Omit<ChunkSource, 'chunks'>, chunks: AsyncIterable<Chunk>): ChunkSource {
  let read = false;
  return {
    ...about,
    chunks() {
      if (read)
        throw new InputError(
          `${quote(about.source)} is a stream, and can be read only once; collect its rows if you need them twice.`,
        );
      read = true;
      return chunks;
    },
  };
}

/** The first rows, and all of the rows again, even of a stream. */
export async function withFirstChunk(rows: ChunkSource): Promise<{ first?: Chunk; rows: ChunkSource }> {
  if (!rows.stream) return { first: await firstChunk(rows), rows };
  const { head, all } = await peek(rows.chunks() as AsyncIterable<Chunk>, ({ length }) => length > 0);
  return { first: head.at(0), rows: readOnce(rows, all) };
}
