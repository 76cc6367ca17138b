import { causeOf, InputError } from '../../base/errors.ts';
import { checkOptions, option, warnOnConsole, type OptionTable } from '../../base/options.ts';
import { uniformSource } from '../../base/random.ts';
import { totalSize } from '../../base/tensor.ts';
import { cellError, columnIn, type Chunk } from '../frame/chunk.ts';
import { valueReader } from '../frame/rows.ts';
import type { Selection, Writer } from './encoder.ts';
import type { Preprocessing, PreprocessingContext, Sample } from './preprocessing.ts';
import { tensorsIn, type TensorData } from './tensor-data.ts';

/** How a row's cells become tensors, where the user has a say in that. */
export interface Conversions {
  readonly features?: Preprocessing;
  readonly label?: Preprocessing;
  /** From [features, label] to a `Sample`. It overrules the other two. */
  readonly sample?: Preprocessing;
}

export interface Converted {
  readonly features: readonly TensorData[];
  readonly labels: readonly TensorData[];
}

export function cellsReader(chunk: Chunk, columns: readonly string[]): (row: number) => unknown {
  const readers = columns.map((name) => valueReader(columnIn(chunk, name, 'the model needs it')));
  return readers.length > 1
    ? (row) => readers.map((read) => read(row))
    : (readers.at(0) ?? (() => undefined));
}

export function contextFor(key?: number): PreprocessingContext {
  return { training: key !== undefined, random: uniformSource(key ?? 0) };
}

/** Whatever goes wrong in `work` names the cell. */
export function attempt<Result>(chunk: Chunk, column: string, row: number, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    throw Object.assign(cellError(chunk, column, row, `cannot be converted: ${causeOf(error)}`), {
      cause: error,
    });
  }
}

const SAMPLE_PARTS: OptionTable<Sample> = {
  features: option('a tensor', () => true),
  labels: option('a tensor', () => true),
};

/** Steps whose first sample has been checked for a slip such as `label`. */
const checkedSteps = new WeakSet<Preprocessing>();

export function sampleOf(
  step: Preprocessing,
  features: unknown,
  label: unknown,
  context: PreprocessingContext,
): Sample {
  const made = step.apply([features, label], context) as Partial<Sample> | null;
  if (made?.features === undefined) throw new TypeError('the sample has no features');
  if (!checkedSteps.has(step)) checkOptions(made, SAMPLE_PARTS, 'a sample', warnOnConsole);
  checkedSteps.add(step);
  return made as Sample;
}

/** Converts one row. A classifier's labels come from `withSampleLabels`. */
export function rowConverter(
  { features, label, sample }: Conversions,
  chunk: Chunk,
  featureColumns: readonly string[],
  labelColumns: readonly string[],
  withLabels: boolean,
): (row: number, key?: number) => Converted {
  const [readFeatures, readLabel] = [featureColumns, labelColumns].map((columns) =>
    cellsReader(chunk, columns),
  );
  return (row, key) => {
    const context = contextFor(key);
    if (sample) {
      return attempt(chunk, featureColumns[0], row, () => {
        const made = sampleOf(sample, readFeatures(row), readLabel(row), context);
        // A classifier does not read them here, so nothing else would dispose a tensor.
        if (!withLabels) (made.labels as { dispose?: () => void } | undefined)?.dispose?.();
        return {
          features: tensorsIn(made.features),
          labels: withLabels ? tensorsIn(made.labels ?? readLabel(row)) : [],
        };
      });
    }
    return {
      features: features
        ? attempt(chunk, featureColumns[0], row, () => tensorsIn(features.apply(readFeatures(row), context)))
        : [],
      labels:
        label && withLabels
          ? attempt(chunk, labelColumns[0], row, () => tensorsIn(label.apply(readLabel(row), context)))
          : [],
    };
  };
}

export interface ConvertingWriters {
  /** Must be called before `writeFeatures` and `writeLabels`, for the same selection. */
  convert(selection: Selection): void;
  readonly writeFeatures: Writer;
  readonly writeLabels: Writer;
}

export function convertingWriters(
  convertRow: ReturnType<typeof rowConverter>,
  chunk: Chunk,
  column: string,
): ConvertingWriters {
  let converted: Converted[] = [];
  const writer =
    (side: keyof Converted): Writer =>
    ({ rows, slots }, out, width) => {
      converted.forEach((made, at) => {
        const size = totalSize(made[side].map(({ shape }) => shape));
        const fail = (problem: string): InputError => cellError(chunk, column, rows[at], problem);
        if (size !== width)
          throw fail(`gives ${side} of ${size} values, and the model takes ${width}; make all rows one size`);
        let offset = slots[at] * width;
        for (const { data } of made[side]) {
          out.set(data, offset);
          offset += data.length;
        }
        if (!out.subarray(offset - width, offset).every(Number.isFinite))
          throw fail(`gives ${side} with a missing or infinite value; fill it in or remove the row`);
      });
    };
  return {
    convert: ({ rows, keyOf }) => {
      converted = Array.from(rows, (row) => convertRow(row, keyOf?.(row)));
    },
    writeFeatures: writer('features'),
    writeLabels: writer('labels'),
  };
}
