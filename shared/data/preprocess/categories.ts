import type { Column } from '../frame/column.ts';
import { cellTextReader } from './cells.ts';
import type { Label } from './recipe.ts';
import { meansNothing, placeFinder } from './spellings.ts';

export const MISSING = -1;
export const UNSEEN = -2;

export interface Matches {
  /** Each row's place among the known values, or `MISSING`, or `UNSEEN`. */
  readonly places: Int32Array;
  readonly textAt: (row: number) => string;
}

const finders = new WeakMap<readonly Label[], ReturnType<typeof placeFinder>>();

/** Matches a column's cells with a model's categories or classes. */
export function matchCells(column: Column, known: readonly Label[]): Matches {
  const read = cellTextReader(column);
  const placeOf = finders.get(known) ?? placeFinder(known);
  finders.set(known, placeOf);
  const found = new Map<Label | null, number>([[null, MISSING]]);
  const places = new Int32Array(column.rowCount).map((_, row) => {
    const value = read(row);
    let place = found.get(value);
    if (place === undefined && value !== null) {
      place = placeOf(value) ?? (meansNothing(value, known) ? MISSING : UNSEEN);
      found.set(value, place);
    }
    return place ?? MISSING;
  });
  return { places, textAt: (row) => String(read(row)) };
}

export const countOf = ({ places }: Matches, place: number): number =>
  places.reduce((count, each) => count + Number(each === place), 0);
