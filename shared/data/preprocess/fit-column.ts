// What one column of a table becomes, or why it is left out.
import { quote, setting } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';
import { sizeOf } from '../../base/tensor.ts';
import { ascending } from './cells.ts';
import type { ColumnStats } from './column-stats.ts';
import type { Moments } from './moments.ts';
import type { ColumnType, Feature } from './recipe.ts';
import { isMilliseconds, shownNumber } from './text-numbers.ts';

const MOST_CATEGORIES = 256;
/** With this many rows, a column that never repeats is an identifier: if it is text, or is named like one. */
const IDENTIFIER_ROWS = 20;
const IDENTIFIER_NAME =
  /(^|[\s_.-])(id|ID|Id)$|^(id|ID|Id)[\s_.-]|[a-z](Id|ID)$|^(index|row|_*index_level_\d+_*)$/;

export const isNamedLikeIdentifier = (name: string): boolean => IDENTIFIER_NAME.test(name);

export interface ColumnOptions {
  /** Whether to scale, encode and fill in. Otherwise the model gets the values as they are. */
  readonly prepare: boolean;
  /** Columns whose values are categories, even if they are numbers or dates. */
  readonly categorical?: readonly string[];
  /**
   * Fit by the rules that jobs with a checkpoint of version 1 began under. These know no row counters,
   * marks, ticks or placeholders, and give several labels no scale.
   */
  readonly firstRules?: boolean;
  /** Of the whole table, with the rows that are held out. */
  readonly tableRows?: number;
  readonly note: (text: string) => void;
}

export function scaled(column: string, size: number, moments: Moments): Extract<Feature, { kind: 'scaled' }> {
  return { kind: 'scaled', column, size, means: [...moments.means], scales: moments.spreads() };
}

export function isCategorical(
  { name, traits, kind }: ColumnStats,
  { categorical = [], firstRules }: Pick<ColumnOptions, 'categorical' | 'firstRules'>,
): boolean {
  return kind !== 'vector' && (categorical.includes(name) || (traits.categorical && !firstRules));
}

const valuesIn = ({ tally }: ColumnStats): number => tally.size - Number(tally.has(''));

/** One value and blanks, such as a tick or a 1. */
function isTick(stats: ColumnStats, { firstRules }: ColumnOptions): boolean {
  const { traits, moments, kind } = stats;
  if (firstRules || !traits.blanks || kind === 'vector') return false;
  return moments ? moments.counts[0] > 0 && moments.spreads()[0] === 0 : valuesIn(stats) === 1;
}

export function numbersRows(stats: ColumnStats, options: ColumnOptions): boolean {
  const plain = stats.kind === 'number' && !stats.traits.dates && !isCategorical(stats, options);
  return !options.firstRules && plain && stats.rowNumbers.holds(options.tableRows);
}

export function reasonToLeaveOut(stats: ColumnStats, options: ColumnOptions): string | undefined {
  const { name, tally, moments } = stats;
  const constant = moments ? moments.spreads().every((spread) => spread === 0) : tally.size < 2;
  if (constant && !(stats.storedAsBytes && stats.kind === 'vector') && !isTick(stats, options))
    return 'is the same in every row, so it is left out';
  if (options.categorical?.includes(name)) return undefined;
  const unique = tally.size >= IDENTIFIER_ROWS && stats.neverRepeats;
  const whole = [...tally.keys()].every(Number.isInteger);
  if (unique && (!moments || (whole && isNamedLikeIdentifier(name))))
    return 'never repeats a value, so it is left out as an identifier';
  return numbersRows(stats, options)
    ? `only numbers the rows, so it is left out; ${setting('--features')} can name it`
    : undefined;
}

function typeOf(
  { traits, extremes, moments, kind }: ColumnStats,
  { firstRules }: ColumnOptions,
): { type?: ColumnType } {
  if (firstRules || kind === 'vector' || !moments) return {};
  if (traits.dates) return { type: 'date' };
  if (extremes.at(0)?.binary) return { type: 'boolean' };
  // These may be dates that were written as numbers.
  return Math.abs(moments.means[0]) > 1 && isMilliseconds(moments.means[0]) ? {} : { type: 'number' };
}

function fitNumbers(stats: ColumnStats, moments: Moments, options: ColumnOptions): Feature {
  const feature = { ...scaled(stats.name, moments.size, moments), ...typeOf(stats, options) };
  const found = stats.extremes.flatMap((extremes, at) => {
    const placeholders = options.firstRules ? undefined : extremes.placeholders();
    return placeholders ? [{ ...placeholders, at }] : [];
  });
  if (found.length === 0) return feature;
  for (const { at, mean, spread } of found) {
    feature.means[at] = mean;
    feature.scales[at] = spread;
  }
  const values = new Set(
    found.flatMap((each) => each.values.map((value) => shownNumber(value, feature.type))),
  );
  const cells = found.reduce((total, { rows }) => total + rows, 0);
  options.note(
    `The column ${quote(stats.name)} holds ${[...values].slice(0, 6).join(' and ')} in ${plural(cells, 'cell')}, far from all its other values. That is taken for a placeholder, and counts as missing.`,
  );
  return { ...feature, bounds: found.map(({ at, low, high }) => ({ at, low, high })) };
}

function fitCategories({ name: column, tally }: ColumnStats, { firstRules, note }: ColumnOptions): Feature {
  const counts = [...tally]
    .filter(([value]) => firstRules || value !== '')
    .sort(([a, many], [b, more]) => more - many || ascending(a, b));
  if (counts.length > MOST_CATEGORIES)
    note(
      `The column ${quote(column)} has more than ${MOST_CATEGORIES} values, of which the commonest are used.`,
    );
  const values = counts.slice(0, MOST_CATEGORIES).map(([value]) => String(value));
  return { kind: 'category', column, values: values.sort() };
}

export function fitColumn(stats: ColumnStats, options: ColumnOptions): Feature {
  const { name: column, moments } = stats;
  const size = sizeOf(stats.shape);
  if (!options.prepare) return { kind: 'raw', column, size, ...typeOf(stats, options) };
  if (stats.kind === 'vector' && stats.storedAsBytes && size > 1)
    return { kind: 'scaled', column, size, means: [0], scales: [255] };
  if (!moments || isCategorical(stats, options)) return fitCategories(stats, options);
  if (!isTick(stats, options)) return fitNumbers(stats, moments, options);
  return { kind: 'category', column, values: [String(Number(moments.means[0].toPrecision(13)))] };
}
