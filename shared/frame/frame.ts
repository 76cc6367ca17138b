import type { Table } from 'apache-arrow';
import { InputError, quote } from '../errors.ts';

/** A table, and the name of its file for messages. */
export interface DataFrame {
  readonly source: string;
  readonly table: Table;
}

export function columnNames({ table }: DataFrame): string[] {
  return table.schema.fields.map((field) => field.name);
}

const loose = (name: string): string =>
  name
    .normalize('NFC')
    .toLowerCase()
    .replace(/[\s_-]+/g, '');

/** The frame's own spelling of a column name. Letter case and spaces may differ. */
export function findColumn(frame: DataFrame, wanted: string): string | undefined {
  const names = columnNames(frame);
  const similar = names.filter((name) => loose(name) === loose(wanted));
  return names.includes(wanted) ? wanted : similar.length === 1 ? similar[0] : undefined;
}

export function requireColumn(frame: DataFrame, wanted: string, remedy: string): string {
  const found = findColumn(frame, wanted);
  if (found !== undefined) return found;
  const names = columnNames(frame);
  const list = `${names.slice(0, 12).map(quote).join(', ')}${names.length > 12 ? ` and ${names.length - 12} more` : ''}`;
  throw new InputError(`${quote(frame.source)} has no column ${quote(wanted)}, only ${list}; ${remedy}.`);
}

/** Rows count from 1, and the header is not one of them. */
export function cellError(source: string, column: string, row: number, problem: string): InputError {
  return new InputError(`In ${quote(source)}, row ${row + 1} of the column ${quote(column)} ${problem}.`);
}
