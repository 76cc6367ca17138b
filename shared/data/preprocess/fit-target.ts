import { InputError, quote, setting } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';
import { sizeOf } from '../../base/tensor.ts';
import { ascending } from './cells.ts';
import type { ColumnStats } from './column-stats.ts';
import { isCategorical, type ColumnOptions } from './fit-column.ts';
import type { Label, Target, Task } from './recipe.ts';
import { isWhole, sortClasses } from './spellings.ts';

const MOST_CLASSES = 10_000;
/** Whole numbers are taken for classes if they are few, or if they count up from 0 or 1 with no gap. */
const MOST_INFERRED_CLASSES = 20;
const MOST_NUMBERED_CLASSES = 100;

export interface TargetOptions extends ColumnOptions {
  /** `values` takes the labels as they are. */
  readonly task?: Task | 'values';
  readonly classes?: readonly Label[];
}

const isInt64 = (label: Label): boolean =>
  isWhole(label) && BigInt.asIntN(64, BigInt(label)) === BigInt(label);

function inferTask(stats: ColumnStats, labels: readonly Label[], rows: number): Task {
  const low = Number(labels.at(0));
  const high = Number(labels.at(-1));
  const numbered =
    (low === 0 || low === 1) && high - low + 1 === labels.length && labels.length <= MOST_NUMBERED_CLASSES;
  const few = labels.length <= Math.max(2, Math.min(MOST_INFERRED_CLASSES, rows / 2));
  return !stats.moments || stats.traits.wide || (labels.every(Number.isInteger) && (few || numbered))
    ? 'classify'
    : 'regress';
}

function fitValues(columnStats: readonly ColumnStats[], size: number, options: TargetOptions): Target {
  const parts = columnStats.flatMap(({ moments }) => moments ?? []);
  const standardises = options.prepare && !options.firstRules && options.task !== 'values';
  const means = parts.flatMap((moments) => [...moments.means]);
  const scales = parts.flatMap((moments) => moments.spreads().map((spread) => spread || 1));
  return {
    task: 'values',
    columns: columnStats.map(({ name }) => name),
    size,
    outputs: [size],
    scalar: size === 1 && columnStats[0].kind !== 'vector',
    ...(standardises && means.length === size && { means, scales }),
  };
}

function fitRegression(
  { name: column, moments, extremes }: ColumnStats,
  { prepare, note }: TargetOptions,
): Target {
  const strays = extremes.at(0)?.placeholders();
  if (strays)
    note(
      `The label ${quote(column)} holds ${strays.values.join(' and ')} in ${plural(strays.rows, 'row')}, far from all its other values. If that is a placeholder, remove such rows, since they decide the fit.`,
    );
  if (!prepare || !moments) return { task: 'regress', column, mean: 0, scale: 1 };
  return { task: 'regress', column, mean: moments.means[0], scale: moments.spreads()[0] || 1 };
}

/** A class that occurs only among the `heldOut` rows still gets an output. Statistics never come from those. */
export function fitTarget(
  columnStats: readonly ColumnStats[],
  heldOut: ColumnStats | undefined,
  rows: number,
  options: TargetOptions,
): Target {
  const [stats] = columnStats;
  const size = columnStats.reduce((total, { shape }) => total + sizeOf(shape), 0);
  if (options.task === 'values' || (size > 1 && options.task !== 'classify'))
    return fitValues(columnStats, size, options);
  const { name: column } = stats;
  if (size > 1)
    throw new InputError(
      `A classifier needs one label a row, and there are ${size} in ${columnStats.map(({ name }) => quote(name)).join(', ')}; name one column of single values with ${setting('--label')}.`,
    );
  const found = [...new Set([...stats.tally.keys(), ...(heldOut?.tally.keys() ?? [])])];
  const labels = options.firstRules ? found.sort(ascending) : sortClasses(found);
  const task = options.task ?? (isCategorical(stats, options) ? 'classify' : inferTask(stats, labels, rows));
  if (task === 'regress') return fitRegression(stats, options);
  const classes = [...(options.classes ?? labels)];
  if (classes.length >= 2 && classes.length <= MOST_CLASSES) {
    const untrained = labels.filter((label) => !stats.tally.has(label));
    if (untrained.length > 0)
      options.note(
        `${plural(untrained.length, 'class', 'classes')} of ${quote(column)}, such as ${quote(String(untrained[0]))}, fell only among the held-out rows, and cannot be learnt.`,
      );
    const wide = stats.traits.wide || heldOut?.traits.wide;
    return { task: 'classify', column, classes, ...(wide && classes.every(isInt64) && { int64: true }) };
  }
  const count = classes.length > MOST_CLASSES ? `more than ${MOST_CLASSES}` : classes.length;
  throw new InputError(
    `The label column ${quote(column)} has ${count} distinct ${count === 1 ? 'value' : 'values'}, and a classifier needs 2 to ` +
      `${MOST_CLASSES}; name another column with ${setting('--label')}, or make it a regression.`,
  );
}

/** Numbered labels stand for a model's outputs even if some never occur: from 0 where that fits, or else from 1. */
export function classesForOutputs(classes: readonly Label[], outputs: number): Label[] {
  const fitsFrom = (first: number): boolean =>
    classes.every(
      (label) =>
        isWhole(label) &&
        String(Number(label)) === String(label) &&
        Number(label) >= first &&
        Number(label) < first + outputs,
    );
  const first = classes.length < outputs ? [0, 1].find(fitsFrom) : undefined;
  if (first === undefined) return [...classes];
  const numbers = Array.from({ length: outputs }, (_, index) => first + index);
  return typeof classes[0] === 'string' ? numbers.map(String) : numbers;
}
