import { InputError, quote } from '../errors.ts';
import { readColumn, type Column } from '../frame/column.ts';
import { UNNAMED } from '../frame/csv.ts';
import { columnNames, requireColumn, type DataFrame } from '../frame/frame.ts';
import { formatShape, sizeOf, type Shape } from '../program/tensor.ts';
import { identityOrder } from '../random.ts';
import { holdsNumbers, labelAt, numbersOf, type Numbers } from './cells.ts';
import { widthOf, type Feature, type Label, type Recipe, type Target, type Task } from './recipe.ts';

const MOST_CATEGORIES = 256;
const MOST_CLASSES = 10_000;
/** Whole numbers are taken for classes if they are few, or if they count up from 0 or 1 with no gap. */
const MOST_INFERRED_CLASSES = 20;
const MOST_NUMBERED_CLASSES = 100;
/** With this many rows, a text column that never repeats is an identifier. */
const IDENTIFIER_ROWS = 20;

export interface FitOptions {
  readonly label: string;
  readonly features?: readonly string[];
  readonly task?: Task;
  /** Built-in models prepare their input. A model from a file gets the values as they are. */
  readonly prepare: boolean;
  /** The model reads images, so numbers that make a square are one. */
  readonly wantsImage: boolean;
  readonly inputShape?: Shape;
  readonly note: (text: string) => void;
}

/** The mean and the spread over the training rows of some columns: of one element, or of all. */
function statistics(
  columns: readonly Numbers[],
  rows: Uint32Array,
  element?: number,
): [mean: number, scale: number] {
  let [count, mean, squares] = [0, 0, 0];
  for (const { values, size } of columns) {
    for (const row of rows) {
      for (let at = element ?? 0; at < (element === undefined ? size : element + 1); at++) {
        const change = values[row * size + at] - mean;
        if (Number.isNaN(change)) continue;
        mean += change / ++count;
        squares += change * (values[row * size + at] - mean);
      }
    }
  }
  const spread = Math.sqrt(squares / count);
  return [mean, spread > 1e-12 * Math.abs(mean) ? spread : 1];
}

function tally(column: Column, rows: Uint32Array): Map<Label, number> {
  const counts = new Map<Label, number>();
  for (const row of rows) {
    const label = labelAt(column, row);
    if (label !== null) counts.set(label, (counts.get(label) ?? 0) + 1);
  }
  return counts;
}

const ascending = (a: Label, b: Label): number => Number(a > b) - Number(a < b);

/** Classes come from all rows, so that one found only among the held-out rows still has an output. */
function fitTarget(column: Column, rows: Uint32Array, all: Uint32Array, options: FitOptions): Target {
  const labels = [...tally(column, all).keys()].sort(ascending);
  const [low, high] = [Number(labels.at(0)), Number(labels.at(-1))];
  const numbered =
    (low === 0 || low === 1) && high - low + 1 === labels.length && labels.length <= MOST_NUMBERED_CLASSES;
  const few = labels.length <= Math.max(2, Math.min(MOST_INFERRED_CLASSES, all.length / 2));
  const fewWholeNumbers = labels.every(Number.isInteger) && (few || numbered);
  const task = options.task ?? (!holdsNumbers(column) || fewWholeNumbers ? 'classify' : 'regress');
  if (task === 'regress') {
    const [mean, scale] = statistics([numbersOf(column)], rows);
    return {
      task: 'regress',
      column: column.name,
      ...(options.prepare ? { mean, scale } : { mean: 0, scale: 1 }),
    };
  }
  if (labels.length < 2 || labels.length > MOST_CLASSES) {
    throw new InputError(
      `The label column ${quote(column.name)} has ${labels.length} distinct ${labels.length === 1 ? 'value' : 'values'}, and a classifier needs 2 to ` +
        `${MOST_CLASSES}; name another column with --label, or pass --task regress.`,
    );
  }
  return { task, column: column.name, classes: labels };
}

