// Reads text as the numbers or dates that a model's column held in training, one cell at a time.
import { quote, setting } from '../../base/errors.ts';
import { isMissing, parseAmount } from '../frame/number-text.ts';
import type { Notation } from '../frame/written.ts';
import { doubtfulDate } from '../read/date-columns.ts';
import { isMissingDate, parseDate } from '../read/date-text.ts';
import type { ColumnType } from './recipe.ts';
import { truthOf } from './spellings.ts';

/** What a model knows of a column. Models of format versions 1 and 2 know neither. */
export interface ColumnSchema {
  readonly type?: ColumnType | null;
  readonly notation?: Notation;
}

/** What the file shows holds. The training file settles the rest, and its decimal mark only for a file like it. */
export function notationFor(file: Notation = {}, training: Notation = {}): Notation {
  const alike = file.delimiter !== undefined && file.delimiter === training.delimiter;
  return {
    delimiter: file.delimiter,
    decimal: file.decimal ?? (alike ? training.decimal : undefined),
    dateOrder: file.dateOrder ?? training.dateOrder,
  };
}

/** pandas writes dates to JSON as milliseconds. Days, seconds and nanoseconds would be far-off dates. */
export function isMilliseconds(value: number): boolean {
  const size = Math.abs(value);
  return size < 2.6e14 && (size > 1e10 || value % 86_400_000 === 0);
}

function amountIn(cell: string, { decimal, delimiter }: Notation): number | string {
  if (decimal) return parseAmount(cell, decimal);
  const byPoint = parseAmount(cell, '.');
  if (delimiter === undefined) return byPoint;
  const byComma = parseAmount(cell, ',');
  if (Number.isNaN(byPoint)) return byComma;
  if (delimiter !== ';' || Number.isNaN(byComma) || byComma === byPoint) return byPoint;
  return `holds ${quote(cell)}, which may have decimals or thousands; give its decimal mark with ${setting('--decimal')}`;
}

function dateIn(cell: string, { dateOrder }: Notation): number | string {
  const date = parseDate(cell, dateOrder ?? 'dmy');
  if (!date) return NaN;
  if (date.order === 'either') return dateOrder ? date.milliseconds : doubtfulDate(cell);
  if (!date.order || !dateOrder || date.order === dateOrder) return date.milliseconds;
  return `holds ${quote(cell)}, where other dates have the ${dateOrder === 'dmy' ? 'day' : 'month'} first; write all dates one way, or give ${setting('--date-order')}`;
}

/** The cell's number, NaN if it is missing, or else what is wrong with it. */
export function numberIn(cell: string, type: ColumnSchema['type'], notation: Notation): number | string {
  if (isMissing(cell)) return NaN;
  if (type === 'date' || !type) {
    if (isMissingDate(cell)) return NaN;
    const date = dateIn(cell, notation);
    if (!Number.isNaN(date)) return date;
  }
  const amount = amountIn(cell, notation);
  if (type === 'date')
    return typeof amount === 'number' && isMilliseconds(amount)
      ? amount
      : `holds ${quote(cell)}, which is not a date; write it as 2024-01-31, or clear that cell`;
  if (!Number.isNaN(amount)) return amount;
  const truth = type === 'boolean' || /^(true|false)$/i.test(cell) ? truthOf(cell) : undefined;
  return truth === undefined
    ? `holds ${quote(cell)}, which is not a number; fix or clear that cell`
    : Number(truth);
}

export function shownNumber(value: number, type: ColumnSchema['type']): string {
  return type === 'date' ? new Date(value).toISOString().replace('T00:00:00.000Z', '') : String(value);
}
