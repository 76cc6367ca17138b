import Papa from 'papaparse';
import { InputError, quote } from '../../errors.ts';
import { LIMITS } from '../limits.ts';

const DELIMITERS = ['\t', ';', ',', '|'];
const SAMPLE_ROWS = 50;
/** What a column without a header is called. pandas writes its row numbers in one. */
export const UNNAMED = 'unnamed ';

export type Fields = string[];

export const filled = (row: Fields): number => row.filter((cell) => cell.trim() !== '').length;
export const isBlank = (row: Fields): boolean => row.every((cell) => cell.trim() === '');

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
export function headerIndex(rows: readonly Fields[]): number {
  const sample = rows.slice(0, SAMPLE_ROWS);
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

/** Each column's name, and its place in a row. A column with neither a name nor a value is dropped. */
export function columnsOfHeader(
  header: Fields,
  rows: readonly Fields[],
  source: string,
): Map<string, number> {
  if (header.length > LIMITS.columns)
    throw new InputError(
      `${quote(source)} has more than ${LIMITS.columns} columns; put its values in a list column of a Parquet file.`,
    );
  const places = new Map<string, number>();
  header.forEach((cell, place) => {
    const given = cell.trim().normalize('NFC');
    if (given === '' && rows.every((row) => (row.at(place) ?? '').trim() === '')) return;
    const name = given || `${UNNAMED}${places.size + 1}`;
    if (places.has(name))
      throw new InputError(
        `${quote(source)} has two columns named ${quote(name)}; its first row must give each column its own name.`,
      );
    places.set(name, place);
  });
  return places;
}
