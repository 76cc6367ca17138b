/** The totals and notes that close a table. A row is left out only on evidence that it is no data. */
import { DataType, type Data } from 'apache-arrow';
import { quote } from '../../base/errors.ts';
import { isAmount, isMissing, parseAmount, type DecimalMark } from '../frame/number-text.ts';
import type { Cells } from './csv-cells.ts';
import { cellsAt, filled, holdsValues, isValue, isWord, shownRow, type Fields } from './csv-rows.ts';

const MOST_ROWS = 12;
const SAMPLE = { rows: 30, cells: 2000 };
/** Sums that agree in this many digits do not agree by chance. */
const CONVINCING_DIGITS = 6;
/** Beside a label, fewer will do. */
const LABELLED_DIGITS = 4;
const TOTALS =
  '(grand |overall |sub-?)?totals?|total (g[eé]n[eé]ral|geral)|totale( complessivo| generale)?|totales|totaux|(eind)?totaal|totalt|sum|all|(gesamt)?summe|gesamt(ergebnis)?|insgesamt|ergebnis|somme|suma|soma|somma|summa|i alt|yhteensä|razem|ogółem|celkem|összesen|(genel )?toplam|jumlah|σύνολο|итого?|общий итог|всего|сумма|разом|всього|合計|合计|総計|总计|總計|計|합계|총계|المجموع|סה"כ|Σ';
