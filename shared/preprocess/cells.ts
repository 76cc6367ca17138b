import { quote } from '../errors.ts';
import type { Column } from '../frame/column.ts';
import { cellError } from '../frame/frame.ts';
import { isMissing, parseNumber } from '../frame/number-text.ts';
import { sizeOf } from '../program/tensor.ts';
import type { Label } from './recipe.ts';

/** A column's numbers, `size` for each row. */
export interface Numbers {
  readonly size: number;
  readonly values: Float64Array | Float32Array | Uint8Array;
}

function numberIn(cell: string): number {
  const withPoint = parseNumber(cell, '.');
  return Number.isNaN(withPoint) ? parseNumber(cell, ',') : withPoint;
}

/** A stray word does not make a column of numbers a category: it is a mistake to be shown. */
export function holdsNumbers(column: Column): boolean {
  if (column.kind !== 'text') return true;
  const cells = column.values.filter((cell): cell is string => typeof cell === 'string' && !isMissing(cell));
  const numbers = cells.filter((cell) => !Number.isNaN(numberIn(cell)));
  const words = cells.length - numbers.length;
  return words > 0 && numbers.length >= 4 * words && new Set(numbers).size > Math.min(10, numbers.length / 2);
}

export function numbersOf(column: Column): Numbers {
  const fail = (row: number, problem: string): never => {
    throw cellError(column.source, column.name, row, `${problem}; fix or clear that cell`);
  };
  const size = column.kind === 'vector' ? sizeOf(column.shape) : 1;
  const values =
    column.kind === 'text'
      ? Float64Array.from(column.values, (cell, row) => {
          if (typeof cell !== 'string' || isMissing(cell))
            return typeof cell === 'boolean' ? Number(cell) : NaN;
          const value = parseNumber(cell, '.');
          if (!Number.isNaN(value)) return value;
          const culprit = column.values.findIndex(
            (other) => typeof other === 'string' && !isMissing(other) && Number.isNaN(numberIn(other)),
          );
          const at = culprit < 0 ? row : culprit;
          return fail(at, `holds ${quote(String(column.values[at]))}, which is not a number`);
        })
      : column.values;
  const huge = values instanceof Uint8Array ? -1 : values.findIndex((value) => Math.abs(value) > 3e38);
  if (huge >= 0) fail(Math.floor(huge / size), `holds ${values[huge]}, which is too large to compute with`);
  return { size, values };
}

/** A row's value as a label or a category; null if it is missing. */
export function labelAt(column: Column, row: number): Label | null {
  if (column.kind === 'vector')
    throw cellError(column.source, column.name, row, 'is a list, where a single value is needed');
  const value = column.values[row];
  if (typeof value === 'string') return value.normalize('NFC');
  return Number.isNaN(value) ? null : value;
}
