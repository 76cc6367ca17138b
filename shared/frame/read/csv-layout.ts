import Papa from 'papaparse';
import { InputError, quote } from '../../errors.ts';
import { LIMITS } from '../limits.ts';
import type { Cells } from './csv-cells.ts';

const DELIMITERS = ['\t', ';', ',', '|'];
const SAMPLE_ROWS = 50;
/** What a column without a header is called. pandas writes its row numbers in one. */
export const UNNAMED = 'unnamed ';

type Fields = string[];

const filled = (row: Fields): number => row.filter((cell) => cell.trim() !== '').length;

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
    const rows = Papa.parse<Fields>(text, {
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
      ? filled(row) < width
      : (width > 1 && filled(row) === 1 && (row[0].trim() !== '' || width > 2)) || 2 * row.length < width;
  return Math.max(
    0,
    sample.findIndex((row) => !isTitle(row)),
  );
}

/** Drops the rows up to the header, and gives each column's name and its place in a row. One with neither a name nor a value is left out. */
export function takeHeader(cells: Cells, source: string): Map<string, number> {
  const start = headerIndex(cells.firsts.slice(0, SAMPLE_ROWS).map((_, row) => cells.fields(row)));
  const header = cells.fields(start);
  cells.dropRows(start + 1);
  if (header.length > LIMITS.columns)
    throw new InputError(
      `${quote(source)} has more than ${LIMITS.columns} columns; put its values in a list column of a Parquet file.`,
    );
  const places = new Map<string, number>();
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
  });
  return places;
}
