/** Rows of CSV as lists of text, for the few rows at the top and the bottom that may not be data. */
import { quote } from '../../base/errors.ts';
import { isAmount, isMissing } from '../frame/number-text.ts';
import { parseDate } from './date-text.ts';

export type Fields = readonly string[];

export const filled = (row: Fields): string[] => row.filter((cell) => cell.trim() !== '');

export const csvField = (text: string): string => (text === '' ? '' : `"${text.replaceAll('"', '""')}"`);

/** A number, a date or a boolean, which a name, a unit or a note is not. */
export function isValue(cell: string): boolean {
  return isAmount(cell) || /^(true|false)$/i.test(cell) || parseDate(cell, 'dmy') !== undefined;
}

export const isWord = (cell: string): boolean => !isMissing(cell) && !isValue(cell);

/** The cells of one column that are not missing. */
export const cellsAt = (rows: readonly Fields[], place: number): string[] =>
  rows.map((row) => row.at(place) ?? '').filter((cell) => !isMissing(cell));

/** Whether a column holds values, but for a typo or two. */
export function holdsValues(rows: readonly Fields[], place: number): boolean {
  const cells = cellsAt(rows, place);
  return cells.length > 0 && cells.filter(isValue).length >= 0.75 * cells.length;
}

/** A row in quotes, as a notice shows it. */
export const shownRow = (row: Fields): string => quote(filled(row).join(', '));
