import { distance } from 'fastest-levenshtein';
import { quote } from './errors.ts';

/** The known name that `typed` may be a slip for. */
export function closest(typed: string, known: readonly string[]): string | undefined {
  const distances = known.map((name) => distance(typed.toLowerCase(), name.toLowerCase()));
  const least = distances.reduce((a, b) => Math.min(a, b), Infinity);
  return least <= Math.min(3, Math.floor(typed.length / 2)) ? known[distances.indexOf(least)] : undefined;
}

/** The remedy for a name that is not known. */
export function suggestion(typed: string, known: readonly string[]): string {
  const near = closest(typed, known);
  return near === undefined
    ? `the last ones are ${known.slice(-8).map(quote).join(', ')}`
    : `try ${quote(near)}`;
}
