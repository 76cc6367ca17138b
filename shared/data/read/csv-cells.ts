import { longDecimal, powerOfTen } from './long-decimal.ts';

const LINE_FEED = 10;
const TAB = 9;
const SPACE = 32;
const QUOTE = 34;
const MINUS = 45;
const ZERO = 48;
const MOST_REMEMBERED = 1024;
/** With the two bytes of a no-break space. */
const PADDING = [SPACE, TAB, 0xc2, 0xa0];
const utf8 = new TextDecoder('utf-8', { ignoreBOM: true });

const firstDays = new Int32Array(12 * 10_001);

/** Of a month since the year 0. Asking `Date` for every cell is slow. */
const firstDayOf = (months: number): number => {
  firstDays[months] ||= Date.UTC(Math.floor(months / 12), months % 12) / 86_400_000;
  return firstDays[months];
};

/** Room for the cells of one block. The next block may use it again. */
export interface CellBuffers {
  /** The start and the end of each cell, without quotes and the spaces around it. */
  readonly bounds: Int32Array;
  /** Each cell's value if it is plain digits, perhaps with a sign and the decimal point. Otherwise NaN. */
  readonly numbers: Float64Array;
}

export function cellBuffersFor(bytes: number, old?: CellBuffers): CellBuffers {
  return old && old.numbers.length >= bytes
    ? old
    : { bounds: new Int32Array(3 * bytes), numbers: new Float64Array((3 * bytes) >> 1) };
}

/**
 * The cells of a block of CSV, as places in its bytes. CSV libraries make a string of every cell,
 * which alone takes longer than all of the reading may.
 */
export class Cells {
  readonly bounds: Int32Array;
  readonly numbers: Float64Array;
  /** For each row that is not blank, its first cell and how many it has. */
  firsts: number[] = [];
  widths: number[] = [];
  /** The rows whose cells are all empty, each with the number of other rows before it. */
  blanks: { before: number; readonly first: number; readonly width: number }[] = [];
  /** Where the last whole row ends. What follows has an open quote. */
  end = 0;
  /** Set if a closing quote is followed by more of its cell. */
  strayAt?: number;
  private ascii?: string;
  /** The bytes as they came, if doubled quotes have been undone since. */
  private original?: Uint8Array;
  private readonly decoded = new Map<number, { start: number; length: number; text: string }>();

  /** `bytes` are UTF-8, and end with a line feed. Doubled quotes are undone in place. */
  constructor(
    readonly bytes: Uint8Array,
    private readonly delimiter: number,
    readonly point: number,
    buffers: CellBuffers,
  ) {
    ({ bounds: this.bounds, numbers: this.numbers } = buffers);
    this.scan(delimiter);
  }

  get rowCount(): number {
    return this.firsts.length;
  }

  /** One character for each byte, and the right one for ASCII. */
  private get latin(): string {
    if (this.ascii !== undefined) return this.ascii;
    const words = new Int32Array(Math.ceil(this.bytes.length / 4));
    const bytes = new Uint8Array(words.buffer);
    bytes.set(this.bytes);
    for (let at = 0; at < words.length; at++) words[at] &= 0x7f7f7f7f;
    this.ascii = utf8.decode(bytes);
    return this.ascii;
  }

  lengthOf(row: number, column: number): number {
    const at = 2 * (this.firsts[row] + column);
    return this.bounds[at + 1] - this.bounds[at];
  }

  bytesOf(row: number, column: number): Uint8Array {
    const at = 2 * (this.firsts[row] + column);
    return this.bytes.subarray(this.bounds[at], this.bounds[at + 1]);
  }

  /** The first call decodes the whole block. */
  text(row: number, column: number): string {
    const { bytes, bounds } = this;
    const at = 2 * (this.firsts[row] + column);
    for (let place = bounds[at]; place < bounds[at + 1]; place++) {
      if (bytes[place] > 127) return this.wideText(bounds[at], bounds[at + 1]);
    }
    return this.latin.slice(bounds[at], bounds[at + 1]);
  }

  fields(row: number): string[] {
    return Array.from({ length: this.widths[row] }, (_, column) => this.text(row, column));
  }

