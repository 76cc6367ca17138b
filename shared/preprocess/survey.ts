import * as z from 'zod/mini';
import { InputError, quote } from '../errors.ts';
import type { Column, Numbers } from '../frame/column.ts';
import { isMissing } from '../frame/number-text.ts';
import { isDeep, momentsOf } from '../image/depth.ts';
import type { Shape } from '../program/tensor.ts';
import { failAt, labelReader, looksNumeric, numbersOf } from './cells.ts';
import { labelSchema, type Label } from './recipe.ts';

const MOST_DISTINCT = 100_000;
const storedSchema = z.object({
  kind: z.enum(['number', 'vector', 'text', 'image']),
  shape: z.array(z.int()),
  moments: z.optional(z.array(z.array(z.number()))),
  bytes: z.boolean(),
  storedAsBytes: z.boolean(),
  tally: z.array(z.tuple([labelSchema, z.number()])),
});

/** The count, mean and spread of each element of a row, gathered chunk by chunk. Missing values do not count. */
export class Moments {
  readonly counts: Float64Array;
  readonly means: Float64Array;
  private readonly squares: Float64Array;

  constructor(readonly size: number) {
    [this.counts, this.means, this.squares] = [0, 1, 2].map(() => new Float64Array(size));
  }

  add({ values, sparse }: Numbers, rows: number): void {
    const { size } = this;
    const [stored, missing, sums, squares] = [0, 1, 2, 3].map(() => new Float64Array(size));
    const places = sparse?.places;
    for (let at = 0, next = 0; at < values.length; at++, next = next + 1 === size ? 0 : next + 1) {
      const place = places ? places[at] : next;
      if (Number.isNaN(values[at])) missing[place]++;
      else sums[place] += values[at];
    }
    const means = sums.map((sum, place) => sum / (rows - missing[place]));
    for (let at = 0, next = 0; at < values.length; at++, next = next + 1 === size ? 0 : next + 1) {
      const place = places ? places[at] : next;
      const distance = values[at] - means[place];
      stored[place]++;
      if (!Number.isNaN(distance)) squares[place] += distance * distance;
    }
    // What a sparse row leaves out is zero.
    for (let place = 0; place < size; place++)
      this.merge(
        place,
        rows - missing[place],
        means[place],
        squares[place] + (rows - stored[place]) * means[place] ** 2,
      );
  }

  toJSON(): number[][] {
    return [this.counts, this.means, this.squares].map((values) => Array.from(values));
  }

  /** Adds what another's `toJSON` gave. */
  absorb([counts, means, squares]: readonly number[][]): void {
    counts.forEach((count, place) => this.merge(place, count, means[place], squares[place]));
  }

  /** Of all elements of all parts together. */
  static pooled(parts: readonly Moments[]): Moments {
    const whole = new Moments(1);
    for (const { counts, means, squares } of parts)
      counts.forEach((count, place) => whole.merge(0, count, means[place], squares[place]));
    return whole;
  }

  /** 0 for an element that never varies. `correction` is 1 for a sample's estimate. */
  spreads(correction = 0): number[] {
    return Array.from(this.squares, (squares, place) => {
      const spread = Math.sqrt(squares / (this.counts[place] - correction));
      return spread > 1e-10 * Math.abs(this.means[place]) ? spread : 0;
    });
  }

  /** Chan's formula for joining two groups. */
  private merge(place: number, count: number, mean: number, squares: number): void {
    if (count === 0) return;
    const [before, shift] = [this.counts[place], mean - this.means[place]];
    this.counts[place] += count;
    this.means[place] += before === 0 ? mean : (shift * count) / (before + count);
    this.squares[place] += squares + (shift * shift * before * count) / (before + count);
  }
}

/** What one column holds, gathered chunk by chunk. */
export class Survey {
  kind: Column['kind'] = 'number';
  /** Of pictures: the first one's height and width, and 3 if any has colour. */
  shape: Shape = [1];
  moments?: Moments;
  /** How often each value occurs. It stops taking new values at some point. */
  readonly tally = new Map<Label, number>();
  /** Every number is a whole one from 0 to 255. */
  bytes = true;
  storedAsBytes = true;

  /** Text is always tallied, and numbers if `tallies` is set. */
  constructor(
    readonly name: string,
    private readonly tallies: boolean,
  ) {}

  add(column: Column): void {
    const first = this.kind !== 'image';
    this.kind = column.kind;
    if (column.kind === 'image') {
      for (let row = 0; row < column.rowCount; row++) {
        const image = column.imageAt(row);
        const { height, width, nChannels } = image;
        this.bytes &&= !isDeep(image);
        (this.moments ??= new Moments(1)).absorb(momentsOf(image));
        if (first && row === 0) this.shape = [height, width, 1];
        if (nChannels > 1) this.shape = this.shape.with(2, 3);
      }
      return;
    }
    if (column.kind === 'text' || (this.tallies && column.size === 1)) this.count(column);
    if (column.kind !== 'text') this.addNumbers(column);
  }

  toJSON(): object {
    const { kind, shape, moments, bytes, storedAsBytes } = this;
    return { kind, shape, moments, bytes, storedAsBytes, tally: [...this.tally] };
  }

  /** Adds another part of the column, as its survey's `toJSON` gave it. */
  merge(json: unknown): void {
    const { kind, shape, moments, bytes, storedAsBytes, tally } = storedSchema.parse(json);
    [this.kind, this.shape] = [kind, shape];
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

  addNumbers(column: Column): void {
    const numbers = numbersOf(column);
    const moments = (this.moments ??= new Moments(numbers.size));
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
  }

  /** A stray word does not make a column of numbers a category: it is a mistake to be shown. */
  get holdsNumbers(): boolean {
    if (this.kind !== 'text') return this.kind !== 'image';
    let [numbers, words, distinct] = [0, 0, 0];
    for (const [cell, count] of this.tally) {
      if (typeof cell !== 'string' || isMissing(cell)) continue;
      if (looksNumeric(cell)) [numbers, distinct] = [numbers + count, distinct + 1];
      else words += count;
    }
    return words > 0 && numbers >= 4 * words && distinct > Math.min(10, numbers / 2);
  }

  get neverRepeats(): boolean {
    return [...this.tally.values()].every((count) => count === 1);
  }

  private count(column: Column): void {
    const [{ tally }, read] = [this, labelReader(column)];
    for (let row = 0; row < column.rowCount; row++) {
      const label = read(row);
      const known = label === null ? undefined : tally.get(label);
      if (label !== null && (known !== undefined || tally.size < MOST_DISTINCT))
        tally.set(label, (known ?? 0) + 1);
    }
  }
}
