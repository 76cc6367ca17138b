import { InputError, quote } from '../../base/errors.ts';
import { BOOLEAN, checkOptions, listOf, oneOf, TEXT, type OptionTable } from '../../base/options.ts';
import type { DataFrame } from '../../data/dataframe/data-frame.ts';
import { requireName } from '../../data/frame/chunk.ts';
import { readColumn, type Column } from '../../data/frame/column.ts';
import { ascending, labelReader, numbersOf } from '../../data/preprocess/cells.ts';
import { requireSize } from '../../data/preprocess/feature-writers.ts';
import { Moments } from '../../data/preprocess/moments.ts';
import type { Label } from '../../data/preprocess/recipe.ts';
import { applyStage, indexValues } from '../../data/stages/apply-stage.ts';
import { INVALID_HANDLING, type StageSpec } from '../../data/stages/stage-spec.ts';

/** A stage that has learnt what it needs, and can be saved in a pipeline. */
export class FittedStage {
  /** @internal */
  constructor(/** @internal */ readonly spec: StageSpec) {}

  /** The frame with this stage's output columns. */
  transform(frame: DataFrame): DataFrame {
    return applyStage(frame, this.spec);
  }
}

/** A fitted {@link StringIndexer}. */
export class StringIndexerModel extends FittedStage {
  /** The value that each index stands for. */
  get labels(): readonly string[] {
    return this.spec.kind === 'indexer' ? this.spec.labels : [];
  }
}

/** The options of a stage that works on one column. */
interface OneColumn {
  /** The column that it reads. It has no default. */
  readonly inputCol?: string;
  /** The column that it writes. By default the input is replaced. */
  readonly outputCol?: string;
}

const ONE_COLUMN: OptionTable<OneColumn> = { inputCol: TEXT, outputCol: TEXT };

async function* columnsOf(frame: DataFrame, wanted: string): AsyncIterable<Column> {
  const name = requireName(frame.rows, wanted, 'check inputCol');
  let any = false;
  for await (const chunk of frame.rows.chunks([name])) {
    any ||= chunk.rowCount > 0;
    if (chunk.rowCount > 0) yield readColumn(chunk, name);
  }
  if (!any) throw new InputError(`${quote(frame.rows.source)} has no rows of data; check it.`);
}

/** The values that occur, the commonest first. */
async function tallyOf(frame: DataFrame, name: string): Promise<[Label, number][]> {
  const tally = new Map<Label, number>();
  for await (const column of columnsOf(frame, name)) {
    const read = labelReader(column);
    for (let row = 0; row < column.rowCount; row++) {
      const value = read(row);
      if (value !== null) tally.set(value, (tally.get(value) ?? 0) + 1);
    }
  }
  if (tally.size === 0)
    throw new InputError(`The column ${quote(name)} has no value in any row; leave it out.`);
  return [...tally].sort(([a, many], [b, more]) => more - many || ascending(a, b));
}

async function momentsOf(frame: DataFrame, name: string): Promise<Moments> {
  let moments: Moments | undefined;
  for await (const column of columnsOf(frame, name)) {
    const numbers = numbersOf(column);
    moments ??= new Moments(numbers.size);
    requireSize(column, numbers, moments.size);
    moments.add(numbers, column.rowCount);
  }
  return moments ?? new Moments(0);
}

/** A stage of a pipeline, with checked options. */
abstract class Stage<Options> {
  /** @internal */
  protected options: Options;

  /** @internal */
  protected constructor(
    options: Options,
    private readonly table: OptionTable<Options>,
    /** @internal */ protected readonly name: string,
  ) {
    checkOptions(options, table, name);
    this.options = options;
  }

  /** @internal */
  protected change(changes: Partial<Options> | OneColumn): this {
    checkOptions(changes, this.table, this.name);
    this.options = { ...this.options, ...changes };
    return this;
  }
}

/** A stage that works on one column. */
abstract class ColumnStage<Options extends OneColumn> extends Stage<Options> {
  /** The column that it reads. It has no default. */
  setInputCol(inputCol: string): this {
    return this.change({ inputCol });
  }

  /** The column that it writes. By default the input is replaced. */
  setOutputCol(outputCol: string): this {
    return this.change({ outputCol });
  }

