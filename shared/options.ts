import { InputError, quote } from './errors.ts';
import { closest } from './suggest.ts';

/** JavaScript would pass over a mistyped option in silence. */
export function requireKnown(options: object, known: readonly string[], owner: string): void {
  const stray = Object.keys(options).find((name) => !known.includes(name));
  if (stray === undefined) return;
  const near = closest(stray, known);
  throw new InputError(
    `${quote(stray)} is not an option of ${owner}; ${near ? `did you mean ${near}?` : `it has ${known.join(', ')}.`}`,
  );
}

export function requireWhole(name: string, value: number, least = 1): number {
  if (Number.isSafeInteger(value) && value >= least) return value;
  throw new InputError(`${name} got ${value}; give a whole number of at least ${least}.`);
}

export function requireOneOf<Choice extends string>(
  name: string,
  value: Choice,
  choices: readonly Choice[],
): Choice {
  if (choices.includes(value)) return value;
  // A caller in JavaScript may give anything.
  const given: unknown = value;
  throw new InputError(`${name} got ${quote(String(given))}; give one of ${choices.join(', ')}.`);
}