const MEANS = 'average|avg|mean|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|среднее|平均|평균';
const LABEL = new RegExp(`^\\**(${TOTALS}|${MEANS})( ?[:.=]| \\(.*\\))?\\**$`, 'iu');
const MEAN = new RegExp(MEANS, 'i');
const NOTE =
  /^([*†‡©#]|\(\d+ rows?( affected)?\)$|\[\d\] |(data )?(sources?|notes?|footnotes?|quelle|anmerkung|hinweis|fuente|fonte|nota|bron|источник|примечание|注|出典|资料来源|출처) ?[:：]|(generated|exported|printed|last updated|copyright)\b.* )/i;

interface Sum {
  total: number;
  count: number;
  /** A sum of one number is that number again, which is no evidence. */
  nonzero: number;
}

/** A row that is no data if no data comes after it. */
export interface ClosingRow {
  readonly kind: 'total' | 'note';
  readonly fields: Fields;
}

/** The closing rows at the end of a block. */
export interface Footer {
  /** The first of them. */
  readonly start: number;
  readonly rows: readonly ClosingRow[];
}

/** What is known of the rows above a row. Both are found only when they are asked for. */
interface Above {
  readonly sample: () => readonly Fields[];
  readonly sumAt: (place: number) => Sum;
  readonly mark: DecimalMark;
}

const utf8 = new TextDecoder();

/** `Cells.fields` would decode the whole block for this one row. */
const fieldsOf = (cells: Cells, row: number): Fields =>
  Array.from({ length: cells.widths[row] }, (_, place) => utf8.decode(cells.bytesOf(row, place)).trim());

/** Each kind of array has its own loop, which makes it several times faster. Missing values are 0 or NaN. */
function totalOf(values: Int32Array | Float64Array | BigInt64Array): number {
  const { length } = values;
  let total = 0;
  if (values instanceof Int32Array) for (let row = 0; row < length; row++) total += values[row];
  else if (values instanceof Float64Array) for (let row = 0; row < length; row++) total += values[row] || 0;
  else for (const value of values) total += Number(value);
  return total;
}

/** As most tables do, which settles that they have no footer. */
function endsWithNumbers({ numbers, firsts, widths, rowCount }: Cells): boolean {
  const first = firsts[rowCount - 1];
  return !numbers.subarray(first, first + widths[rowCount - 1]).includes(NaN);
}

/** Blank lines are not rows, but their cells have numbers too. */
const followsBlank = ({ firsts, widths }: Cells, row: number): boolean =>
  row > 0 && firsts[row] > firsts[row - 1] + widths[row - 1];

const isLabelled = (row: Fields): boolean => row.some((cell) => LABEL.test(cell));

function isNote(row: Fields, above: Above, spaced: boolean, inFooter: boolean): boolean {
  const [text] = filled(row);
  if (filled(row).length !== 1 || !isWord(text)) return false;
  const isMarked = NOTE.test(text);
  const isProse = /\S \S+ \S/.test(text);
  // A row of data has all of its fields, and has no words where the others have numbers or dates.
  const cannotBeData = (): boolean => row.length === 1 || holdsValues(above.sample(), row.indexOf(text));
  return (
    (inFooter && (isMarked || isProse)) ||
    (isMarked && spaced) ||
    ((isMarked || (spaced && isProse)) && cannotBeData())
  );
}

/** Whether a cell holds the sum of its column, or its mean, as far as its digits show. */
function agrees(cell: string, { total, count, nonzero }: Sum, mark: DecimalMark, isMean: boolean): boolean {
  const amount = parseAmount(cell, mark);
  const rounding = roundingOf(cell, mark);
  if (nonzero < 2 || amount === 0) return false;
  if (isMean) return Math.abs(amount - total / count) <= rounding;
  // The rows may have been rounded after they were summed.
  const drift = Number.isInteger(total) ? 0 : Math.min(rounding * Math.sqrt(count), Math.abs(total) / 1000);
  return Math.abs(amount - total) <= rounding + drift + 1e-9 * Math.abs(total);
}

function isTotal(row: Fields, { sample, sumAt, mark }: Above): boolean {
  const words = [...row.keys()].filter((place) => isWord(row[place]));
  if (words.length > 1) return false;
  const label = words.find((place) => LABEL.test(row[place]));
  const isMean = label !== undefined && MEAN.test(row[label]);
  const numbers = [...row.keys()].filter((place) => Number.isFinite(parseAmount(row[place], mark)));
  const holdsSum = (place: number): boolean => agrees(row[place], sumAt(place), mark, isMean);
  const digitsIn = (places: readonly number[]): number =>
    places.reduce((count, place) => count + row[place].replace(/\D/g, '').replace(/^0+|0+$/g, '').length, 0);
  // A total leaves empty what cannot be summed, and every other row has.
  const hasGap = (): boolean =>
    row.some((cell, place) => isMissing(cell) && cellsAt(sample(), place).length === sample().length);
  if (label === undefined) {
    const hasValues = row.some((cell) => isValue(cell) && !isAmount(cell));
    if (hasValues || digitsIn(numbers) < CONVINCING_DIGITS || !numbers.every(holdsSum)) return false;
    return numbers.length > 1 || (words.length === 0 && hasGap());
  }
  // Among numbers or dates, the word is no value, whether or not the sums are up to date.
  if (holdsValues(sample(), label)) return true;
  if (cellsAt(sample(), label).includes(row[label])) return false;
  const agreeing = numbers.filter(holdsSum);
  if (agreeing.length === 0) return false;
  return agreeing.length === numbers.length || digitsIn(agreeing) >= LABELLED_DIGITS || hasGap();
}

function add(sum: Sum, value: number): void {
  if (Number.isNaN(value)) return;
  sum.total += value;
  sum.count++;
  if (value !== 0) sum.nonzero++;
}

/** Half of the last digit that the cell shows. */
function roundingOf(cell: string, mark: DecimalMark): number {
  const decimals = /^\d*/.exec(cell.split(mark).at(1) ?? '')?.[0].length ?? 0;
  return 0.5 * 10 ** -(decimals + (cell.endsWith('%') ? 2 : 0));
}

/** Follows the sums of one file's columns, and finds its footer by them. */
export class FooterFinder {
  private readonly sums = new Map<number, Sum>();
  /** Some rows of the blocks before, which show what the columns hold. */
  private earlier: Fields[] = [];

  /** `places` are those of the columns in a row. */
  constructor(private readonly places: readonly number[]) {}

  private get sampleRows(): number {
    return Math.min(SAMPLE.rows, Math.ceil(SAMPLE.cells / this.places.length));
  }

  /** Takes note of rows of data. `columns` are in the order of the places. */
  add(cells: Cells, columns: readonly Data[]): void {
    columns.forEach((data, at) => {
      if (!DataType.isInt(data.type) && !DataType.isFloat(data.type)) return;
      const values = data.values as Int32Array | Float64Array | BigInt64Array;
      const sum = this.sums.get(this.places[at]) ?? { total: 0, count: 0, nonzero: 0 };
      for (let row = 0; row < data.length && sum.nonzero < 3; row++) if (Number(values[row])) sum.nonzero++;
      sum.total += totalOf(values);
      sum.count += data.length - data.nullCount;
      this.sums.set(this.places[at], sum);
    });
    if (this.earlier.length < this.sampleRows) this.earlier = this.sample(cells, cells.rowCount);
  }

  /** The footer at the end of a block that `add` has not seen yet. `marks` are those that the file may have. */
  find(cells: Cells, marks: readonly DecimalMark[]): Footer | undefined {
    if (this.places.length < 2 || cells.rowCount === 0 || endsWithNumbers(cells)) return undefined;
    let first = cells.rowCount - 1;
    // Only the first row of a footer may be a total without a label.
    const closes = (row: Fields): boolean => isLabelled(row) || filled(row).length === 1;
    while (first > Math.max(0, cells.rowCount - MOST_ROWS) && closes(fieldsOf(cells, first))) first--;
    for (let start = first; start < cells.rowCount; start++) {
      const footer = this.footerFrom(start, cells, marks, false);
      if (footer) return footer;
    }
    return undefined;
  }

  /** The whole block, if it goes on with the footer of the block before. */
  continued(cells: Cells, marks: readonly DecimalMark[]): Footer | undefined {
    return cells.rowCount <= MOST_ROWS ? this.footerFrom(0, cells, marks, true) : undefined;
  }

  private sample(cells: Cells, end: number): Fields[] {
    const count = Math.min(end, this.sampleRows);
    const own = Array.from({ length: count }, (_, at) => fieldsOf(cells, end - count + at));
    return [...this.earlier, ...own].filter((row) => filled(row).length > 0).slice(-this.sampleRows);
  }

  private footerFrom(
    start: number,
    cells: Cells,
    marks: readonly DecimalMark[],
    begun: boolean,
  ): Footer | undefined {
    if (start === 0 && this.earlier.length === 0) return undefined;
    let sample: Fields[] | undefined;
    const readings = marks.map((mark): Above => ({
      sample: () => {
        sample ??= this.sample(cells, start);
        return sample;
      },
      sumAt: (place) => this.sumOf(cells, start, place, mark),
      mark,
    }));
    const rows: ClosingRow[] = [];
    for (let row = start; row < cells.rowCount; row++) {
      const fields = fieldsOf(cells, row);
      if (isNote(fields, readings[0], followsBlank(cells, row), begun || row > start))
        rows.push({ kind: 'note', fields });
      else if (readings.some((above) => isTotal(fields, above))) rows.push({ kind: 'total', fields });
      else return undefined;
    }
    return { start, rows };
  }

  private sumOf(cells: Cells, end: number, place: number, mark: DecimalMark): Sum {
    const sum = { total: 0, count: 0, nonzero: 0, ...this.sums.get(place) };
    const plain = cells.point === mark.charCodeAt(0);
    for (let row = 0; row < end; row++) {
      if (cells.widths[row] <= place || cells.lengthOf(row, place) === 0) continue;
      const value = plain ? cells.numbers[cells.firsts[row] + place] : NaN;
      add(sum, Number.isNaN(value) ? parseAmount(cells.text(row, place), mark) : value);
    }
    return sum;
  }
}

/** What the user is told of a footer that was left out. */
export function footerNotices(source: string, rows: readonly ClosingRow[]): string[] {
  return rows.map(({ kind, fields }, at) => {
    const which = `${at === rows.length - 1 ? 'The last row' : 'A closing row'} of ${quote(source)}`;
    return kind === 'total'
      ? `${which} starts with ${quote(filled(fields)[0])} and sums up the others, so it was left out.`
      : `${which} is a note, and was left out: ${shownRow(fields)}.`;
  });
}

/** For a last row that is named like a total, and was kept since nothing shows it to be one. */
export function doubtfulTotalNotice(source: string, cells: Cells): string | undefined {
  if (endsWithNumbers(cells)) return undefined;
  const row = fieldsOf(cells, cells.rowCount - 1);
  const first = filled(row).at(0) ?? '';
  if (!LABEL.test(first) || filled(row).length < 2 || /^all$/i.test(first)) return undefined;
  return `The last row of ${quote(source)} starts with ${quote(first)}, and counts as data, since it does not hold the sums of the others. If it is no data, remove it.`;
}