  /** @internal */
  protected columns(): { input: string; output: string } {
    const { inputCol: input, outputCol } = this.options;
    if (input === undefined)
      throw new InputError(`${this.name} has no column to work on; give it an inputCol.`);
    return { input, output: outputCol ?? input };
  }
}

/** The options of {@link VectorAssembler}. */
interface AssemblerOptions {
  /** The columns that it joins, in order. They have no default. */
  readonly inputCols?: readonly string[];
  /** The column that it writes. `features` by default. */
  readonly outputCol?: string;
}

/** Joins numbers and vectors into one vector. */
export class VectorAssembler extends Stage<AssemblerOptions> {
  constructor(options: AssemblerOptions = {}) {
    super(options, { inputCols: listOf(TEXT), outputCol: TEXT }, 'VectorAssembler');
  }

  /** The columns that it joins, in order. They have no default. */
  setInputCols(inputCols: readonly string[]): this {
    return this.change({ inputCols });
  }

  /** The column that it writes. `features` by default. */
  setOutputCol(outputCol: string): this {
    return this.change({ outputCol });
  }

  /** @internal */
  get spec(): StageSpec {
    const { inputCols = [], outputCol: output = 'features' } = this.options;
    if (inputCols.length === 0)
      throw new InputError('VectorAssembler has no columns to join; give it inputCols.');
    return { kind: 'assembler', inputs: [...inputCols], output };
  }

  /** The frame with the joined column. */
  transform(frame: DataFrame): DataFrame {
    return applyStage(frame, this.spec);
  }
}

/** The options of {@link StandardScaler}. */
interface ScalerOptions extends OneColumn {
  /** Subtracts the mean. True by default. */
  readonly withMean?: boolean;
  /** Divides by the standard deviation. True by default. */
  readonly withStd?: boolean;
}

/** Centres a number or a vector, and divides by the sample's standard deviation. What never varied becomes 0. */
export class StandardScaler extends ColumnStage<ScalerOptions> {
  constructor(options: ScalerOptions = {}) {
    super(options, { ...ONE_COLUMN, withMean: BOOLEAN, withStd: BOOLEAN }, 'StandardScaler');
  }

  /** Measures the column's mean and standard deviation, for each element of a vector. */
  async fit(frame: DataFrame): Promise<FittedStage> {
    const columns = this.columns();
    const { withMean = true, withStd = true } = this.options;
    const moments = await momentsOf(frame, columns.input);
    const means = Array.from(moments.means, (mean) => (withMean ? mean : 0));
    const scales = moments.spreads(1).map((spread) => (withStd ? spread : 1));
    return new FittedStage({ kind: 'scaler', ...columns, means, scales });
  }
}

const ORDERS = ['frequencyDesc', 'frequencyAsc', 'alphabetDesc', 'alphabetAsc'] as const;

/** The options of {@link StringIndexer}. */
interface IndexerOptions extends OneColumn {
  /** Which value gets the index 0. `frequencyDesc` by default. Values that are equally common go by the alphabet. */
  readonly stringOrderType?: (typeof ORDERS)[number];
  /**
   * For a value that is unknown or missing: `keep`, the default, gives the index after the last, `skip` drops
   * the row, and `error` throws.
   */
  readonly handleInvalid?: (typeof INVALID_HANDLING)[number];
}

/** Numbers a column's values from 0, the commonest first. */
export class StringIndexer extends ColumnStage<IndexerOptions> {
  constructor(options: IndexerOptions = {}) {
    const own = { handleInvalid: oneOf(INVALID_HANDLING), stringOrderType: oneOf(ORDERS) };
    super(options, { ...ONE_COLUMN, ...own }, 'StringIndexer');
  }

  /** Counts the column's values, and puts them in order. */
  async fit(frame: DataFrame): Promise<StringIndexerModel> {
    const columns = this.columns();
    const order = this.options.stringOrderType ?? 'frequencyDesc';
    const tally = await tallyOf(frame, columns.input);
    if (order === 'frequencyAsc') tally.sort(([, few], [, more]) => few - more);
    const labels = tally.map(([value]) => String(value));
    if (order.startsWith('alphabet')) labels.sort();
    if (order === 'alphabetDesc') labels.reverse();
    return new StringIndexerModel({
      kind: 'indexer',
      ...columns,
      labels,
      invalid: this.options.handleInvalid ?? 'keep',
    });
  }
}

