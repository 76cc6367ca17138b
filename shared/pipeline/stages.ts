import { InputError, quote } from '../errors.ts';
import { requireName } from '../frame/chunk.ts';
import { readColumn, type Column } from '../frame/column.ts';
import type { DataFrame } from '../frame/data-frame.ts';
import { requireKnown, requireOneOf } from '../options.ts';
import { ascending, labelReader, numbersOf } from '../preprocess/cells.ts';
import { requireSize } from '../preprocess/feature-writers.ts';
import type { Label } from '../preprocess/recipe.ts';
import { Moments } from '../preprocess/survey.ts';
import { applyStage, indexValues } from './apply-stage.ts';
import { INVALID_HANDLING, type StageSpec } from './stage-spec.ts';

/** A step that has learnt what it needs, and can be saved in a pipeline. */
export class FittedStage {
  /** @internal */
  constructor(/** @internal */ readonly spec: StageSpec) {}

  transform(frame: DataFrame): DataFrame {
    return applyStage(frame, this.spec);
  }
}

export class StringIndexerModel extends FittedStage {
  /** The value that each index stands for. */
  get labels(): readonly string[] {
    return this.spec.kind === 'indexer' ? this.spec.labels : [];
  }
}

interface OneColumn {
  readonly inputCol?: string;
  /** By default, the input is replaced. */
  readonly outputCol?: string;
}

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
    requireSize(column, numbers, (moments ??= new Moments(numbers.size)).size);
    moments.add(numbers, column.rowCount);
  }
  return moments ?? new Moments(0);
}

abstract class ColumnStage<Options extends OneColumn> {
  /** @internal */
  protected constructor(
    /** @internal */ protected options: Options,
    private readonly name: string,
    own: readonly string[],
  ) {
    requireKnown(options, ['inputCol', 'outputCol', ...own], name);
  }

  setInputCol(inputCol: string): this {
    this.options = { ...this.options, inputCol };
    return this;
  }

  setOutputCol(outputCol: string): this {
    this.options = { ...this.options, outputCol };
    return this;
  }

  /** @internal */
  protected columns(): { input: string; output: string } {
    const { inputCol: input, outputCol } = this.options;
    if (input === undefined)
      throw new InputError(`${this.name} has no column to work on; give it an inputCol.`);
    return { input, output: outputCol ?? input };
  }
}

/** Joins numbers and vectors into one vector. */
export class VectorAssembler {
  constructor(private options: { readonly inputCols?: readonly string[]; readonly outputCol?: string } = {}) {
    requireKnown(options, ['inputCols', 'outputCol'], 'VectorAssembler');
  }

  setInputCols(inputCols: readonly string[]): this {
    this.options = { ...this.options, inputCols };
    return this;
  }

  setOutputCol(outputCol: string): this {
    this.options = { ...this.options, outputCol };
    return this;
  }

  /** @internal */
  get spec(): StageSpec {
    const { inputCols = [], outputCol: output = 'features' } = this.options;
    if (inputCols.length === 0)
      throw new InputError('VectorAssembler has no columns to join; give it inputCols.');
    return { kind: 'assembler', inputs: [...inputCols], output };
  }

  transform(frame: DataFrame): DataFrame {
    return applyStage(frame, this.spec);
  }
}

/** Centres a number or a vector, and divides by the sample's standard deviation. What never varied becomes 0. */
export class StandardScaler extends ColumnStage<
  OneColumn & { readonly withMean?: boolean; readonly withStd?: boolean }
> {
  constructor(options: OneColumn & { readonly withMean?: boolean; readonly withStd?: boolean } = {}) {
    super(options, 'StandardScaler', ['withMean', 'withStd']);
  }

  async fit(frame: DataFrame): Promise<FittedStage> {
    const [columns, { withMean = true, withStd = true }] = [this.columns(), this.options];
    const moments = await momentsOf(frame, columns.input);
    const [means, scales] = [
      Array.from(moments.means, (mean) => (withMean ? mean : 0)),
      moments.spreads(1).map((spread) => (withStd ? spread : 1)),
    ];
    return new FittedStage({ kind: 'scaler', ...columns, means, scales });
  }
}

interface IndexerOptions extends OneColumn {
  /** For a value that is unknown or missing: `keep`, the default, gives the index after the last, and `skip` drops the row. */
  readonly handleInvalid?: (typeof INVALID_HANDLING)[number];
}

/** Numbers a column's values from 0, the commonest first. */
export class StringIndexer extends ColumnStage<IndexerOptions> {
  constructor(options: IndexerOptions = {}) {
    super(options, 'StringIndexer', ['handleInvalid']);
    requireOneOf('handleInvalid', options.handleInvalid ?? 'keep', INVALID_HANDLING);
  }

  async fit(frame: DataFrame): Promise<StringIndexerModel> {
    const columns = this.columns();
    const labels = (await tallyOf(frame, columns.input)).map(([value]) => String(value));
    return new StringIndexerModel({
      kind: 'indexer',
      ...columns,
      labels,
      invalid: this.options.handleInvalid ?? 'keep',
    });
  }
}

/** Turns an index into a vector with a 1 in that place. An index that is missing, or above all that were seen, sets none. */
export class OneHotEncoder extends ColumnStage<OneColumn & { readonly dropLast?: boolean }> {
  constructor(options: OneColumn & { readonly dropLast?: boolean } = {}) {
    super(options, 'OneHotEncoder', ['dropLast']);
  }

  async fit(frame: DataFrame): Promise<FittedStage> {
    const columns = this.columns();
    let highest = 0;
    for await (const column of columnsOf(frame, columns.input))
      indexValues(column).forEach((index) => index > highest && (highest = index));
    return new FittedStage({
      kind: 'one-hot',
      ...columns,
      size: Math.max(1, highest + (this.options.dropLast ? 0 : 1)),
    });
  }
}

const STRATEGIES = ['mean', 'median', 'mode'] as const;

interface ImputerOptions {
  readonly inputCols?: readonly string[];
  /** By default, the inputs are replaced. */
  readonly outputCols?: readonly string[];
  /** `mean` by default. Only `mode` can fill in text. */
  readonly strategy?: (typeof STRATEGIES)[number];
}

function medianOf(tally: readonly (readonly [Label, number])[]): number {
  const sorted = tally.toSorted(([a], [b]) => Number(a) - Number(b));
  const total = sorted.reduce((sum, [, count]) => sum + count, 0);
  const valueAt = (rank: number): number => {
    let seen = 0;
    return Number(sorted.find(([, count]) => (seen += count) > rank)?.[0]);
  };
  return (valueAt(Math.floor((total - 1) / 2)) + valueAt(Math.floor(total / 2))) / 2;
}

/** Fills in missing values. */
export class Imputer {
  constructor(private options: ImputerOptions = {}) {
    requireKnown(options, ['inputCols', 'outputCols', 'strategy'], 'Imputer');
  }

  setInputCols(inputCols: readonly string[]): this {
    this.options = { ...this.options, inputCols };
    return this;
  }

  setOutputCols(outputCols: readonly string[]): this {
    this.options = { ...this.options, outputCols };
    return this;
  }

  async fit(frame: DataFrame): Promise<FittedStage> {
    const { inputCols = [], outputCols = inputCols, strategy = 'mean' } = this.options;
    requireOneOf('strategy', strategy, STRATEGIES);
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
