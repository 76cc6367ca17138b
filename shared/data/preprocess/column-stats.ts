import * as z from 'zod/mini';
import { InputError, quote } from '../../base/errors.ts';
import type { Shape } from '../../base/tensor.ts';
import { rowReader, type Column, type Numbers } from '../frame/column.ts';
import { isAmount, isMissing } from '../frame/number-text.ts';
import type { DateOrder } from '../frame/read-options.ts';
import { isDeep, momentsOf } from '../image/depth.ts';
import { parseDates } from '../read/date-columns.ts';
import { failAt, labelReader, numbersOf } from './cells.ts';
import { Extremes } from './extremes.ts';
import { Moments } from './moments.ts';
import { labelSchema, type Label } from './recipe.ts';
import { RowNumbers } from './row-numbers.ts';
import type { ColumnSchema } from './text-numbers.ts';

const MOST_DISTINCT = 100_000;
/** Longer vectors are pixels or embeddings, which have no placeholders. */
const MOST_SEARCHED = 256;
/** With more distinct values than this, text that looks like numbers is no list of codes. */
const MOST_CODES = 10;

const traitsSchema = z.object({
  /** The file marks the column as categories, or as pandas's index. */
  categorical: z.boolean(),
  index: z.boolean(),
  dates: z.boolean(),
  /** It has integers beyond 2^53. They count as text, as they do in a CSV file. */
  wide: z.boolean(),
  /** Some row has no value. */
  blanks: z.boolean(),
});
const storedSchema = z.object({
  kind: z.enum(['number', 'vector', 'text', 'image']),
  shape: z.array(z.int()),
  moments: z.optional(z.array(z.array(z.number()))),
  bytes: z.boolean(),
  storedAsBytes: z.boolean(),
  tally: z.array(z.tuple([labelSchema, z.number()])),
  /** A worker of the first release sends none of these. */
  traits: z.optional(traitsSchema),
  extremes: z.optional(z.array(z.array(z.array(z.number())))),
  rowNumbers: z.optional(z.array(z.number())),
});

/** What one column holds, gathered chunk by chunk. */
export class ColumnStats {
  kind: Column['kind'] = 'number';
  /** Of pictures: the first one's height and width, and 3 if any has colour. */
  shape: Shape = [1];
  moments?: Moments;
  /** How often each value occurs. It stops taking new values at some point. */
  readonly tally = new Map<Label, number>();
  /** Every number is a whole one from 0 to 255. */
  bytes = true;
  storedAsBytes = true;
  readonly traits = { categorical: false, index: false, dates: false, wide: false, blanks: false };
  /** Of each element of a row. */
  extremes: Extremes[] = [];
  readonly rowNumbers = new RowNumbers();
  /** False if a part was surveyed by a worker that knows only the first rules. */
  current = true;

  /** Text is always tallied, and numbers if `tallies` is set. */
  constructor(
    readonly name: string,
    private readonly tallies: boolean,
  ) {}

  add(column: Column): void {
    const first = this.kind !== 'image';
    const { traits } = this;
    traits.categorical ||= column.marks.categorical;
    traits.index ||= column.marks.index;
    traits.wide ||= column.kind === 'number' && Boolean(column.wide?.size);
    this.kind = traits.wide ? 'text' : column.kind;
    if (column.kind === 'image') {
      for (let row = 0; row < column.rowCount; row++) {
        const image = column.imageAt(row);
        const { height, width, nChannels } = image;
        this.bytes &&= !isDeep(image);
        this.moments ??= new Moments(1);
        this.moments.absorb(momentsOf(image));
        if (first && row === 0) this.shape = [height, width, 1];
        if (nChannels > 1) this.shape = this.shape.with(2, 3);
      }
      return;
    }
    const tallies = this.tallies || traits.categorical || traits.wide;
    if (column.kind === 'text' || (tallies && column.size === 1)) this.count(column);
    if (column.kind === 'text' || traits.wide) return;
    traits.dates ||= column.dates === true;
    if (column.kind === 'number') this.rowNumbers.add(column.values);
    this.addNumbers(column);
  }

  toJSON(): object {
    const { kind, shape, moments, bytes, storedAsBytes, traits, extremes, rowNumbers } = this;
    return {
      kind,
      shape,
      moments,
      bytes,
      storedAsBytes,
      traits,
      extremes,
      rowNumbers,
      tally: [...this.tally],
    };
  }

