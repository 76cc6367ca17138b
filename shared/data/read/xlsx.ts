/** Writes a workbook's sheet as CSV, so that its titles, units and totals are read as a CSV file's are. */
import { readSheet } from 'read-excel-file/universal';
import { concatBytes } from '../../base/bytes.ts';
import { causeOf, InputError, quote, setting } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';
import type { InputFile } from '../../base/host.ts';
import { LIMITS } from '../../base/limits.ts';
import type { ChunkSource } from '../frame/chunks.ts';
import { isAmount } from '../frame/number-text.ts';
import { noticeTo, type ReadOptions } from '../frame/read-options.ts';
import { CsvParser } from './csv.ts';
import { csvField } from './csv-rows.ts';
import { memoryFile, unpacked } from './input-file.ts';
import { readText } from './text-source.ts';
import { extractSheet, type Sheet } from './xlsx-archive.ts';

const DAY = 86_400_000;
/** What a spreadsheet counts its days from. A time without a date falls on that day. */
const DAY_ZERO = Date.UTC(1899, 11, 30);

/** A sheet as a CSV file with commas and decimal points. */
interface SheetFile extends InputFile {
  /** The places of the columns whose numbers were all stored as text. */
  readonly textPlaces: ReadonlySet<number>;
}

function dateText(date: Date): string {
  // Days are doubles, so a whole second may come back a millisecond short.
  const short = (date.getTime() + 1) % 10 === 0;
  const time = date.getTime() + Number(short);
  const iso = new Date(time).toISOString();
  const clock = iso.slice(11, 23).replace('.000', '');
  if (time >= DAY_ZERO && time < DAY_ZERO + DAY) return clock;
  return time % DAY === 0 ? iso.slice(0, 10) : `${iso.slice(0, 10)} ${clock}`;
}

function cellText(cell: unknown): string {
  if (cell instanceof Date) return dateText(cell);
  if (typeof cell === 'string') return csvField(cell.replaceAll('\0', ''));
  // Sixteen digits in a row would be taken for an identifier.
  if (typeof cell === 'number') return Math.abs(cell) < 1e15 ? String(cell) : cell.toExponential();
  return typeof cell === 'boolean' ? String(cell).toUpperCase() : '';
}

/** One long text may be shared by every cell, so the size is checked as it grows. */
function csvOf(source: string, rows: readonly (readonly unknown[])[]): Uint8Array {
  const encoder = new TextEncoder();
  const pieces: Uint8Array[] = [];
  let text = '';
  let length = 0;
  for (const row of rows) {
    const fields = row.map((cell) => {
      const field = cellText(cell);
      length += field.length;
      if (length <= LIMITS.workbookBytes) return field;
      throw new InputError(
        `${quote(source)} holds more than ${LIMITS.workbookBytes / 2 ** 20} MiB of text; save the sheet as CSV.`,
      );
    });
    text += `${fields.join(',')}\n`;
    if (text.length < 2 ** 20) continue;
    pieces.push(encoder.encode(text));
    text = '';
  }
  return concatBytes([...pieces, encoder.encode(text)]);
}

function tellOf(source: string, { name, others, uncomputed }: Sheet, options: ReadOptions): void {
  const notice = noticeTo(options);
  if (options.sheet === undefined && others.length > 0)
    notice(
      `The sheet ${quote(name)} of ${quote(source)} was read. For ${others.map(quote).join(' or ')}, give ${setting('--sheet')}.`,
    );
  if (uncomputed.length > 0)
    notice(
      `${quote(source)} has ${plural(uncomputed.length, 'formula')} without a saved value, from the cell ${uncomputed[0]} on. Such cells are missing; to compute them, open the file in a spreadsheet and save it.`,
    );
}

/** The sheet that `options.sheet` names, or the first. */
async function openSheet(file: InputFile, options: ReadOptions): Promise<SheetFile> {
  const source = file.name;
  const whole = await unpacked(file);
  if (whole.size > LIMITS.workbookBytes)
    throw new InputError(
      `${quote(source)} is a workbook or a zip archive of more than ${LIMITS.workbookBytes / 2 ** 20} MiB; save its table as CSV.`,
    );
  try {
    const sheet = extractSheet(source, await whole.slice(0, whole.size), options.sheet);
    const rows = await readSheet(sheet.archive.buffer as ArrayBuffer, sheet.name);
    tellOf(source, sheet, options);
    if (rows.length === 0)
      throw new InputError(
        `The sheet ${quote(sheet.name)} of ${quote(source)} is empty; name another with ${setting('--sheet')}.`,
      );
    const places = [...rows[0].keys()].filter(
      (place) =>
        rows.every((row) => row[place] === null || typeof row[place] === 'string') &&
        rows.some((row) => typeof row[place] === 'string' && isAmount(row[place])),
    );
    return { ...memoryFile(source, csvOf(source, rows)), folders: file.folders, textPlaces: new Set(places) };
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(
      `${quote(source)} is a zip archive or a workbook that cannot be read (${causeOf(error)}); save it again as .xlsx or CSV.`,
      { cause: error },
    );
  }
}

/** One table from the same sheet of each workbook. */
export async function readWorkbooks(
  source: string,
  files: readonly InputFile[],
  options: ReadOptions,
): Promise<ChunkSource> {
  const sheets: SheetFile[] = [];
  for (const file of files) sheets.push(await openSheet(file, options));
  const asWritten: ReadOptions = {
    ...options,
    encoding: 'utf-8',
    decimal: '.',
    sep: ',',
    delimiter: undefined,
  };
  const holdsText = (file: InputFile, place: number): boolean =>
    sheets.some((sheet) => sheet === file && sheet.textPlaces.has(place));
  return readText(source, sheets, () => new CsvParser(asWritten, holdsText), asWritten);
}
