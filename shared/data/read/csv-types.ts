import { Bool, DateDay, Float64, Int32, Int64, Utf8, type Data } from 'apache-arrow';
import { quote, setting } from '../../base/errors.ts';
import { dataOf } from '../frame/build.ts';
import { cellError, type Place } from '../frame/chunk.ts';
import {
  isClearlyMissing,
  isMissing,
  parseAmount,
  parseNumber,
  type DecimalMark,
} from '../frame/number-text.ts';
import { DECIMAL_MARKS, type DateOrder, type ReadOptions } from '../frame/read-options.ts';
import { assemble } from '../frame/take.ts';
import { recentBlocks, type Written } from '../frame/written.ts';
import type { Cells } from './csv-cells.ts';
import { DATE_KINDS, doubtfulDate, parseDates, typeOfDates, type DateKind } from './date-columns.ts';

/** Within a family, a later kind holds the earlier ones. Two families make text. */
const FAMILIES = [['int32', 'int64', 'float64'], DATE_KINDS, ['boolean']] as const;
type Kind = (typeof FAMILIES)[number][number] | 'empty' | 'text';

/** Long runs of digits, and ones with a leading zero, are identifiers that a number would damage. */
const IDENTIFIER = /^(0\d+|[-+]?\d{16,})$/;
const EVIDENCE_CELLS = 20_000;

export interface TextColumn {
  readonly name: string;
  readonly cells: Cells;
  readonly index: number;
  readonly place: Place;
}

function join(a: Kind, b: Kind): Kind {
  if (a === 'empty' || b === 'empty') return a === 'empty' ? b : a;
  const family = FAMILIES.find((kinds: readonly Kind[]) => kinds.includes(a) && kinds.includes(b)) as
    readonly Kind[] | undefined;
  return family?.[Math.max(family.indexOf(a), family.indexOf(b))] ?? 'text';
}

const cellsOf = ({ cells, index }: TextColumn): string[] =>
  cells.firsts.map((_, row) => cells.text(row, index));

/** Turns CSV cells into typed columns. What it learns from one chunk holds for all. */
export class CsvTypes {
  revision = 0;
  private readonly kinds = new Map<string, Kind>();
  /** Text columns in which "NA" stands among other short codes, as Namibia and North America do. */
  private readonly codes = new Set<string>();
  private readonly units = new Map<string, string>();
  /** Date columns with NaT. */
  private readonly onceText = new Set<string>();
  private readonly notation = {};
  private readonly recent = recentBlocks<Cells>();
  mark?: DecimalMark;
  private order?: DateOrder;
  private readonly doubts = new Map<string, { readonly about: 'mark' | 'order'; readonly error: Error }>();

  constructor(private readonly options: ReadOptions) {
    this.mark = options.decimal;
    this.order = options.dateOrder;
  }

  /** The cells come from `block`. */
  convert(columns: readonly TextColumn[], delimiter: string, block: Uint8Array): Data[] {
    const signs = ['.', delimiter === ',' ? '"' : ','];
    if (!this.mark && signs.some((sign) => block.includes(sign.charCodeAt(0))))
      this.findMark(
        columns.filter(({ name }) => this.kinds.get(name) !== 'text'),
        delimiter,
      );
    for (;;) {
      const { order } = this;
      const converted = columns.map((column) => this.convertColumn(column));
      // A later column may have shown how the dates of an earlier one are written.
      if (order === this.order && !(this.options.forModel && this.leaveDoubtsAsText())) return converted;
    }
  }

  /** The text of a block's columns, once it has been converted. */
  writtenIn(cells: Cells, delimiter: string): (name: string, index: number) => Written {
    return this.writtenOf(this.recent(cells.rescanner()), delimiter);
  }

  private writtenOf(block: () => Cells, delimiter: string): (name: string, index: number) => Written {
    // All blocks share it, since a later one may settle what an earlier one leaves open.
    const notation = Object.assign(this.notation, { delimiter, decimal: this.mark, dateOrder: this.order });
    return (name, index) => ({
      notation,
      textAt: (row) => block().paddedText(row, index),
      wasText: () => this.onceText.has(name),
    });
  }

  /** The column is text, whatever its cells look like. */
  keepAsText(name: string): void {
    this.learn(name, 'text');
  }