  /** Adds another part of the column, as `toJSON` gave it. */
  merge(json: unknown): void {
    const {
      kind,
      shape,
      moments,
      bytes,
      storedAsBytes,
      tally,
      traits,
      extremes = [],
      rowNumbers = [],
    } = storedSchema.parse(json);
    this.current &&= traits !== undefined;
    for (const name of Object.keys(this.traits) as (keyof typeof this.traits)[])
      this.traits[name] ||= traits?.[name] ?? false;
    this.kind = this.traits.wide ? 'text' : kind;
    this.shape = shape;
    this.rowNumbers.absorb(rowNumbers);
    extremes.forEach((part, at) => {
      this.extremes[at] ??= new Extremes();
      this.extremes[at].absorb(part);
    });
    this.bytes &&= bytes;
    this.storedAsBytes &&= storedAsBytes;
    for (const [label, count] of tally) this.tally.set(label, (this.tally.get(label) ?? 0) + count);
    if (!moments) return;
    this.moments ??= new Moments(moments[0].length);
    if (this.moments.size !== moments[0].length)
      throw new InputError(
        `The column ${quote(this.name)} has ${this.moments.size} values in one shard and ${moments[0].length} in another; make them equally long.`,
      );
    this.moments.absorb(moments);
  }

  addNumbers(column: Column, schema?: ColumnSchema): void {
    const numbers = numbersOf(column, schema);
    this.moments ??= new Moments(numbers.size);
    const moments = this.moments;
    if (numbers.size !== moments.size)
      failAt(
        column,
        0,
        `has ${numbers.size} values where earlier rows have ${moments.size}; make them equally long`,
      );
    this.shape = numbers.shape;
    this.storedAsBytes &&= numbers.values instanceof Uint8Array;
    this.bytes &&= this.storedAsBytes || numbers.values.every((value) => value === (value & 255));
    // Images of bytes are scaled by 255, and their statistics would take longer than the rest of the start.
    if (!this.storedAsBytes || numbers.size === 1) moments.add(numbers, column.rowCount);
    if (numbers.size === 1) this.traits.blanks ||= numbers.values.includes(NaN);
    this.addExtremes(numbers, column.rowCount);
  }

  /** Forgets the numbers so far, before text is read once more as numbers. */
  restartNumbers(): void {
    this.moments = undefined;
    this.extremes = [];
  }

  /** A stray word does not make a column of numbers a category: it is a mistake to be shown. */
  get holdsNumbers(): boolean {
    if (this.kind !== 'text') return this.kind !== 'image';
    const { numbers, words, distinct } = this.countNumbers();
    return words > 0 && numbers >= 4 * words && distinct > Math.min(MOST_CODES, numbers / 2);
  }

  /** Text that is all measurements, as when a JSON file quotes its numbers. */
  get holdsQuotedNumbers(): boolean {
    if (this.kind !== 'text') return false;
    const { numbers, words, distinct } = this.countNumbers();
    const fractions = [...this.tally.keys()].some((cell) => /\.\d/.test(String(cell)));
    return words === 0 && fractions && distinct > Math.max(MOST_CODES, numbers / 2);
  }

  /** Set if this is text that can be read as dates in one way alone. */
  textDates(given?: DateOrder): { readonly order?: DateOrder } | undefined {
    const dates = this.kind === 'text' ? parseDates([...this.tally.keys()].map(String), given) : undefined;
    const clear = dates && dates.doubtful === undefined && dates.contrary === undefined;
    return clear && dates.milliseconds.some((date) => date !== undefined) ? dates : undefined;
  }

  get neverRepeats(): boolean {
    return [...this.tally.values()].every((count) => count === 1);
  }

  private countNumbers(): { numbers: number; words: number; distinct: number } {
    const counts = { numbers: 0, words: 0, distinct: 0 };
    for (const [cell, count] of this.tally) {
      if (typeof cell !== 'string' || isMissing(cell)) continue;
      const numeric = isAmount(cell);
      counts[numeric ? 'numbers' : 'words'] += count;
      counts.distinct += Number(numeric);
    }
    return counts;
  }

  private addExtremes(numbers: Numbers, rows: number): void {
    const { size, sparse } = numbers;
    if (size > MOST_SEARCHED || (size > 1 && this.storedAsBytes)) return;
    let { values } = numbers;
    if (sparse) {
      const read = rowReader(numbers);
      values = new Float64Array(rows * size);
      for (let row = 0; row < rows; row++) values.set(read(row), row * size);
    }
    for (let at = 0; at < size; at++) {
      this.extremes[at] ??= new Extremes();
      this.extremes[at].add(values, at, size);
    }
  }

  private count(column: Column): void {
    const { tally } = this;
    const read = labelReader(column);
    for (let row = 0; row < column.rowCount; row++) {
      const label = read(row);
      this.traits.blanks ||= label === null || label === '';
      const known = label === null ? undefined : tally.get(label);
      if (label !== null && (known !== undefined || tally.size < MOST_DISTINCT))
        tally.set(label, (known ?? 0) + 1);
    }
  }
}
