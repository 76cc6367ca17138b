import { RecordBatch, Table, type DataType } from 'apache-arrow';
import { joinBytes } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import { diskFor, host, type DataInput } from '../../base/host.ts';
import {
  BOOLEAN,
  checkOptions,
  either,
  FINITE,
  numberThat,
  requireValue,
  warningsOf,
} from '../../base/options.ts';
import { columnOf, inferType } from '../frame/build.ts';
import { batchOf, chunkOfBatch, columnIn, requireName, type Chunk } from '../frame/chunk.ts';
import {
  countRows,
  firstRows,
  inMemory,
  keepRows,
  partSizes,
  requireWeights,
  rowSplitter,
} from '../frame/chunks.ts';
import { withComputed, type ChunkSource } from '../frame/chunks.ts';
import { READ_OPTIONS, type ReadOptions } from '../frame/read-options.ts';
import { rowsOf, type Row } from '../frame/rows.ts';
import { plainType, typeName, type PlainTypeName } from '../frame/types.ts';
import type { StreamOptions, StreamSource } from '../read/stream.ts';
import { encodeFrame, formatOfName, type FileFormat } from '../write/formats.ts';
import { formatChunks, formatRecords } from './show.ts';

/** A list of values, a typed array, or an Arrow vector. */
export type ColumnValues = ArrayLike<unknown> | Iterable<unknown>;

/** @internal A row function that has a faster way to fill a whole column. */
export interface BatchedFunction {
  readonly inBatches?: (frame: DataFrame, name: string) => DataFrame;
}

const IN_MEMORY = 'the frame';

function typeOfArray(values: ColumnValues): DataType | undefined {
  if (values instanceof Float32Array) return plainType('float32');
  return values instanceof Float64Array ? plainType('float64') : undefined;
}

/**
 * A table of Arrow columns. Operations give a new frame and do nothing yet. Rows flow through them chunk by
 * chunk once a result is asked for, so a frame may be far larger than memory.
 *
 * @example
 * ```js
 * import { DataFrame } from 'gradmesh';
 *
 * const flats = await DataFrame.read('flats.csv');
 * const large = flats.filter(({ area }) => area > 50).withColumn('rate', ({ price, area }) => price / area);
 * await large.select('city', 'rate').show(5);
 * await large.write('large.parquet');
 * ```
 */
export class DataFrame {
  private counted?: Promise<number>;

  /** Not for programs: `fromRows`, `fromColumns`, `fromArrow`, `read` and `stream` make a frame. @hidden */
  constructor(/** @internal */ readonly rows: ChunkSource) {}

  /** From objects, or from lists of values with the `names` of their columns. */
  static fromRows(rows: Iterable<object>, names?: readonly string[]): DataFrame {
    const all = [...rows];
    const misfit = all.findIndex((row: unknown) =>
      Array.isArray(row) ? row.length !== names?.length : typeof row !== 'object' || row === null,
    );
    if (misfit >= 0)
      throw new InputError(
        `Row ${misfit + 1} is neither an object nor a list with one value for each of the names; fix that row.`,
      );
    const columns = names ?? [...new Set(all.flatMap((row) => Object.keys(row)))];
    const valueIn = (row: object, name: string, index: number): unknown =>
      Array.isArray(row) ? row[index] : Object.hasOwn(row, name) ? Reflect.get(row, name) : null;
    return DataFrame.fromEntries(
      columns.map((name, index) => [name, all.map((row) => valueIn(row, name, index))]),
    );
  }

  /**
   * From equally long columns by name. A `Float32Array` or `Float64Array` keeps its type, and other types are
   * inferred.
   */
  static fromColumns(columns: Readonly<Record<string, ColumnValues>>): DataFrame {
    return DataFrame.fromEntries(Object.entries(columns));
  }

  /** From an Arrow table or record batch, without copying it. */
  static fromArrow(table: Table | RecordBatch): DataFrame {
    const batches = 'batches' in table ? table.batches : [table];
    let end = 0;
    const chunks = (batches.length > 0 ? batches : [new RecordBatch(table.schema, undefined)]).map(
      (batch) => {
        const start = end;
        end += batch.numRows;
        return chunkOfBatch(batch, IN_MEMORY, start);
      },
    );
    return new DataFrame(inMemory(IN_MEMORY, chunks));
  }

  /** A file, a folder or a glob in Node. A URL, a `File` or bytes anywhere. Or a list of those. */
  static async read(input: DataInput | readonly DataInput[], options: ReadOptions = {}): Promise<DataFrame> {
    checkOptions(options, READ_OPTIONS, 'DataFrame.read', warningsOf(options));
    const { readWithPictures } = await import('../read/with-pictures.ts');
    const opened = await host().open([input].flat());
    const underFirstRules = (): Promise<ChunkSource> =>
      readWithPictures(opened, { ...options, firstRules: true });
    return new DataFrame({ ...(await readWithPictures(opened, options)), underFirstRules });
  }