  finish(): void {
    for (const [name, { about, error }] of this.doubts)
      if (!this[about] && this.kinds.get(name) !== 'text') throw error;
  }

  /**
   * The decimal mark, by the cells that can be read only one way. Without such a cell, a file with
   * semicolons leaves "1.234" open, since that is how spreadsheets with decimal commas save.
   */
  private findMark(columns: readonly TextColumn[], delimiter: string): void {
    const evidence = { '.': 0, ',': 0 };
    for (const { name, cells, index, place } of columns) {
      for (let row = 0; row < cells.rowCount && evidence['.'] + evidence[','] < EVIDENCE_CELLS; row++) {
        const cell = cells.text(row, index);
        if (!cell.includes('.') && !cell.includes(',')) continue;
        const fitting = DECIMAL_MARKS.filter((mark) => !Number.isNaN(parseAmount(cell, mark)));
        if (fitting.length === 1) evidence[fitting[0]]++;
        if (fitting.length < 2 || delimiter !== ';' || this.doubts.has(name)) continue;
        const problem = `holds ${quote(cell)}, which may have decimals or thousands; give its decimal mark with ${setting('--decimal')}`;
        this.doubts.set(name, { about: 'mark', error: cellError(place, name, row, problem) });
      }
    }
    if (evidence['.'] + evidence[','] === 0) return;
    this.mark = evidence[','] > evidence['.'] ? ',' : '.';
    if (this.mark === ',') this.revision++;
  }

  /** Gives whether there were any. The model then reads those cells as its training file had them. */
  private leaveDoubtsAsText(): boolean {
    const open = [...this.doubts].filter(
      ([name, { about }]) => !this[about] && this.kinds.get(name) !== 'text',
    );
    for (const [name] of open) this.learn(name, 'text');
    return open.length > 0;
  }

  private convertColumn(column: TextColumn): Data {
    const known = this.kinds.get(column.name) ?? 'empty';
    const allows = (kind: Kind): boolean => join(known, kind) !== 'text';
    return (
      (allows('int32') ? this.numbers(column) : undefined) ??
      (allows('boolean') ? this.booleans(column) : undefined) ??
      (allows('date') ? this.dates(column) : undefined) ??
      this.text(column)
    );
  }

  private learn(name: string, seen: Kind): Kind {
    const known = this.kinds.get(name) ?? 'empty';
    const kind = join(known, seen);
    if (kind !== known) this.revision++;
    this.kinds.set(name, kind);
    return kind;
  }

  private numbers({ name, cells, index }: TextColumn): Data | undefined {
    // The cells of the block that shows the mark were read with another.
    const plain = cells.point === (this.mark ?? '.').charCodeAt(0);
    const integers =
      plain &&
      !this.options.fractional &&
      ['empty', 'int32'].includes(this.kinds.get(name) ?? 'empty') &&
      cells.integers(index);
    if (integers && integers.length > 0) {
      this.learn(name, 'int32');
      return assemble(new Int32(), integers.length, { values: integers });
    }
    const mark = this.mark ?? '.';
    const { numbers, bounds, firsts, rowCount } = cells;
    const values = new Float64Array(rowCount);
    let missing = 0;
    let small = true;
    let whole = true;
    for (let row = 0; row < rowCount; row++) {
      const at = 2 * (firsts[row] + index);
      let value = plain ? numbers[at >> 1] : NaN;
      if (Number.isNaN(value) && bounds[at] < bounds[at + 1]) {
        const cell = cells.text(row, index);
        value = parseNumber(cell, mark);
        if (Number.isNaN(value)) value = this.withUnit(name, cell, mark);
        if (Number.isNaN(value) ? !isMissing(cell) : IDENTIFIER.test(cell)) return undefined;
      }
      values[row] = value;
      if (Number.isNaN(value)) missing++;
      else if (value !== (value | 0)) {
        small = false;
        whole &&= Number.isSafeInteger(value);
      }
    }
    const kind = this.learn(
      name,
      missing === rowCount
        ? 'empty'
        : this.options.fractional || !whole
          ? 'float64'
          : small
            ? 'int32'
            : 'int64',
    );
    const isValid = missing > 0 ? (row: number): boolean => !Number.isNaN(values[row]) : undefined;
    if (kind === 'int32') return assemble(new Int32(), rowCount, { values: new Int32Array(values), isValid });
    if (kind !== 'int64') return assemble(new Float64(), rowCount, { values, isValid });
    return assemble(new Int64(), rowCount, {
      values: BigInt64Array.from(values, (value) => BigInt(value || 0)),
      isValid,
    });
  }

