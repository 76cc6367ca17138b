import { DateDay, TimestampMillisecond, type DataType } from 'apache-arrow';
import { quote, setting } from '../../base/errors.ts';
import type { DateOrder } from '../frame/read-options.ts';
import { isMissingDate, parseDate } from './date-text.ts';

/** A later kind holds the earlier ones. */
export const DATE_KINDS = ['date', 'timestamp', 'zoned'] as const;
export type DateKind = (typeof DATE_KINDS)[number];

export interface DateColumn {
  readonly kind: DateKind;
  /** Since 1970. */
  readonly milliseconds: readonly (number | undefined)[];
  /** As it was given, or as the cells show. */
  readonly order?: DateOrder;
  /** The first row that could have its day or its month first, if nothing has settled that. */
  readonly doubtful?: number;
  /** The first row that has them the other way round. */
  readonly contrary?: number;
}

/** Nothing unless each cell is a date or is missing. */
export function parseDates(cells: readonly string[], given?: DateOrder): DateColumn | undefined {
  const milliseconds: (number | undefined)[] = [];
  let kind: DateKind = 'date';
  let doubtful: number | undefined;
  let contrary: number | undefined;
  for (const [row, cell] of cells.entries()) {
    const date = parseDate(cell, given ?? 'dmy') ?? (isMissingDate(cell) ? null : undefined);
    if (date === undefined) return undefined;
    milliseconds.push(date?.milliseconds);
    if (date?.zoned) kind = 'zoned';
    else if (date?.hasTime && kind === 'date') kind = 'timestamp';
    if (!date?.order || date.order === given) continue;
    if (date.order === 'either') doubtful ??= given ? undefined : row;
    else if (given) contrary ??= row;
    else return parseDates(cells, date.order);
  }
  return { kind, milliseconds, order: given, doubtful, contrary };
}

export function typeOfDates(kind: DateKind): DataType {
  return kind === 'date' ? new DateDay() : new TimestampMillisecond(kind === 'zoned' ? 'UTC' : null);
}

export function doubtfulDate(cell: string): string {
  return `holds ${quote(cell)}, which may have its day or its month first; give ${setting('--date-order')} as dmy or mdy, or write dates as 2024-01-31`;
}
