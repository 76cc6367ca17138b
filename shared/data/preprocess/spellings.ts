// How a cell is matched with a category or a class. Nothing here looks at any other row.
import { isMissing, parseAmount } from '../frame/number-text.ts';
import { parseDate } from '../read/date-text.ts';
import type { Label } from './recipe.ts';

/** With the words that spreadsheets write in German, French, Spanish, Italian, Portuguese, Dutch and Russian. */
const TRUE = /^(true|t|yes|y|on|1(\.0+)?|wahr|vrai|verdadero|vero|verdadeiro|waar|истина)$/i;
const FALSE = /^(false|f|no|n|off|0(\.0+)?|falsch|faux|falso|onwaar|ложь)$/i;

export function truthOf(value: Label): boolean | undefined {
  const text = String(value);
  if (TRUE.test(text)) return true;
  return FALSE.test(text) ? false : undefined;
}

/** pandas writes whole numbers as 12.0 once their column has a missing value. */
const withoutZeros = (text: string): string => text.replace(/^(-?\d+)\.0+$/, '$1');

/** Whether the text is a number as JavaScript prints it, so that nothing is lost by reading it as one. */
export const isPlainNumber = (text: string): boolean => String(Number(text)) === withoutZeros(text);

function numberOf(value: Label): number | undefined {
  if (typeof value !== 'string') return Number(value);
  // Neighbours of this length are one and the same double.
  if (/^-?\d{16,}$/.test(value)) return undefined;
  const candidates = [
    parseAmount(value, '.'),
    parseAmount(value, ','),
    parseDate(value, 'dmy')?.milliseconds,
  ];
  return candidates.find((number) => number !== undefined && !Number.isNaN(number));
}

/** Finds a place by a key, unless several of the values share that key. */
function finderBy(
  values: readonly Label[],
  keyOf: (value: Label) => unknown,
): (value: Label) => number | undefined {
  const places = new Map<unknown, number | undefined>();
  values.forEach((value, place) => {
    const key = keyOf(value);
    if (key !== undefined) places.set(key, places.has(key) ? undefined : place);
  });
  return (value) => places.get(keyOf(value));
}

/** Finds a value's place in a list: by its exact text, or else by another spelling that can mean only one of them. */
export function placeFinder(values: readonly Label[]): (value: Label) => number | undefined {
  const exactly = finderBy(values, String);
  const loosely = finderBy(values, (value) => withoutZeros(String(value).trim().toLowerCase()));
  const byTruth = finderBy(values.every((value) => truthOf(value) !== undefined) ? values : [], truthOf);
  const byNumber = finderBy(values, numberOf);
  // Among codes, 1.1 is not 1.10. A cell that is stored as a number cannot say which it was.
  const allNumbers = values.every((value) => isPlainNumber(String(value)));
  return (value) =>
    exactly(value) ??
    loosely(value) ??
    byTruth(value) ??
    (allNumbers || typeof value === 'number' ? byNumber(value) : undefined);
}

/** Whether a value that matches no category stands for none. An unticked box is as good as an empty one. */
export function meansNothing(value: Label, categories: readonly Label[]): boolean {
  if (typeof value === 'string' && (isMissing(value) || value === 'NaT')) return true;
  return categories.length === 1 && truthOf(value) === false;
}

export const isWhole = (label: Label): boolean => /^-?\d+$/.test(String(label));

/** The order of a model's classes. Whole numbers go by their value, also where they are text, as folder names are. */
export function sortClasses(labels: readonly Label[]): Label[] {
  const sorted = labels.toSorted((a, b) => Number(a > b) - Number(a < b));
  return labels.every(isWhole) ? sorted.sort((a, b) => Number(BigInt(a) - BigInt(b))) : sorted;
}

/** Classes as they are typed on a command line: numbers, unless that would change any of them. */
export function parseClasses(texts: readonly string[]): Label[] {
  const isNumber = (text: string): boolean => isPlainNumber(text) && Math.abs(Number(text)) < 2 ** 53;
  return texts.every(isNumber) ? texts.map(Number) : [...texts];
}