  /** The column, if it holds nothing but plain 32-bit integers. */
  integers(column: number): Int32Array | undefined {
    const { numbers, firsts } = this;
    const values = new Int32Array(firsts.length);
    for (let row = 0; row < values.length; row++) {
      const value = numbers[firsts[row] + column];
      values[row] = value;
      if (values[row] !== value) return undefined;
    }
    return values;
  }

  /** The column as days since 1970, if it holds nothing but dates such as 2024-01-31. */
  isoDays(column: number): Int32Array | undefined {
    const { bytes, bounds, firsts } = this;
    const digit = (at: number): number =>
      bytes[at] >= ZERO && bytes[at] <= ZERO + 9 ? bytes[at] - ZERO : NaN;
    const pair = (at: number): number => 10 * digit(at) + digit(at + 1);
    const days = new Int32Array(firsts.length);
    for (let row = 0; row < days.length; row++) {
      const at = bounds[2 * (firsts[row] + column)];
      if (this.lengthOf(row, column) !== 10 || bytes[at + 4] !== MINUS || bytes[at + 7] !== MINUS)
        return undefined;
      const year = 100 * pair(at) + pair(at + 2);
      const month = pair(at + 5);
      const day = pair(at + 8);
      if (!(year >= 100 && month >= 1 && month <= 12 && day >= 1)) return undefined;
      const months = 12 * year + month - 1;
      days[row] = firstDayOf(months) + day - 1;
      if (days[row] >= firstDayOf(months + 1)) return undefined;
    }
    return days;
  }

  dropRows(count: number): void {
    this.firsts = this.firsts.slice(count);
    this.widths = this.widths.slice(count);
    this.blanks = this.blanks.filter(({ before }) => before >= count);
    for (const blank of this.blanks) blank.before -= count;
  }

  /** Moves the rows from `start` on, and the blank ones just before, to cells that have a room of their own. */
  splitOff(start: number): Cells {
    const tail = Object.assign(this.rescanner()(), { widths: this.widths, blanks: this.blanks });
    this.firsts = this.firsts.slice(0, start);
    this.widths = this.widths.slice(0, start);
    this.blanks = this.blanks.filter(({ before }) => before < start);
    tail.dropRows(start);
    return tail;
  }

  /** Empties every cell that holds exactly this text. */
  clear(text: string): void {
    const { length } = new TextEncoder().encode(text);
    this.firsts.forEach((first, row) => {
      for (let column = 0; column < this.widths[row]; column++) {
        if (this.lengthOf(row, column) !== length || this.text(row, column) !== text) continue;
        this.bounds[2 * (first + column) + 1] -= length;
        this.numbers[first + column] = NaN;
      }
    });
  }

  /** Makes rows of the blank ones that have at least `width` cells. */
  restoreBlankRows(width: number): void {
    const blanks = this.blanks.splice(0).filter((blank) => blank.width >= width);
    if (blanks.length === 0) return;
    const rows = [...this.firsts.map((first, row) => ({ first, width: this.widths[row] })), ...blanks];
    rows.sort((a, b) => a.first - b.first);
    this.firsts = rows.map((row) => row.first);
    this.widths = rows.map((row) => row.width);
  }

  /** Gives a way to find these cells again, after their room has gone to the next block. */
  rescanner(): () => Cells {
    return rescanner(this.original ?? this.bytes, this.delimiter, this.point, this.firsts);
  }

  /** The cell with the spaces around it. */
  paddedText(row: number, column: number): string {
    const { bytes, bounds, delimiter } = this;
    const at = 2 * (this.firsts[row] + column);
    const isPadding = (byte: number): boolean => byte !== delimiter && PADDING.includes(byte);
    let start = bounds[at];
    let end = bounds[at + 1];
    const length = end - start;
    while (isPadding(bytes[start - 1])) start--;
    while (isPadding(bytes[end])) end++;
    return end - start === length ? this.text(row, column) : utf8.decode(bytes.subarray(start, end));
  }

