/**
 * Takes one sheet out of a workbook, within the limits. The library that reads the cells has none: it unpacks every
 * part, and fills the rectangle up to the furthest cell.
 */
import { unzipSync, zipSync, type Unzipped } from 'fflate';
import { Parser } from 'saxen';
import { InputError, quote, setting } from '../../base/errors.ts';
import { formatCount } from '../../base/format.ts';
import { LIMITS } from '../../base/limits.ts';

const WORKBOOK = 'xl/workbook.xml';
const RELATIONS = 'xl/_rels/workbook.xml.rels';
/** The last row that a spreadsheet has. */
const LAST_ROW = 2 ** 20;

type Attributes = Record<string, string | undefined>;

export interface Sheet {
  readonly name: string;
  /** The other visible sheets. */
  readonly others: readonly string[];
  /** An uncompressed workbook with only this sheet's cells. */
  readonly archive: Uint8Array;
  /** The addresses of the formulas that were saved without their values. */
  readonly uncomputed: readonly string[];
}

const localName = (name: string): string => name.slice(name.indexOf(':') + 1);

/** The attributes of each element of that name, without namespace prefixes. */
function elementsIn(xml: Uint8Array, wanted: string): Attributes[] {
  const found: Attributes[] = [];
  const parser = new Parser().on('openTag', (name, attributes, decode) => {
    if (localName(name) !== wanted) return;
    const entries = Object.entries(attributes());
    found.push(Object.fromEntries(entries.map(([key, value = '']) => [localName(key), decode(value)])));
  });
  parser.parse(new TextDecoder().decode(xml));
  return found;
}

/** fflate writes no more of a part than the size that the archive declares for it. */
function unpack(source: string, bytes: Uint8Array, paths: readonly string[]): Unzipped {
  let total = 0;
  return unzipSync(bytes, {
    filter({ name, originalSize, size }) {
      if (!paths.includes(name)) return false;
      total += Math.max(originalSize, size);
      if (total <= LIMITS.workbookBytes) return true;
      throw new InputError(
        `${quote(source)} unpacks to more than ${LIMITS.workbookBytes / 2 ** 20} MiB; save the sheet as CSV.`,
      );
    },
  });
}

/** Throws if the cells span too much. Gives the formulas that have no value. */
function checkCells(source: string, xml: Uint8Array): string[] {
  const uncomputed: string[] = [];
  let cell: Attributes = {};
  let tag = '';
  let formula = false;
  let filled = false;
  let rows = 0;
  let columns = 0;
  const parser = new Parser();
  parser.on('openTag', (name, attributes) => {
    tag = localName(name);
    if (tag === 'f') formula = true;
    if (tag !== 'c' && tag !== 'row') return;
    cell = attributes();
    formula = false;
    filled = false;
    const prefixed = Object.keys(cell).some((key) => key.endsWith(':r'));
    const isPlace = tag === 'c' ? /^[A-Z]{1,3}\d+$/.test(cell.r ?? '') : /^\d*$/.test(cell.r ?? '');
    if (prefixed || !isPlace || Number(cell.r?.replace(/\D+/, '') ?? 0) > LAST_ROW)
      throw new Error(`a row or a cell has the address ${quote(cell.r ?? '')}`);
  });
  parser.on('text', () => {
    filled ||= tag === 'v' || tag === 't';
  });
  parser.on('closeTag', (name) => {
    tag = '';
    if (localName(name) !== 'c') return;
    const { r: address = '', t: type } = cell;
    if (formula && !filled && type !== 'str') uncomputed.push(address);
    if (!filled) return;
    const letters = address.replace(/\d+/, '');
    const column = Array.from(letters).reduce((sum, letter) => 26 * sum + parseInt(letter, 36) - 9, 0);
    rows = Math.max(rows, Number(address.slice(letters.length)));
    columns = Math.max(columns, column);
    if (rows * columns > LIMITS.sheetCells)
      throw new InputError(
        `In ${quote(source)}, the cell ${address} makes the sheet span more than ${formatCount(LIMITS.sheetCells)} cells; clear stray cells, or save the sheet as CSV.`,
      );
  });
  parser.parse(new TextDecoder().decode(xml));
  return uncomputed;
}

/** `wanted` is a sheet's name, or its number from 1 among the visible ones. The first is the default. */
export function extractSheet(source: string, bytes: Uint8Array, wanted: string | number = 1): Sheet {
  const index = unpack(source, bytes, [WORKBOOK, RELATIONS]);
  if (!(WORKBOOK in index && RELATIONS in index))
    throw new InputError(
      `${quote(source)} is a zip archive or a workbook of another kind than .xlsx; unpack it, or save it as .xlsx or CSV.`,
    );
  const relations = elementsIn(index[RELATIONS], 'Relationship').map(({ Id, Type = '', Target = '' }) => ({
    id: Id,
    kind: Type.slice(Type.lastIndexOf('/') + 1),
    path: Target.startsWith('/') ? Target.slice(1) : `xl/${Target}`,
  }));
  const paths = new Map(
    relations.filter(({ kind }) => kind === 'worksheet').map(({ id, path }) => [id, path]),
  );
  // A chart on a sheet of its own has no cells.
  const sheets = elementsIn(index[WORKBOOK], 'sheet').flatMap(({ name = '', id, state = 'visible' }) => {
    const path = paths.get(id);
    return path === undefined ? [] : [{ name, path, state }];
  });
  const visible = sheets.filter(({ state }) => state === 'visible');
  const fold = (name: string): string => name.trim().normalize('NFC').toLowerCase();
  const byName =
    typeof wanted === 'string' ? sheets.find(({ name }) => fold(name) === fold(wanted)) : undefined;
  const sheet = byName ?? visible.find((_, at) => at + 1 === Number(wanted));
  if (!sheet)
    throw new InputError(
      `${quote(source)} has no sheet ${quote(String(wanted))}, only ${visible.map(({ name }) => quote(name)).join(', ')}; give ${setting('--sheet')} one of those.`,
    );
  const shared = relations.filter(({ kind }) => kind === 'styles' || kind === 'sharedStrings');
  const needed = [sheet.path, 'xl/sharedStrings.xml', 'xl/styles.xml', ...shared.map(({ path }) => path)];
  const parts = unpack(source, bytes, [WORKBOOK, RELATIONS, ...needed]);
  if (!(sheet.path in parts)) throw new Error(`it lacks the cells of ${quote(sheet.name)}`);
  return {
    name: sheet.name,
    others: visible.filter((other) => other !== sheet).map(({ name }) => name),
    uncomputed: checkCells(source, parts[sheet.path]),
    archive: zipSync(parts, { level: 0 }),
  };
}
