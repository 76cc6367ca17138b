import { Field, type Table } from 'apache-arrow';
import Papa from 'papaparse';
import { InputError, quote } from '../errors.ts';
import { typedColumns } from './csv-columns.ts';
import { tableOf } from './table.ts';
import { decodeText } from './text-encoding.ts';

const DELIMITERS = ['\t', ';', ',', '|'];
const SAMPLE_ROWS = 50;
/** What a column without a header is called. pandas writes its row numbers in one. */
export const UNNAMED = 'unnamed ';

type Row = string[];

const filled = (row: Row): number => row.filter((cell) => cell.trim() !== '').length;

function parse(text: string, delimiter: string, preview = 0): Papa.ParseResult<Row> {
  return Papa.parse<Row>(text, { delimiter, preview, newline: '\n', skipEmptyLines: 'greedy' });
}

/** The commonest number of fields, and how many rows have it. */
function usualWidth(rows: readonly Row[]): { width: number; count: number } {
  const tallies = rows.map(({ length }) => ({
    width: length,
    count: rows.filter((row) => row.length === length).length,
  }));
  return tallies.reduce((best, tally) => (tally.count > best.count ? tally : best), { width: 0, count: 0 });
}

/** The one that splits the most rows evenly. On a tie a comma loses, since it may be a decimal mark. */
function delimiterOf(text: string): string {
  const scores = DELIMITERS.map((delimiter) => {
    const rows = parse(text.slice(0, 2 ** 20), delimiter, SAMPLE_ROWS).data;
    return usualWidth(rows.filter((row) => row.length > 1)).count;
  });
  return Math.max(...scores) > 0 ? DELIMITERS[scores.indexOf(Math.max(...scores))] : ',';
}

/** A title above the header is shorter than the rows, or fills only its first cell. */
function headerIndex(rows: readonly Row[]): number {
  const sample = rows.slice(0, SAMPLE_ROWS);
  const { width } = usualWidth(sample.filter((row) => row.length > 1));
  const isTitle = (row: Row): boolean =>
    row[0].startsWith('#')
      ? filled(row) < width
      : width > 1 && filled(row) === 1 && (row[0].trim() !== '' || width > 2);
  return Math.max(
    0,
    sample.findIndex((row) => !isTitle(row)),
  );
}

/** `note` hears of anything that had to be assumed. */
export function readCsv(bytes: Uint8Array, source: string, note: (text: string) => void): Table {
  const { text: raw, guessed } = decodeText(bytes);
  if (raw.includes('\0')) throw new InputError(`${quote(source)} is not text, Arrow or IDX; save it as CSV.`);
  if (guessed) note(`${quote(source)} is not UTF-8, and was read as ${guessed}.`);
  const lines = raw.replace(/\r\n?/g, '\n');
  const declared = /^"?sep=(.)"?\n/i.exec(lines);
  const text = lines.slice(declared?.[0].length);
  const delimiter = declared?.[1] ?? delimiterOf(text);
  const { data, errors } = parse(text, delimiter);
  const start = headerIndex(data);
  if (errors.length > 0) {
    const line = text.slice(0, errors[0].index).split('\n').length;
    throw new InputError(
      `In ${quote(source)}, a quoted value on line ${line} is not closed properly; fix its quotes.`,
    );
  }
  const [header, rows] = [data.at(start) ?? [], data.slice(start + 1)];
  const ragged = rows.findIndex(
    (row) =>
      row.length !== header.length &&
      (filled(row.slice(header.length)) > 0 || filled(header.slice(row.length)) > 0),
  );
  if (ragged >= 0) {
    throw new InputError(
      `In ${quote(source)}, row ${ragged + 1} has ${rows[ragged].length} fields and the header has ${header.length}; fix that row.`,
    );
  }
  const columns = header
    .map((name, index) => ({
      name: name.trim().normalize('NFC'),
      cells: rows.map((row) => (row.at(index) ?? '').trim()),
    }))
    .filter(({ name, cells }) => name !== '' || cells.some((cell) => cell !== ''))
    .map((column, index) => ({ ...column, name: column.name || `${UNNAMED}${index + 1}` }));
  const vectors = typedColumns(columns, delimiter, source);
  return tableOf(
    columns.map(({ name }, index) => [new Field(name, vectors[index].type, true), vectors[index]]),
  );
}

/** Text that a spreadsheet would run as a formula gets a leading quote. */
export function csvLines(rows: unknown[][], delimiter: string): string {
  return `${Papa.unparse(rows, { delimiter, newline: '\n', escapeFormulae: /^[=+\-@\t\r]/ })}\n`;
}
