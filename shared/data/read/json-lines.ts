import { DataType, Utf8 } from 'apache-arrow';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { LIMITS } from '../../base/limits.ts';
import { columnOf, inferType } from '../frame/build.ts';
import type { Chunk, NamedData, Place } from '../frame/chunk.ts';
import { isMissing } from '../frame/number-text.ts';
import type { DateOrder, ReadOptions } from '../frame/read-options.ts';
import { sameType } from '../frame/types.ts';
import { recentBlocks, type Written } from '../frame/written.ts';
import { DATE_KINDS, parseDates, typeOfDates, type DateKind } from './date-columns.ts';
import { membersOf, plainText } from './json-members.ts';
import { textOf, type LineBlock } from './text-lines.ts';
import type { TextParser } from './text-source.ts';

/** Strings, so that they are passed over, and what `JSON.parse` would round or refuse. */
const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?Infinity|NaN|-?\d[\d.eE+-]*/g;
const SPECIAL = '\0';

/** Python writes NaN and Infinity, and integers of any length. */
function parseExactly(line: string): unknown {
  const marked = line.replace(TOKENS, (token) =>
    /^(-?\d{16,19}|-?Infinity|NaN)$/.test(token)
      ? JSON.stringify({ [SPECIAL]: token })
      : /^-?\d{20,}$/.test(token)
        ? `"${token}"`
        : token,
  );
  return JSON.parse(marked, (_, value: unknown) => {
    const token = (value as Partial<Record<string, string>> | null)?.[SPECIAL];
    return token === undefined
      ? value
      : token === 'NaN'
        ? null
        : token.endsWith('y')
          ? Number(token)
          : BigInt(token);
  });
}

function parseRow(line: string, number: number, source: string): object {
  const fail = (problem: string): InputError =>
    new InputError(`In ${quote(source)}, line ${number} ${problem}.`);
  if (line.includes('['.repeat(LIMITS.nesting + 1)))
    throw fail(`is nested more than ${LIMITS.nesting} deep; flatten it`);
  let row: unknown;
  try {
    row = /(?<![.\d])\d{16}|NaN|Infinity/.test(line) ? parseExactly(line) : JSON.parse(line);
  } catch (error) {
    throw fail(`is not JSON (${causeOf(error)}); write one whole object on each line`);
  }
  if (typeof row !== 'object' || row === null || Array.isArray(row))
    throw fail('is not an object; write one object on each line');
  return row;
}

type Members = readonly ReadonlyMap<string, string>[];

const linesOf = (block: LineBlock): string[] => textOf(block).split('\n').slice(0, -1);
const isFilled = (line: string): boolean => line.trim() !== '';
const membersIn = (block: LineBlock) => (): Members => linesOf(block).filter(isFilled).map(membersOf);
const isScalar = (value: unknown): boolean => typeof value !== 'object' || value === null;
const isMissingWord = (value: unknown): boolean => typeof value === 'string' && isMissing(value);
const isNumberOrBoolean = (value: unknown): boolean => ['number', 'bigint', 'boolean'].includes(typeof value);

function writtenOf(members: () => Members, name: string, notation: Written['notation']): Written {
  const jsonAt = (row: number): string => members()[row].get(name) ?? 'null';
  return { notation, jsonAt, textAt: (row) => plainText(jsonAt(row)), wasText: () => true };
}

export class JsonLinesParser implements TextParser {
  revision = 0;
  private readonly types = new Map<string, DataType | undefined>();
  /** What each column of strings has shown itself to be. */
  private readonly strings = new Map<string, DateKind | 'text'>();
  /** Columns that mix strings, numbers and booleans. */
  private readonly mixed = new Set<string>();
  private readonly notation: { readonly decimal: ReadOptions['decimal']; dateOrder?: DateOrder };
  private readonly recent = recentBlocks<Members>();

  constructor(private readonly options: ReadOptions) {
    this.notation = { decimal: options.decimal ?? '.', dateOrder: options.dateOrder };
  }

