/** The one check of every public options object. Each has a table beside its interface. */
import { InputError, quote } from './errors.ts';
import { closest } from './suggest.ts';

/** What one option, or one argument, may be. */
export interface Option {
  /** Ends the sentence "…; give". */
  readonly wanted: string;
  /** It may also throw an `InputError` with a better remedy. */
  readonly accepts: (value: unknown) => boolean;
  /** For a value that is an options object itself. */
  readonly nested?: Readonly<Record<string, Option>>;
  readonly required?: boolean;
  /** Messages do not offer it. */
  readonly unlisted?: boolean;
}

/** The compiler refuses a table that lacks a name of `Options`, or has another. */
export type OptionTable<Options> = Readonly<Record<keyof Options & string, Option>>;

export type Warn = (text: string) => void;

export const warnOnConsole: Warn = (text) => console.warn(`gradmesh: ${text}`);

export const option = (wanted: string, accepts: Option['accepts']): Option => ({ wanted, accepts });

export const numberThat = (wanted: string, holds: (value: number) => boolean): Option =>
  option(wanted, (value) => typeof value === 'number' && holds(value));

export const whole = (least = 1): Option =>
  numberThat(`a whole number of at least ${least}`, (value) => Number.isSafeInteger(value) && value >= least);

export const oneOf = (choices: readonly unknown[]): Option =>
  option(`one of ${choices.join(', ')}`, (value) => choices.includes(value));

export const instanceOf = (kind: { readonly prototype: object }, wanted: string): Option =>
  option(wanted, (value) => Object.prototype.isPrototypeOf.call(kind.prototype, value as object));

export const listOf = (item: Option, length?: number): Option =>
  option(
    `a list${length === undefined ? '' : ` of ${length}`} in which each is ${item.wanted}`,
    (value) =>
      Array.isArray(value) &&
      value.length === (length ?? value.length) &&
      value.every((each) => item.accepts(each)),
  );

export const either = (...choices: readonly Option[]): Option =>
  option(choices.map(({ wanted }) => wanted).join(', or '), (value) =>
    choices.some(({ accepts }) => accepts(value)),
  );

/** For a value that has a function of its own to refuse it. */
export const checkedBy = (wanted: string, check: (value: never) => unknown): Option =>
  option(wanted, (value) => {
    check(value as never);
    return true;
  });

export const required = (given: Option): Option => ({ ...given, required: true });
export const unlisted = (given: Option): Option => ({ ...given, unlisted: true });

export const FINITE = numberThat('a number', Number.isFinite);
export const POSITIVE = numberThat('a number above 0', (value) => value > 0);
export const AMOUNT = numberThat('a number of at least 0', (value) => value >= 0 && value < Infinity);
export const PROBABILITY = numberThat('a number from 0 to 1', (value) => value >= 0 && value <= 1);
export const BELOW_ONE = numberThat('a number from 0 to below 1', (value) => value >= 0 && value < 1);
/** 0 and 1 say what they mean. Text does not: `'false'` would count as true. */
export const BOOLEAN = option('true or false', (value) => [true, false, 0, 1].includes(value as boolean));
export const TEXT = option('text', (value) => typeof value === 'string');
export const NAMES = option('a name, or a list of names', (value) => [value].flat().every(TEXT.accepts));
export const FUNCTION = option('a function', (value) => typeof value === 'function');
export const OBJECT = option(
  'an object',
  (value) => typeof value === 'object' && value !== null && !Array.isArray(value),
);
export const SIGNAL = option(
  "an AbortController's signal",
  (value) => OBJECT.accepts(value) && 'aborted' in (value as object),
);

export const nested = <Options>(table: OptionTable<Options>): Option => ({
  ...OBJECT,
  wanted: `an object with ${Object.keys(table).join(', ')}`,
  nested: table,
});

/** A value as a message shows it. */
function shown(value: unknown, inList = false): string {
  if (typeof value === 'string') return quote(value);
  if (typeof value === 'function') return 'a function';
  if (value instanceof Promise) return 'a promise';
  if (typeof value !== 'object' || value === null) return String(value);
  if (!Array.isArray(value)) return 'an object';
  if (inList) return 'a list';
  const first = value.slice(0, 8).map((each) => shown(each, true));
  return `[${first.join(', ')}${value.length > first.length ? ', …' : ''}]`;
}

/** Checks one argument, and gives it back. */
export function requireValue<Value>(name: string, value: Value, { wanted, accepts }: Option): Value {
  if (accepts(value)) return value;
  throw new InputError(`${name} got ${shown(value)}; give ${wanted}.`);
}

function remedyFor(stray: string, table: Readonly<Record<string, Option>>): string {
  const known = Object.keys(table).filter((name) => !table[name].unlisted);
  const near = closest(stray, known);
  return near ? `did you mean ${near}?` : `it has ${known.join(', ')}.`;
}

/**
 * An impossible value is an error, and `undefined` or `null` counts as not given. An unknown name is an
 * error too, unless there is a `warn`: that is for calls whose unknown names programs may have come to
 * rely on being ignored. Those inside a nested object always were, so they are warned of.
 */
export function checkOptions(
  options: unknown,
  table: Readonly<Record<string, Option>>,
  owner: string,
  warn?: Warn,
): void {
  if (!OBJECT.accepts(options))
    throw new InputError(`${owner} got ${shown(options)} as its options; give an object.`);
  const given = options as Readonly<Record<string, unknown>>;
  for (const stray of Object.keys(given).filter((name) => !Object.hasOwn(table, name))) {
    const problem = `${quote(stray)} is not an option of ${owner}`;
    if (!warn) throw new InputError(`${problem}; ${remedyFor(stray, table)}`);
    warn(`${problem}, and is ignored; ${remedyFor(stray, table)}`);
  }
  for (const [name, wanted] of Object.entries(table)) {
    const value = given[name];
    if (value === undefined || value === null) {
      if (wanted.required) throw new InputError(`${owner} has no ${name}; give ${wanted.wanted}.`);
      continue;
    }
    requireValue(name, value, wanted);
    if (wanted.nested) checkOptions(value, wanted.nested, name, warn ?? warnOnConsole);
  }
}

/** Where an options object wants its warnings: its own `onNotice`, or else the console. */
export function warningsOf(options: unknown): Warn {
  const onNotice: unknown = Reflect.get(Object(options) as object, 'onNotice');
  return typeof onNotice === 'function' ? (onNotice as Warn) : warnOnConsole;
}

export function requireWhole(name: string, value: number, least = 1): number {
  return requireValue(name, value, whole(least));
}

export function requireOneOf<Choice extends string>(
  name: string,
  value: Choice,
  choices: readonly Choice[],
): Choice {
  return requireValue(name, value, oneOf(choices));
}
