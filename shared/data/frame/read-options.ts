import { InputError, quote, setting } from '../../base/errors.ts';
import {
  BOOLEAN,
  either,
  FUNCTION,
  oneOf,
  option,
  TEXT,
  unlisted,
  warnOnConsole,
  whole,
  type OptionTable,
} from '../../base/options.ts';

export const DATE_ORDERS = ['dmy', 'mdy'] as const;
export const DECIMAL_MARKS = ['.', ','] as const;

/** Settles what a text file leaves open. None is needed for a file that is not ambiguous. */
export interface ReadOptions {
  /** A label that `TextDecoder` knows, such as `windows-1250`. By default it is detected. */
  readonly encoding?: string;
  /** The decimal mark. By default it is detected, and a file that could mean either is refused. */
  readonly decimal?: (typeof DECIMAL_MARKS)[number];
  /**
   * Whether 01/02/2024 has its day or its month first. By default it is detected, and a column that could
   * mean either is refused.
   */
  readonly dateOrder?: (typeof DATE_ORDERS)[number];
  /** Whether the first row names the columns, as it does by default. Otherwise they are `_c0`, `_c1` and so on. */
  readonly header?: boolean;
  /** The one character between the fields of a CSV row. By default it is detected. */
  readonly sep?: string;
  /** Another name for `sep`, as in Spark and pandas. */
  readonly delimiter?: string;
  /** A CSV cell with exactly this text is missing, besides the usual ones such as `NA`. None by default. */
  readonly nullValue?: string;
  /** Whether CSV columns become numbers, booleans and dates, as they do by default. Otherwise all are text. */
  readonly inferSchema?: boolean;
  /** A workbook's sheet, by its name or by its number from 1. The first visible one by default. */
  readonly sheet?: string | number;
  /** Whether a CSV row whose cells are all empty is a row of missing values. By default it is skipped, with a notice. */
  readonly keepBlankRows?: boolean;
  /**
   * Reads as the jobs of a checkpoint of version 1 did: units and totals are rows, a legacy encoding is
   * Windows-1252, and the innermost folder is the class. Off by default; a resumed job turns it on
   * by itself for a frame that comes straight from `DataFrame.read`.
   */
  readonly firstRules?: boolean;
  /** @internal A model will read its columns by its own schema, so what is ambiguous or mixed stays text. */
  readonly forModel?: boolean;
  /** @internal Whole numbers are read as floats. */
  readonly fractional?: boolean;
  /** Hears of anything that had to be assumed. By default it goes to `console.warn`. */
  readonly onNotice?: (text: string) => void;
}

export const READ_OPTIONS: OptionTable<ReadOptions> = {
  encoding: TEXT,
  decimal: { ...oneOf(DECIMAL_MARKS), wanted: '"." or ","' },
  dateOrder: oneOf(DATE_ORDERS),
  header: option(BOOLEAN.wanted, (value) => HEADERS.has(value)),
  sep: TEXT,
  delimiter: TEXT,
  nullValue: TEXT,
  // Spark's users write it as text.
  inferSchema: option(BOOLEAN.wanted, (value) => value === 'true' || typeof value === 'boolean'),
  sheet: either(TEXT, whole()),
  keepBlankRows: BOOLEAN,
  firstRules: unlisted(BOOLEAN),
  forModel: unlisted(BOOLEAN),
  fractional: unlisted(BOOLEAN),
  onNotice: FUNCTION,
};

/** Spark also takes the words, and pandas says 0 for a header and None for none. */
const HEADERS = new Map<unknown, boolean>([
  ...[undefined, true, 'true', 0, 'infer'].map((value) => [value, true] as const),
  ...[false, 'false', null].map((value) => [value, false] as const),
]);

export const hasHeader = ({ header }: ReadOptions): boolean => HEADERS.get(header) ?? true;

/** The character that `sep` or `delimiter` gives. A shell makes a tab hard to type, so `\t` is one too. */
export function delimiterIn({ sep, delimiter }: ReadOptions): string | undefined {
  const [given, other] = [sep, delimiter].flatMap((text) => (text === '\\t' ? '\t' : (text ?? []))) as (
    string | undefined
  )[];
  if (other !== undefined && other !== given)
    throw new InputError('sep and delimiter differ; give one of them.');
  // eslint-disable-next-line no-control-regex -- Hive separates with Ctrl-A.
  if (given === undefined || /^(?![\n\r"\d.-])[\x01-~]$/.test(given)) return given;
  throw new InputError(
    `${setting('--sep')} is ${quote(given)}; give one character, such as ; or \\t, that is no quote and no part of a number.`,
  );
}

export function noticeTo({ onNotice }: Pick<ReadOptions, 'onNotice'>): (text: string) => void {
  return onNotice ?? warnOnConsole;
}

export type DateOrder = NonNullable<ReadOptions['dateOrder']>;
