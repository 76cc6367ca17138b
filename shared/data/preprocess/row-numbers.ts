/** After so many values without a repeat, the rest are only counted. */
const MOST_REMEMBERED = 100_000;
/** With this many rows, a part of a numbered table is known by its density. With fewer it must be whole. */
const ROWS = { sample: 20, whole: 8 };
const YEARS = { from: 1500, to: 2200 };

/** What pandas, R and our CSV reader call a column of row numbers that had no name. */
export const isNamedLikeIndex = (name: string): boolean =>
  /^(unnamed 1|Unnamed: 0(\.\d+)*|__index_level_\d+__|\.\.\.1)$/.test(name);

/** Tells whether a column only numbers its rows: whole numbers that never repeat and leave few gaps, in any order. */
export class RowNumbers {
  /** Nothing once a value has shown that it does not. */
  private seen?: Set<number> = new Set();
  private count = 0;
  private lowest = Infinity;
  private highest = -Infinity;

  add(values: ArrayLike<number>): void {
    for (let at = 0; this.seen && at < values.length; at++) this.take(values[at]);
    this.count += values.length;
  }

  toJSON(): number[] {
    return this.seen && this.count > 0 ? [this.count, this.lowest, this.highest] : [];
  }

  /** Adds what another's `toJSON` gave. Parts that repeat each other's values would be denser than is possible. */
  absorb(json: readonly number[]): void {
    if (json.length === 0) {
      this.seen = undefined;
      return;
    }
    const [count, lowest, highest] = json;
    this.count += count;
    this.lowest = Math.min(this.lowest, lowest);
    this.highest = Math.max(this.highest, highest);
  }

  /** `tableRows` includes those that are held out, and have not been seen here. */
  holds(tableRows = this.count): boolean {
    const { count, lowest, highest } = this;
    const span = highest - lowest + 1;
    if (!this.seen || lowest < 0 || count > span || (lowest >= YEARS.from && highest <= YEARS.to))
      return false;
    if (count >= ROWS.sample) return span <= 2 * tableRows;
    return count >= ROWS.whole && highest <= tableRows;
  }

  private take(value: number): void {
    if (!Number.isInteger(value) || this.seen?.has(value)) this.seen = undefined;
    else if (this.seen && this.seen.size < MOST_REMEMBERED) this.seen.add(value);
    this.lowest = Math.min(this.lowest, value);
    this.highest = Math.max(this.highest, value);
  }
}