  /** Spreadsheets save money and percentages as they show them. A column may have one unit. */
  private withUnit(name: string, cell: string, mark: DecimalMark): number {
    const [unit = ''] = /[$€£¥%]/.exec(cell) ?? [];
    if (unit === '' || unit !== (this.units.get(name) ?? unit)) return NaN;
    this.units.set(name, unit);
    return parseAmount(cell, mark);
  }

  private booleans(column: TextColumn): Data | undefined {
    const cells = cellsOf(column);
    if (!cells.every((cell) => /^(true|false)$/i.test(cell) || isMissing(cell))) return undefined;
    this.learn(column.name, 'boolean');
    return dataOf(
      cells.map((cell) => (isMissing(cell) ? null : /^t/i.test(cell))),
      new Bool(),
    );
  }

  private dates(column: TextColumn): Data | undefined {
    const { name, place } = column;
    const days = (this.kinds.get(name) ?? 'date') === 'date' ? column.cells.isoDays(column.index) : undefined;
    if (days) {
      this.learn(name, 'date');
      return assemble(new DateDay(), days.length, { values: days });
    }
    const cells = cellsOf(column);
    const dates = parseDates(cells, this.order);
    if (!dates) return undefined;
    const { order, doubtful, contrary } = dates;
    if (contrary !== undefined) {
      if (this.options.forModel) return undefined;
      const rule = this.options.dateOrder ? `${setting('--date-order')} says` : 'other dates have';
      const problem = `holds ${quote(cells[contrary])}, where ${rule} the ${order === 'dmy' ? 'day' : 'month'} first; write all dates one way`;
      throw cellError(place, name, contrary, problem);
    }
    if (doubtful !== undefined && !this.doubts.has(name))
      this.doubts.set(name, {
        about: 'order',
        error: cellError(place, name, doubtful, doubtfulDate(cells[doubtful])),
      });
    if (order !== this.order) this.revision++;
    this.order = order;
    if (cells.some((cell, row) => dates.milliseconds[row] === undefined && !isMissing(cell)))
      this.onceText.add(name);
    return dataOf(dates.milliseconds, typeOfDates(this.learn(name, dates.kind) as DateKind));
  }

  /** Among words, "-" or "None" may well be a value. */
  private text({ name, cells, index }: TextColumn): Data {
    const { bytes, bounds, firsts, rowCount } = cells;
    this.learn(name, 'text');
    const shorts = new Map<number, string>();
    let total = 0;
    for (let row = 0; row < rowCount; row++) {
      const at = 2 * (firsts[row] + index);
      const start = bounds[at];
      const length = bounds[at + 1] - start;
      total += length;
      // A word with a small second letter is no code, and is missing only if it starts with an n.
      if (length === 0 || length > 4 || (length > 1 && bytes[start + 1] >= 97 && (bytes[start] | 32) !== 110))
        continue;
      shorts.set(
        row,
        String.fromCharCode(bytes[start], bytes[start + 1], bytes[start + 2], bytes[start + 3]).slice(
          0,
          length,
        ),
      );
    }
    const isCode = (cell: string): boolean => /^[A-Z]{2,4}$/.test(cell) && cell !== 'NA' && cell !== 'NULL';
    if (!this.codes.has(name) && [...shorts.values()].some(isCode)) {
      this.codes.add(name);
      this.revision++;
    }
    const codes = this.codes.has(name);
    const offsets = new Int32Array(rowCount + 1);
    const values = new Uint8Array(total);
    for (let row = 0, end = 0; row < rowCount; offsets[++row] = end) {
      const short = shorts.size > 0 ? shorts.get(row) : undefined;
      if (short !== undefined && (isClearlyMissing(short) || (short === 'NA' && !codes))) continue;
      const at = 2 * (firsts[row] + index);
      for (let from = bounds[at], to = bounds[at + 1]; from < to; from++) values[end++] = bytes[from];
    }
    const isValid = (row: number): boolean => offsets[row + 1] > offsets[row];
    return assemble(new Utf8(), rowCount, {
      offsets,
      values,
      isValid: firsts.every((_, row) => isValid(row)) ? undefined : isValid,
    });
  }
}
