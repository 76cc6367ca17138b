import type { Numbers } from '../frame/column.ts';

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
    const before = this.counts[place];
    const shift = mean - this.means[place];
    this.counts[place] += count;
    this.means[place] += before === 0 ? mean : (shift * count) / (before + count);
    this.squares[place] += squares + (shift * shift * before * count) / (before + count);
  }
}
