import Papa from 'papaparse';
import { InputError, quote } from '../../base/errors.ts';
import { LIMITS } from '../../base/limits.ts';
import type { Cells } from './csv-cells.ts';
import { headerOf, isHeaderOpen } from './csv-header.ts';
import { filled, type Fields } from './csv-rows.ts';

const DELIMITERS = ['\t', ';', ',', '|'];
const SAMPLE_ROWS = 50;
/** What a column without a header is called. pandas writes its row numbers in one. */
export const UNNAMED = 'unnamed ';

/** The commonest number of fields, and how many rows have it. */
function usualWidth(rows: readonly Fields[]): { width: number; count: number } {
  const tallies = rows.map(({ length }) => ({
    width: length,
    count: rows.filter((row) => row.length === length).length,
  }));
  return tallies.reduce((best, tally) => (tally.count > best.count ? tally : best), { width: 0, count: 0 });
}

/** The one that splits the most rows evenly. On a tie a comma loses, since it may be a decimal mark. */
export function delimiterOf(text: string): string {
  const scores = DELIMITERS.map((delimiter) => {
    if (!text.includes(delimiter)) return 0;
    const rows = Papa.parse<string[]>(text, {
      delimiter,
      preview: SAMPLE_ROWS,
      newline: '\n',
      skipEmptyLines: 'greedy',
      fastMode: false,
    }).data;
    return usualWidth(rows.filter((row) => row.length > 1)).count;
  });
  return Math.max(...scores) > 0 ? DELIMITERS[scores.indexOf(Math.max(...scores))] : ',';
}

/** A title above the header is shorter than the rows, or fills only its first cell. */
function headerIndex(sample: readonly Fields[]): number {
  const { width } = usualWidth(sample.filter((row) => row.length > 1));
  const isTitle = (row: Fields): boolean =>
    row[0].startsWith('#')
      ? filled(row).length < width
      : (width > 1 && filled(row).length === 1 && (row[0].trim() !== '' || width > 2)) ||
        2 * row.length < width;
  return Math.max(
    0,
    sample.findIndex((row) => !isTitle(row)),
  );
}

/** The first rows, from the header on, and how many titles come before. */
function sampleOf(cells: Cells): { titles: number; rows: Fields[] } {
  const sample = cells.firsts.slice(0, SAMPLE_ROWS).map((_, row) => cells.fields(row));
  const titles = headerIndex(sample);
  return { titles, rows: sample.slice(titles) };
}

/** Whether these first rows leave it open where the header ends. */
export function needsMoreRows(cells: Cells): boolean {
  return cells.rowCount === 0 || isHeaderOpen(sampleOf(cells).rows);
}

function requireFewColumns(count: number, source: string): void {
  if (count > LIMITS.columns)
    throw new InputError(
      `${quote(source)} has more than ${LIMITS.columns} columns; put its values in a list column of a Parquet file.`,
    );
}

export interface Columns {
  /** Each column's name, and its place in a row. */
  readonly places: ReadonlyMap<string, number>;
  /** The places whose header cell is empty. */
  readonly nameless: ReadonlySet<number>;
}

/** The columns of a file without a header, named as Spark names them. */
export function numberedColumns({ widths: [width] }: Cells, source: string): Columns {
  requireFewColumns(width, source);
  const places = new Map(Array.from({ length: width }, (_, place) => [`_c${place}`, place]));
  return { places, nameless: new Set() };
}

/** Drops the rows up to the data, and gives the columns. One with neither a name nor a value is left out. */
export function takeHeader(
  cells: Cells,
  source: string,
  notice: (text: string) => void,
  oneRow = false,
): Columns {
  const { titles, rows } = sampleOf(cells);
  requireFewColumns(rows[0].length, source);
  const {
    names: header,
    rowCount,
    remarks,
  } = oneRow ? { names: rows[0], rowCount: 1, remarks: [] } : headerOf(rows);
  cells.dropRows(titles + rowCount);
  for (const remark of remarks) notice(`${quote(source)} ${remark}.`);
  const places = new Map<string, number>();
  const nameless = new Set<number>();
  header.forEach((cell, place) => {
    const given = cell.trim().normalize('NFC');
    if (
      given === '' &&
      cells.widths.every((width, row) => width <= place || cells.lengthOf(row, place) === 0)
    )
      return;
    const name = given || `${UNNAMED}${places.size + 1}`;
    if (places.has(name))
      throw new InputError(
        `${quote(source)} has two columns named ${quote(name)}; its first row must give each column its own name.`,
      );
    places.set(name, place);
    if (given === '') nameless.add(place);
  });
  return { places, nameless };
}