  /** Rows that come over time, and can be read once. It resolves with the first of them. */
  static async stream(source: StreamSource, options: StreamOptions = {}): Promise<DataFrame> {
    const { openStream, STREAM_OPTIONS } = await import('../read/stream.ts');
    checkOptions(options, STREAM_OPTIONS, 'DataFrame.stream', warningsOf(options));
    return new DataFrame(await openStream(source, options));
  }

  private static fromEntries(entries: readonly (readonly [string, ColumnValues])[]): DataFrame {
    const place = { source: IN_MEMORY, firstRow: 0 };
    const columns = entries.map(([name, given]) => {
      const values = Array.from(given);
      return columnOf(place, name, values, typeOfArray(given) ?? inferType(place, name, values, true));
    });
    const rowCount = columns.at(0)?.data.length ?? 0;
    const other = columns.find(({ data }) => data.length !== rowCount);
    if (other) {
      throw new InputError(
        `The column ${quote(other.field.name)} has ${other.data.length} values and ${quote(entries[0][0])} has ${rowCount}; make them equally long.`,
      );
    }
    return new DataFrame(inMemory(IN_MEMORY, [{ ...place, rowCount, columns }]));
  }

  /** The columns' names, in order. */
  get columns(): string[] {
    return [...this.rows.columns];
  }

  /** Each column's name and type, such as `float64`, `string` or `image`. */
  async schema(): Promise<Record<'name' | 'type', string>[]> {
    const [{ columns }] = await this.limit(0).gather();
    return columns.map(({ field }) => ({ name: field.name, type: typeName(field.type) }));
  }

  /** The number of rows. It may have to read them all, and uses up a stream. */
  count(): Promise<number> {
    // A filter may capture something that changes. A stream cannot be counted again.
    if (this.rows.stream) {
      this.counted ??= countRows(this.rows);
      return this.counted;
    }
    return countRows(this.rows);
  }

  /** Only these columns, in this order. */
  select(...names: readonly (string | readonly string[])[]): DataFrame {
    const { rows } = this;
    const columns = [...new Set(names.flat().map((name) => requireName(rows, name, 'check the name')))];
    return this.derive({
      columns,
      rowCount: rows.rowCount,
      async *chunks(wanted = columns) {
        const kept = columns.filter((name) => wanted.includes(name));
        for await (const chunk of rows.chunks(kept))
          yield { ...chunk, columns: kept.map((name) => columnIn(chunk, name)) };
      },
    });
  }

  /** All columns but these, each of which must exist. */
  drop(...names: readonly string[]): DataFrame {
    const dropped = names.map((name) => requireName(this.rows, name, 'check the name'));
    return this.select(this.columns.filter((name) => !dropped.includes(name)));
  }

  /**
   * Adds a column, or replaces one. `compute` may run more than once for a row, and must give the same. By
   * default the `type` is inferred from the values.
   */
  withColumn(name: string, compute: (row: Row, index: number) => unknown, type?: PlainTypeName): DataFrame {
    const { inBatches } = compute as BatchedFunction;
    if (inBatches && !type) return inBatches(this, name);
    const given = type && plainType(type);
    if (type && !given)
      throw new InputError(`${quote(type)} is not a type of column; leave it out to have it inferred.`);
    return this.derive({
      columns: [...new Set([...this.columns, name])],
      rowCount: this.rows.rowCount,
      chunks: () => withComputed(this.rows, name, compute, given),
    });
  }

  /** The rows for which `keeps` gives a truthy value. */
  filter(keeps: (row: Row) => unknown): DataFrame {
    return this.mapChunks(
      this.columns,
      (chunk) => {
        const rows = rowsOf(chunk);
        return keepRows(chunk, (row) => Boolean(keeps(rows[row])));
      },
      false,
    );
  }

  /** The first `count` rows. */
  limit(count: number): DataFrame {
    if (!(count >= 0)) throw new InputError(`limit got ${count}; give a number of rows.`);
    return this.derive({ chunks: (wanted) => firstRows(this.rows, Math.floor(count), wanted) });
  }

  /**
   * Parts whose sizes follow the weights exactly. Each row is in one of them, and keeps its order. The `seed`
   * is 0 by default.
   */
  randomSplit(weights: readonly number[], seed = 0): DataFrame[] {
    requireWeights(weights);
    requireValue('seed', seed, FINITE);
    return this.splitInto(weights.length, (total) => partSizes(total, weights), seed);
  }

  /** All rows, as objects in memory. */
  async collect(): Promise<Row[]> {
    return (await this.gather()).flatMap(rowsOf);
  }

