import { Float32, Int32, makeData } from 'apache-arrow';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import { CHUNK_BYTES } from '../../base/limits.ts';
import { checkOptions, listOf, oneOf, TEXT, whole, type OptionTable } from '../../base/options.ts';
import { sizeOf, type Shape, type TensorSpec } from '../../base/tensor.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import { vectorData } from '../../data/frame/build.ts';
import { cellError, named, requireName, type Chunk } from '../../data/frame/chunk.ts';
import { heldIfSmall, type ChunkSource } from '../../data/frame/chunks.ts';
import { readColumn, shapeNote } from '../../data/frame/column.ts';
import { exactNumbersOf, numbersOf } from '../../data/preprocess/cells.ts';
import { copyingWriter, type Encoder } from '../../data/preprocess/encoder.ts';
import { requireSize } from '../../data/preprocess/feature-writers.ts';
import { requireIndices } from '../../data/preprocess/target-writers.ts';
import { tensorOf, type TensorData, type TensorLike } from '../../data/preprocess/tensor-data.ts';

const TYPES = ['float32', 'int32'] as const;
const SOURCE = 'the dataset';

/** What a {@link TFDataset}'s tensors are. */
export interface DatasetOptions {
  /** One for each tensor. From a frame, they are its columns, and all of them by default. */
  readonly names?: readonly string[];
  /** The shape of one row of each tensor. By default, as the data has them. */
  readonly shapes?: readonly (readonly number[])[];
  /** The type of each tensor. `float32` by default, but `fromArrays` keeps an array of `int32`. */
  readonly types?: readonly (typeof TYPES)[number][];
  /** The rows of a step, unless the optimizer sets them. 128 by default. */
  readonly batchSize?: number;
}

const DATASET_OPTIONS: OptionTable<DatasetOptions> = {
  names: listOf(TEXT),
  shapes: listOf(listOf(whole(0))),
  types: listOf(oneOf(TYPES)),
  batchSize: whole(),
};

/** A record's tensors, in order or by name. */
export type DatasetRecord = readonly TensorLike[] | Readonly<Record<string, TensorLike>>;
/** Records that come at once, or over time. */
type Records = Iterable<DatasetRecord> | AsyncIterable<DatasetRecord>;

function tensorColumn(
  name: string,
  rows: readonly TensorData[],
  firstRow: number,
  integer: boolean,
): Chunk['columns'][number] {
  const { shape } = rows[0];
  const place = { source: SOURCE, firstRow };
  const size = sizeOf(shape);
  const values = new (integer ? Int32Array : Float32Array)(rows.length * size);
  rows.forEach(({ data }, row) => {
    if (data.length !== size)
      throw cellError(
        place,
        name,
        row,
        `has ${data.length} values where row ${firstRow + 1} has ${size}; make them equally long`,
      );
    values.set(data, row * size);
    const damaged = integer ? Array.from(data).find((value) => value !== (value | 0)) : undefined;
    if (damaged !== undefined)
      throw cellError(place, name, row, `holds ${damaged}, which is not a 32-bit integer; fix that value`);
  });
  const elements =
    values instanceof Int32Array
      ? makeData({ type: new Int32(), data: values })
      : makeData({ type: new Float32(), data: values });
  return shape.length === 0
    ? named(name, elements)
    : named(name, vectorData(elements, size), shapeNote(shape));
}

async function* chunksOfRecords(
  records: Records,
  names: readonly string[],
  { types }: DatasetOptions,
): AsyncIterable<Chunk> {
  let held: TensorData[][] = [];
  let firstRow = 0;
  let bytes = 0;
  const flush = (): Chunk => {
    const columns = names.map((name, index) =>
      tensorColumn(
        name,
        held.map((row) => row[index]),
        firstRow,
        types?.[index] === 'int32',
      ),
    );
    const chunk = { source: SOURCE, firstRow, rowCount: held.length, columns };
    firstRow += held.length;
    held = [];
    bytes = 0;
    return chunk;
  };
  for await (const record of records) {
    const row = names.map((name, index) => {
      try {
        return tensorOf(Reflect.get(record, Array.isArray(record) ? index : name));
      } catch (error) {
        throw cellError(
          { source: SOURCE, firstRow },
          name,
          held.length,
          `is not a tensor: ${causeOf(error)}`,
        );
      }
    });
    held.push(row);
    bytes += row.reduce((total, { data }) => total + 64 + 4 * data.length, 0);
    if (bytes > CHUNK_BYTES) yield flush();
  }
  if (held.length > 0) yield flush();
  if (firstRow === 0) throw new InputError('The dataset has no rows of data; check its iterable.');
}

/**
 * Rows of named tensors, for `TFOptimizer` and `TFPredictor`.
 *
 * @example
 * ```js
 * import { TFDataset } from 'gradmesh';
 *
 * const dataset = TFDataset.fromArrays({ x: [[0, 1], [1, 0]], y: [1, 0] }, { batchSize: 2 });
 * console.log(dataset.names); // ['x', 'y']
 * ```
 */
