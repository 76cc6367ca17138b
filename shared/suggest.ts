import { distance } from 'fastest-levenshtein';

/** The known name that `typed` may be a slip for. */
export function closest(typed: string, known: readonly string[]): string | undefined {
  const distances = known.map((name) => distance(typed.toLowerCase(), name.toLowerCase()));
  const least = distances.reduce((a, b) => Math.min(a, b), Infinity);
  return least <= Math.min(3, Math.floor(typed.length / 2)) ? known[distances.indexOf(least)] : undefined;
}