/** The options of {@link OneHotEncoder}. */
interface OneHotOptions extends OneColumn {
  /** Leaves out the place of the highest index, which then sets none. False by default. */
  readonly dropLast?: boolean;
}

/** Turns an index into a vector with a 1 in that place. An index that is missing, or above all that were seen, sets none. */
export class OneHotEncoder extends ColumnStage<OneHotOptions> {
  constructor(options: OneHotOptions = {}) {
    super(options, { ...ONE_COLUMN, dropLast: BOOLEAN }, 'OneHotEncoder');
  }

  /** Finds the column's highest index, which sets the length of the vectors. */
  async fit(frame: DataFrame): Promise<FittedStage> {
    const columns = this.columns();
    let highest = 0;
    for await (const column of columnsOf(frame, columns.input))
      indexValues(column).forEach((index) => {
        if (index > highest) highest = index;
      });
    return new FittedStage({
      kind: 'one-hot',
      ...columns,
      size: Math.max(1, highest + (this.options.dropLast ? 0 : 1)),
    });
  }
}

const STRATEGIES = ['mean', 'median', 'mode'] as const;

/** The options of {@link Imputer}. */
interface ImputerOptions extends OneColumn {
  /** For several columns, in the place of `inputCol`. */
  readonly inputCols?: readonly string[];
  /** One for each of `inputCols`. By default the inputs are replaced. */
  readonly outputCols?: readonly string[];
  /** What fills a gap. `mean` by default. Only `mode` can fill in text. */
  readonly strategy?: (typeof STRATEGIES)[number];
}

const IMPUTER_OPTIONS: OptionTable<ImputerOptions> = {
  ...ONE_COLUMN,
  inputCols: listOf(TEXT),
  outputCols: listOf(TEXT),
  strategy: oneOf(STRATEGIES),
};

function medianOf(tally: readonly (readonly [Label, number])[]): number {
  const sorted = tally.toSorted(([a], [b]) => Number(a) - Number(b));
  const total = sorted.reduce((sum, [, count]) => sum + count, 0);
  const valueAt = (rank: number): number => {
    let seen = 0;
    return Number(
      sorted.find(([, count]) => {
        seen += count;
        return seen > rank;
      })?.[0],
    );
  };
  return (valueAt(Math.floor((total - 1) / 2)) + valueAt(Math.floor(total / 2))) / 2;
}

/** Fills in missing values. */
export class Imputer extends ColumnStage<ImputerOptions> {
  constructor(options: ImputerOptions = {}) {
    super(options, IMPUTER_OPTIONS, 'Imputer');
  }

  /** Several columns to fill in, in the place of `setInputCol`. */
  setInputCols(inputCols: readonly string[]): this {
    return this.change({ inputCols });
  }

  /** One for each input column. By default the inputs are replaced. */
  setOutputCols(outputCols: readonly string[]): this {
    return this.change({ outputCols });
  }

  /** Finds each column's mean, median or mode. */
  async fit(frame: DataFrame): Promise<FittedStage> {
    const { inputCol, outputCol, strategy = 'mean' } = this.options;
    if ((inputCol && this.options.inputCols) ?? (outputCol && this.options.outputCols))
      throw new InputError('Imputer has both one column and a list of columns; drop one of the two.');
    const inputCols = this.options.inputCols ?? [inputCol ?? []].flat();
    const outputCols = this.options.outputCols ?? (outputCol === undefined ? inputCols : [outputCol]);
    if (inputCols.length === 0 || outputCols.length !== inputCols.length)
      throw new InputError('Imputer needs inputCols, and as many outputCols if any; give them.');
    const values: Label[] = [];
    for (const name of inputCols) {
      const moments = strategy === 'mode' ? undefined : await momentsOf(frame, name);
      if (moments && (moments.size > 1 || moments.counts[0] === 0))
        throw new InputError(
          `The column ${quote(name)} does not hold one number in some rows; leave it out.`,
        );
      values.push(
        moments && strategy === 'mean'
          ? moments.means[0]
          : moments
            ? medianOf(await tallyOf(frame, name))
            : (await tallyOf(frame, name))[0][0],
      );
    }
    return new FittedStage({ kind: 'imputer', inputs: [...inputCols], outputs: [...outputCols], values });
  }
}