  /** A call of the decoder costs as much as a whole row, and words such as the names of towns repeat. */
  private wideText(start: number, end: number): string {
    const { bytes, decoded } = this;
    let hash = 0;
    for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + bytes[at]) & 0x3fffffff;
    const known = decoded.get(hash);
    if (known?.length === end - start) {
      let same = 0;
      while (same < known.length && bytes[known.start + same] === bytes[start + same]) same++;
      if (same === known.length) return known.text;
    }
    const text = utf8.decode(bytes.subarray(start, end)).trim();
    if (decoded.size < MOST_REMEMBERED) decoded.set(hash, { start, length: end - start, text });
    return text;
  }

  private scan(delimiter: number): void {
    const { bytes, bounds, numbers, point } = this;
    const pad = delimiter === TAB ? SPACE : TAB;
    const space = delimiter === SPACE ? TAB : SPACE;
    const escaped: number[] = [];
    let first = 0;
    let cell = 0;
    let filled = false;
    for (let at = 0; at < bytes.length; at++) {
      while (bytes[at] === space || bytes[at] === pad) at++;
      let start = at;
      let end: number;
      let value = NaN;
      if (bytes[at] === QUOTE) {
        for (start = ++at; at < bytes.length && (bytes[at] !== QUOTE || bytes[at + 1] === QUOTE); at++) {
          if (bytes[at] !== QUOTE) continue;
          at++;
          if (escaped.at(-1) !== cell) escaped.push(cell);
        }
        if (at === bytes.length) return;
        for (end = at++; bytes[at] === space || bytes[at] === pad;) at++;
        if (bytes[at] !== delimiter && bytes[at] !== LINE_FEED) {
          this.strayAt = start;
          return;
        }
        while (start < end && bytes[start] === SPACE) start++;
      } else {
        const from = bytes[at] === MINUS ? ++at : at;
        let digits = 0;
        let pointAt = -1;
        for (let byte = bytes[at]; byte !== delimiter; byte = bytes[++at]) {
          if (byte >= ZERO && byte <= ZERO + 9) digits = 10 * digits + (byte - ZERO);
          else if (byte === point && pointAt < 0) pointAt = at;
          else break;
        }
        if (bytes[at] === delimiter || bytes[at] === LINE_FEED) {
          // Up to 15 digits and their power of ten are exact doubles, so one division rounds correctly.
          if (pointAt < 0)
            value = at > from && at - from <= 15 && (bytes[from] !== ZERO || at - from === 1) ? digits : NaN;
          else if (at - from > 1)
            value =
              at - from > 16 ? longDecimal(bytes, from, at, pointAt) : digits / powerOfTen(at - pointAt - 1);
          if (from > start) value = -value;
        }
        while (bytes[at] !== delimiter && bytes[at] !== LINE_FEED) at++;
        end = at;
      }
      if (Number.isNaN(value)) {
        while (end > start && (bytes[end - 1] === SPACE || bytes[end - 1] === pad)) end--;
        // Pages and spreadsheets pad with no-break spaces too.
        while (end > start + 1 && bytes[end - 1] === 0xa0 && bytes[end - 2] === 0xc2) end -= 2;
        while (end > start + 1 && bytes[start] === 0xc2 && bytes[start + 1] === 0xa0) start += 2;
      }
      numbers[cell] = value;
      bounds[2 * cell] = start;
      bounds[2 * cell++ + 1] = end;
      filled ||= end > start;
      if (bytes[at] !== LINE_FEED) continue;
      while (escaped.length > 0) this.unescape(escaped.pop() ?? 0);
      if (filled) {
        this.firsts.push(first);
        this.widths.push(cell - first);
      } else if (cell - first > 1 || bytes[at - 1] === QUOTE) {
        this.blanks.push({ before: this.firsts.length, first, width: cell - first });
      }
      first = cell;
      filled = false;
      this.end = at + 1;
    }
  }

  private unescape(cell: number): void {
    const { bytes, bounds } = this;
    this.original ??= new Uint8Array(bytes);
    let to = bounds[2 * cell];
    for (let from = to; from < bounds[2 * cell + 1]; from += bytes[from] === QUOTE ? 2 : 1)
      bytes[to++] = bytes[from];
    bytes.fill(QUOTE, to, bounds[2 * cell + 1]);
    bounds[2 * cell + 1] = to;
  }
}

/** Apart from the class, so that it holds on to nothing but its arguments. */
function rescanner(bytes: Uint8Array, delimiter: number, point: number, firsts: number[]): () => Cells {
  return () =>
    Object.assign(new Cells(new Uint8Array(bytes), delimiter, point, cellBuffersFor(bytes.length)), {
      firsts,
    });
}