function fitColumn(column: Column, rows: Uint32Array, options: FitOptions): Feature[] {
  if (!options.prepare) return [{ kind: 'raw', column: column.name, size: numbersOf(column).size }];
  if (holdsNumbers(column)) {
    const numbers = numbersOf(column);
    const pairs = Array.from({ length: numbers.size }, (_, element) => statistics([numbers], rows, element));
    const [means, scales] = [0, 1].map((side) => pairs.map((pair) => pair[side]));
    return [{ kind: 'scaled', column: column.name, size: numbers.size, means, scales }];
  }
  const counts = [...tally(column, rows)].sort(([a, many], [b, more]) => more - many || ascending(a, b));
  if (!options.features && counts.length >= IDENTIFIER_ROWS && counts[0][1] === 1) {
    options.note(
      `The column ${quote(column.name)} never repeats a value, so it is left out as an identifier.`,
    );
    return [];
  }
  if (counts.length > MOST_CATEGORIES) {
    options.note(
      `The column ${quote(column.name)} has ${counts.length} values, of which the commonest ${MOST_CATEGORIES} are used.`,
    );
  }
  const values = counts.slice(0, MOST_CATEGORIES).map(([value]) => String(value));
  return [{ kind: 'category', column: column.name, values: values.sort() }];
}

function imageShapeOf(columns: readonly Column[], { inputShape, wantsImage }: FitOptions): Shape | undefined {
  const [first] = columns;
  const declared =
    inputShape ??
    (columns.length === 1 && first.kind === 'vector' && first.shape.length > 1 ? first.shape : undefined);
  if (declared) return declared.length === 2 ? [...declared, 1] : declared;
  if (!wantsImage || columns.some((column) => column.kind === 'text')) return undefined;
  const side = Math.sqrt(
    columns.reduce((total, column) => total + (column.kind === 'vector' ? sizeOf(column.shape) : 1), 0),
  );
  return Number.isInteger(side) && side >= 8 ? [side, side, 1] : undefined;
}

/** An image is scaled as a whole, so that its pixels stay comparable. Bytes are left to the model. */
function fitImage(columns: readonly Column[], rows: Uint32Array): Feature[] {
  const numbers = columns.map(numbersOf);
  const isByte = (value: number): boolean => value === (value & 255);
  const pixels = numbers.every(({ values }) => values instanceof Uint8Array || values.every(isByte));
  const [mean, scale] = pixels ? [0, 1] : statistics(numbers, rows);
  return columns.map(({ name: column }, index) => {
    const { size } = numbers[index];
    return pixels
      ? { kind: 'raw', column, size }
      : { kind: 'scaled', column, size, means: [mean], scales: [scale] };
  });
}

/** Statistics come from the training `rows` alone. */
export function fitRecipe(frame: DataFrame, rows: Uint32Array, options: FitOptions): Recipe {
  const label = requireColumn(frame, options.label, 'name the label column with --label');
  const names =
    options.features?.map((name) => requireColumn(frame, name, 'check --features')) ??
    columnNames(frame).filter((name) => name !== label && name !== `${UNNAMED}1`);
  if (names.includes(label))
    throw new InputError(`The label ${quote(label)} cannot also be a feature; take it out of --features.`);
  const columns = names.map((name) => readColumn(frame, name));
  const all = identityOrder(frame.table.numRows);
  const target = fitTarget(readColumn(frame, label), rows, all, options);

  const image = columns.length > 0 ? imageShapeOf(columns, options) : undefined;
  const onlyBytes = columns.every((column) => column.values instanceof Uint8Array);
  const features =
    options.prepare && (image ?? onlyBytes)
      ? fitImage(columns, rows)
      : columns.flatMap((column) => fitColumn(column, rows, options));
  const width = features.reduce((total, feature) => total + widthOf(feature), 0);
  if (width === 0)
    throw new InputError(
      `${quote(frame.source)} has no feature column beside its label; add one, or name it with --features.`,
    );
  if (image && sizeOf(image) !== width) {
    throw new InputError(
      `A row has ${width} values, which do not make the shape ${formatShape(image)}; check --input-shape.`,
    );
  }
  return { features, target, inputShape: [...(image ?? [width])] };
}