  finish(): void {
    return undefined;
  }

  async *parse({ name: source }: InputFile, blocks: AsyncIterable<LineBlock>): AsyncIterable<Chunk> {
    let firstRow = 0;
    let line = 0;
    for await (const block of blocks) {
      const rows: object[] = [];
      for (const text of linesOf(block)) {
        line++;
        if (!isFilled(text)) continue;
        const row = parseRow(text, line, source);
        this.learnNames(row, text);
        rows.push(row);
      }
      if (this.types.size > LIMITS.columns)
        throw new InputError(`${quote(source)} has more than ${LIMITS.columns} columns; check its keys.`);
      const place = { source, firstRow };
      const members = this.recent(membersIn(block));
      const columns = [...this.types.keys()].map((name) => {
        const values = rows.map((row): unknown => (Object.hasOwn(row, name) ? Reflect.get(row, name) : null));
        const written = writtenOf(members, name, this.notation);
        return { ...this.column(place, name, values, written), written };
      });
      yield { ...place, rowCount: rows.length, columns };
      firstRow += rows.length;
    }
  }

  /** In the order of the file. JavaScript moves keys that are whole numbers to the front. */
  private learnNames(row: object, text: string): void {
    for (const key in row) {
      if (this.types.has(key)) continue;
      for (const name of membersOf(text).keys()) if (!this.types.has(name)) this.types.set(name, undefined);
    }
  }

  private column(place: Place, name: string, values: readonly unknown[], written: Written): NamedData {
    if (!this.mixed.has(name)) {
      try {
        return this.typed(place, name, values);
      } catch (error) {
        if (!this.options.forModel || !values.every(isScalar)) throw error;
        this.mixed.add(name);
        this.revision++;
      }
    }
    const texts = values.map((value, row) => (value === null ? null : written.textAt(row)));
    return columnOf(place, name, texts, new Utf8());
  }

  /** As in CSV, a word such as "NA" is a missing value among numbers or booleans. */
  private withoutMissingWords(name: string, values: readonly unknown[]): readonly unknown[] {
    const known = this.types.get(name);
    const holdsValues = DataType.isInt(known) || DataType.isFloat(known) || DataType.isBool(known);
    if (this.strings.has(name) || !(holdsValues || values.some(isNumberOrBoolean))) return values;
    // Since `strings` lacks the column, earlier blocks had nothing but such words.
    if (DataType.isUtf8(known)) this.types.set(name, undefined);
    return values.map((value) => (isMissingWord(value) ? null : value));
  }

  private typed(place: Place, name: string, given: readonly unknown[]): NamedData {
    const values = this.withoutMissingWords(name, given);
    const known = this.types.get(name);
    const type = inferType(place, name, values, !this.options.fractional, known);
    if (!known || !sameType(known, type)) this.revision++;
    this.types.set(name, type);
    const dates = DataType.isUtf8(type) && this.dates(place, name, values as (string | null)[]);
    return dates || columnOf(place, name, values, type);
  }

  /** JSON has no dates, so they come as strings. Those that could be read in two ways stay strings. */
  private dates(place: Place, name: string, values: readonly (string | null)[]): NamedData | undefined {
    const known = this.strings.get(name);
    if (known === 'text') return undefined;
    const cells = values.map((value) => value ?? '');
    if (!known && cells.every(isMissing)) return undefined;
    const dates = parseDates(cells, this.notation.dateOrder);
    const clear = dates && dates.doubtful === undefined && dates.contrary === undefined;
    const kind = clear ? DATE_KINDS.findLast((each) => each === known || each === dates.kind) : undefined;
    if ((kind ?? 'text') !== known) this.revision++;
    this.strings.set(name, kind ?? 'text');
    if (!dates || !kind) return undefined;
    this.notation.dateOrder = dates.order;
    return columnOf(place, name, dates.milliseconds, typeOfDates(kind));
  }
}
