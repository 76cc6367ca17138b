// Finds placeholders such as 999999, which would squeeze a column's other values into one point.
import { LARGEST } from './cells.ts';

/** So many distinct values are kept at each end, and half as many may be placeholders. */
const KEPT = 6;
const LEAST_ROWS = 10;
/** How many times the range of the other values a placeholder lies beyond them, and its largest share of the rows. */
const NINES = { distance: 10, share: 0.3 };
const OTHER = { distance: 20, share: 0.05 };
/** A value that is not all nines must also have this many others, and multiply their spread by this. */
const EVIDENCE = { distinct: 8, flattening: 3 };
const YEAR_9999 = { from: Date.UTC(9999, 0), to: Date.UTC(10_000, 0) };

/** A count of values, their mean, and the sum of their squared distances from it. */
type Group = [count: number, mean: number, squares: number];

export interface Placeholders {
  readonly values: readonly number[];
  readonly rows: number;
  /** Halfway between the placeholders and the other values. */
  readonly low: number;
  readonly high: number;
  /** Of the other values. */
  readonly mean: number;
  readonly spread: number;
}

/** Chan's formula. */
function joined(a: Group, b: Group): Group {
  if (a[0] === 0 || b[0] === 0) return a[0] === 0 ? b : a;
  const count = a[0] + b[0];
  const shift = b[1] - a[1];
  return [count, a[1] + (shift * b[0]) / count, a[2] + b[2] + (shift * shift * a[0] * b[0]) / count];
}

const spreadOf = ([count, , squares]: Group): number => Math.sqrt(squares / count);

function isNines(value: number): boolean {
  return /^-?99+[89]?(\.9+)?$/.test(String(value)) || (value >= YEAR_9999.from && value <= YEAR_9999.to);
}

/** The lowest and highest values of a column with their counts, and the moments of those between. */
export class Extremes {
  /** In ascending order. */
  private readonly values: number[] = [];
  private readonly counts: number[] = [];
  private middle: Group = [0, 0, 0];

  /** Takes every `step`th of the numbers from `start`. Missing ones do not count. */
  add(numbers: ArrayLike<number>, start: number, step: number): void {
    const { values } = this;
    let low = Infinity;
    let high = -Infinity;
    let pivot = 0;
    let count = 0;
    let sum = 0;
    let squares = 0;
    for (let at = start; at < numbers.length; at += step) {
      const value = numbers[at];
      if (value > low && value < high) {
        if (count === 0) pivot = value;
        count++;
        sum += value - pivot;
        squares += (value - pivot) ** 2;
      } else if (!Number.isNaN(value)) {
        this.insert(value, 1);
        if (values.length < 2 * KEPT) continue;
        low = values[KEPT - 1];
        high = values[KEPT];
      }
    }
    this.middle = joined(this.middle, [count, pivot + sum / count, Math.max(0, squares - sum ** 2 / count)]);
  }

  /** Whether there are no values but 0 and 1. */
  get binary(): boolean {
    return this.values.every((value) => value === 0 || value === 1);
  }

  toJSON(): number[][] {
    return [this.values, this.counts, this.middle[0] > 0 ? this.middle : [0, 0, 0]];
  }

  /** Adds what another's `toJSON` gave. */
  absorb([values, counts, [count, mean, squares]]: readonly number[][]): void {
    values.forEach((value, at) => this.insert(value, counts[at]));
    this.middle = joined(this.middle, [count, mean, squares]);
  }

  placeholders(): Placeholders | undefined {
    for (let total = KEPT; total > 0; total--) {
      for (let lows = Math.max(0, total - KEPT / 2); lows <= Math.min(total, KEPT / 2); lows++) {
        const found = this.outside(lows, this.values.length - (total - lows));
        if (found) return found;
      }
    }
    return undefined;
  }

  private insert(value: number, count: number): void {
    const { values, counts } = this;
    let at = 0;
    while (at < values.length && values[at] < value) at++;
    if (values[at] === value) {
      counts[at] += count;
      return;
    }
    values.splice(at, 0, value);
    counts.splice(at, 0, count);
    if (values.length > 2 * KEPT)
      this.middle = joined(this.middle, [counts.splice(KEPT, 1)[0], values.splice(KEPT, 1)[0], 0]);
  }

  private groupOf(start: number, end: number): Group {
    let group = this.middle;
    for (let at = start; at < end; at++) group = joined(group, [this.counts[at], this.values[at], 0]);
    return group;
  }

  /** The values before `start` and from `end` on, if they are all placeholders. */
  private outside(start: number, end: number): Placeholders | undefined {
    const { values } = this;
    if (end - start < 2) return undefined;
    const all = this.groupOf(0, values.length);
    const others = this.groupOf(start, end);
    const lowest = values[start];
    const highest = values[end - 1];
    const strays = values.filter((_, at) => at < start || at >= end);
    const nines = strays.every(isNines);
    const { distance, share } = nines ? NINES : OTHER;
    const rows = all[0] - others[0];
    const far = strays.every(
      (value) => Math.max(lowest - value, value - highest) > distance * (highest - lowest),
    );
    const harmful =
      (this.middle[0] > 0 || end - start >= EVIDENCE.distinct) &&
      spreadOf(all) > EVIDENCE.flattening * spreadOf(others);
    if (all[0] < LEAST_ROWS || rows > Math.max(1, share * all[0]) || !far || !(nines || harmful))
      return undefined;
    return {
      values: strays,
      rows,
      low: start > 0 ? (values[start - 1] + lowest) / 2 : -LARGEST,
      high: end < values.length ? (highest + values[end]) / 2 : LARGEST,
      mean: others[1],
      spread: spreadOf(others),
    };
  }
}