  /** Gives the rows one by one to `for await`, without holding them all. */
  async *[Symbol.asyncIterator](): AsyncIterator<Row> {
    for await (const chunk of this.rows.chunks()) yield* rowsOf(chunk);
  }

  /** All rows, as an Arrow table in memory. */
  async toArrow(): Promise<Table> {
    return new Table((await this.gather()).map(batchOf));
  }

  /**
   * Prints the first `rows` rows, 20 by default. Cells are cut to `truncate` characters, 40 by default.
   * As in Spark, `true` cuts them to 20, `false` or 0 not at all, and `vertical` gives each cell a line.
   */
  show(rows?: number, truncate?: number | boolean, vertical?: boolean): Promise<void>;
  /** Prints the first 20 rows. `true` cuts cells to 20 characters, and `false` prints them whole. */
  show(truncate: boolean): Promise<void>;
  async show(rows: number | boolean = 20, truncate: number | boolean = 40, vertical = false): Promise<void> {
    if (typeof rows === 'boolean') return this.show(undefined, rows);
    requireValue(
      'show',
      rows,
      numberThat('a number of rows, or true or false', (count) => count >= 0),
    );
    requireValue(
      'truncate',
      truncate,
      either(
        BOOLEAN,
        numberThat('a width', (width) => !Number.isNaN(width)),
      ),
    );
    requireValue('vertical', vertical, BOOLEAN);
    const width = truncate === true ? 20 : Number(truncate);
    const chunks = await this.limit(rows).gather();
    const format = vertical ? formatRecords : formatChunks;
    console.log(format(this.columns, chunks, width > 0 ? width : Infinity).join('\n'));
  }

  /**
   * Writes a file, in Node. The name's ending chooses the format. The file appears whole or not at all, but a
   * stream's grows as its rows come.
   */
  write(path: string): Promise<void> {
    return this.writeTo(path, this.rows.stream !== undefined);
  }

  /** @internal */
  async writeTo(path: string, growing: boolean): Promise<void> {
    const { format, gzip } = formatOfName(path);
    const disk = diskFor('write', 'use toBytes');
    const pieces = encodeFrame(this.rows, format, gzip);
    await disk.write(path, growing ? [] : pieces);
    if (growing) for await (const piece of pieces) await disk.append(path, piece);
  }

  /** The bytes of a file in that format. It works in a page too. */
  toBytes(format: FileFormat): Promise<Uint8Array> {
    return joinBytes(encodeFrame(this.rows, formatOfName(`.${format}`).format, false));
  }

  /** @internal */
  splitInto(parts: number, sizesOf: (total: number) => number[], seed: number): DataFrame[] {
    const { rows } = this;
    // All parts go by one count, so that each row is in exactly one of them.
    let total: number | undefined;
    const sizes = async (): Promise<number[]> => {
      total ??= await this.count();
      return sizesOf(total);
    };
    return Array.from({ length: parts }, (_, part) =>
      this.derive({
        rowCount: rows.rowCount === undefined ? undefined : sizesOf(rows.rowCount)[part],
        async *chunks(wanted) {
          const nextPart = rowSplitter(await sizes(), seed);
          for await (const chunk of rows.chunks(wanted)) yield keepRows(chunk, () => nextPart() === part);
        },
      }),
    );
  }

  /** @internal */
  mapChunks(columns: readonly string[], change: (chunk: Chunk) => Chunk, keepsCount = true): DataFrame {
    const { rows } = this;
    return this.derive({
      columns: [...new Set(columns)],
      rowCount: keepsCount ? rows.rowCount : undefined,
      async *chunks() {
        for await (const chunk of rows.chunks()) yield change(chunk);
      },
    });
  }

  /** @internal For steps that learn their columns' types from rows. With no row at all, those are of no type. */
  withoutEmptyChunks(): DataFrame {
    const { rows } = this;
    return this.derive({
      rowCount: rows.rowCount,
      async *chunks(wanted) {
        let any = false;
        for await (const chunk of rows.chunks(wanted)) {
          any ||= chunk.rowCount > 0;
          if (chunk.rowCount > 0) yield chunk;
        }
        if (!any) yield* DataFrame.fromRows([], rows.columns).rows.chunks();
      },
    });
  }

  /** @internal */
  async gather(): Promise<Chunk[]> {
    const chunks: Chunk[] = [];
    for await (const chunk of this.rows.chunks()) chunks.push(chunk);
    return chunks;
  }

  private derive(changes: Partial<ChunkSource> & Pick<ChunkSource, 'chunks'>): DataFrame {
    return new DataFrame({
      source: this.rows.source,
      columns: this.rows.columns,
      stream: this.rows.stream,
      ...changes,
    });
  }
}