export class TFDataset {
  /** The tensors' names, in the order in which a loss or an output function gets them. */
  readonly names: readonly string[];

  private constructor(
    /** @internal */ readonly frame: DataFrame,
    /** @internal */ readonly options: DatasetOptions,
  ) {
    checkOptions(options, DATASET_OPTIONS, 'TFDataset');
    this.names = (options.names ?? frame.columns).map((name) =>
      requireName(frame.rows, name, 'check the names'),
    );
    for (const key of ['shapes', 'types'] as const) {
      const { length } = options[key] ?? this.names;
      if (length !== this.names.length)
        throw new InputError(
          `The dataset has ${this.names.length} names and ${length} ${key}; give one for each name.`,
        );
    }
  }

  /** Each column is a tensor, and must hold numbers or vectors. */
  static fromDataFrame(frame: DataFrame, options: DatasetOptions = {}): TFDataset {
    if (!(frame instanceof DataFrame))
      throw new InputError('A DataFrame is needed here; make one, or await the one that is being read.');
    return new TFDataset(frame, options);
  }

  /** Each array or tensor has the rows along its first axis. A flat typed array needs its entry in `shapes`. */
  static fromArrays(
    arrays: Readonly<Record<string, TensorLike>>,
    options: Omit<DatasetOptions, 'names'> = {},
  ): TFDataset {
    const names = Object.keys(arrays);
    const types =
      options.types ??
      Object.values(arrays).map((array) =>
        array instanceof Int32Array || Reflect.get(Object(array), 'dtype') === 'int32' ? 'int32' : 'float32',
      );
    const wholes = names.map((name, index) => {
      const given = arrays[name] as Partial<{ shape: Shape; dataSync(): Float32Array }>;
      try {
        const { shape, data } =
          given.dataSync && given.shape ? { shape: given.shape, data: given.dataSync() } : tensorOf(given);
        const rowShape = options.shapes?.[index] ?? shape.slice(1);
        return {
          shape: rowShape,
          data: ArrayBuffer.isView(data) ? (data as Float64Array) : Float64Array.from(data),
          rows: data.length / sizeOf(rowShape),
        };
      } catch (error) {
        throw new InputError(`The array ${quote(name)} is not a tensor: ${causeOf(error)}; check it.`);
      }
    });
    const misfit = wholes.findIndex(({ rows }) => rows !== wholes[0].rows || !Number.isInteger(rows));
    if (misfit >= 0)
      throw new InputError(
        `The array ${quote(names[misfit])} has ${wholes[misfit].rows} rows and ${quote(names[0])} has ${wholes[0].rows}; check their shapes.`,
      );
    function* records(): Iterable<DatasetRecord> {
      for (let row = 0; row < wholes[0].rows; row++)
        yield wholes.map(({ shape, data }) => ({
          shape,
          data: data.subarray(row * sizeOf(shape), (row + 1) * sizeOf(shape)),
        }));
    }
    return TFDataset.fromIterable(records, { ...options, names, types });
  }

  /** An iterable is read once and kept. A function that gives one is called each time, so its rows need not fit in memory. */
  static fromIterable(
    records: Records | (() => Records),
    options: DatasetOptions & { readonly names: readonly string[] },
  ): TFDataset {
    const { names } = options;
    if (!Array.isArray(names) || names.length === 0)
      throw new InputError('A dataset from an iterable needs the names of its tensors; give them.');
    const read = (from: Records): ChunkSource => ({
      source: SOURCE,
      columns: names,
      chunks: () => chunksOfRecords(from, names, options),
    });
    let kept: Promise<ChunkSource> | undefined;
    async function* chunks(): AsyncIterable<Chunk> {
      if (typeof records === 'function') {
        yield* read(records()).chunks();
        return;
      }
      kept ??= heldIfSmall(read(records), Infinity);
      yield* (await kept).chunks();
    }
    return new TFDataset(new DataFrame({ source: SOURCE, columns: names, chunks }), options);
  }

  /** @internal `indicesBelow` has, for each tensor that holds classes, how many there are. */
  encoder(first: Chunk, indicesBelow: readonly (number | undefined)[] = []): Encoder {
    const { names, options } = this;
    const tensors = names.map((name, index): TensorSpec => {
      const column = readColumn(first, name);
      return {
        shape: options.shapes?.[index] ?? (column.kind === 'vector' ? numbersOf(column).shape : []),
        dtype: options.types?.[index] ?? 'float32',
      };
    });
    return {
      tensors,
      weighted: false,
      bind(chunk) {
        const all = names.map((name, index) => {
          const column = readColumn(chunk, name);
          const numbers = exactNumbersOf(column, tensors[index].dtype === 'int32' ? 'int32' : 'float32');
          requireSize(column, numbers, sizeOf(tensors[index].shape));
          requireIndices(column, numbers, indicesBelow.at(index));
          return numbers;
        });
        const writers = all.map(copyingWriter);
        return {
          bytes: all.map(({ values }) => values instanceof Uint8Array),
          write: (selection, out) =>
            writers.forEach((write, index) => write(selection, out[index], all[index].size, 0)),
        };
      },
    };
  }
}
