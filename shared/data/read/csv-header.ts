/** Headers of several rows, and the rows of units or dashes under a header. */
import { isMissing } from '../frame/number-text.ts';
import { cellsAt, filled, holdsValues, isValue, isWord, shownRow, type Fields } from './csv-rows.ts';

const MOST_LEVELS = 4;
const YEAR = /^(19|20)\d\d$/;
const BRACKETED = /^(\(.*\)|\[.*\])$/;
const SYMBOLS = String.raw`[pnuµμmcdhkMGT]?(?:m|g|s|l|L|A|V|W|Wh|J|N|Pa|Hz|B|bit|bar|mol|Ω|eV|cal|t|VA|Ah)|K|C|F|h|d|[Hh]a|in|ft|yd|mi|lbs?|oz|gal|hp|psi|rpm|mph|mpg|kph|bpm|pp[mb]|dB|mmHg|atm|rad|lx|Nm`;
const WORDS = String.raw`[kKM]?(?:[$€£¥₹₽₩]|USD|EUR|GBP|JPY|CHF|CNY|INR|CAD|AUD|SEK)[kKM]?|US\$|%|‰|[°º] ?[CFNE]?|℃|deg ?[CF]?|кг|шт|руб|м|元|円|个|個|원|개`;
const NAMES =
  /^(sec(ond)?|min(ute)?|h(ou)?r|day|week|month|y(ea)?r|unit|piece|pc|item|count|stk|stück|percent|degree|celsius|kelvin|(kilo|centi|milli)?(met(er|re)|gram|lit(er|re))|mile|pound|dollar|euro|tonne|volt|watt|thousand|million)s?\.?$|^[ymd]{2,4}([-/.][ymd]{2,4}){2}|^hh:mm/i;
const UNIT = new RegExp(`^(?:${SYMBOLS}|${WORDS})(?:[²³]|\\^?-?[123])?\\.?$`);
/** What a row of units has over a column of text. */
const NO_UNIT = /^(|[-–—]+|units?:?|einheit|text|string|name|date|category)$/i;

/** The names of the columns, and what else was taken for the header. */
export interface Header {
  readonly names: Fields;
  readonly rowCount: number;
  /** Each continues a sentence that starts with the file's name. */
  readonly remarks: readonly string[];
}

function isUnit(cell: string): boolean {
  const parts = cell.replace(/^(in|per|1\/) ?(?=\S{2})/, '').split(/ ?[/·*] ?| per | /);
  return (
    BRACKETED.test(cell) || NAMES.test(cell) || parts.every((part) => UNIT.test(part) || NAMES.test(part))
  );
}

/** Markdown's `|---|:-:|`, and what database shells print. One dash a cell is a row of missing values. */
function isRule(row: Fields): boolean {
  const cells = filled(row);
  return cells.length > 0 && cells.every((cell) => /^(:-+:?|-+:|-{3,}|={3,})$/.test(cell));
}

/** Merged cells are saved as one name and blanks. pandas repeats the name. */
function hasGroups(row: Fields, below: Fields): boolean {
  const names = filled(row);
  const first = row.findIndex((cell) => cell !== '');
  const isSpanned = (cell: string, place: number): boolean => cell !== '' && !row.at(place) && place !== 0;
  return new Set(names).size < names.length || (first >= 0 && below.some(isSpanned));
}

/** The places of the columns that hold numbers or dates, from the first row that has any. */
function valuePlaces(row: Fields, below: readonly Fields[]): number[] {
  const start = below.findIndex((other) => other.some(isValue));
  return start < 0 ? [] : [...row.keys()].filter((place) => holdsValues(below.slice(start), place));
}

/** Whether `row` names the columns within the groups of the rows above. */
function isLevel(levels: readonly Fields[], row: Fields, below: readonly Fields[]): boolean {
  const above = levels[levels.length - 1];
  if (!hasGroups(above, row)) return false;
  const isName = (place: number): boolean =>
    isWord(row[place]) || (YEAR.test(row[place]) && !cellsAt(below, place).some((cell) => YEAR.test(cell)));
  const places = valuePlaces(row, below);
  const named = places.filter(isName);
  const valued = new Set(places);
  const mayBeBlank = (place: number): boolean =>
    levels.some((level) => level.at(place)) || isWord(below[0].at(place) ?? '');
  return (
    // One word over numbers may be a typo, unless nothing else names that column.
    (named.length > 1 || named.some((place) => !above.at(place) || above[place + 1] === '')) &&
    places.every((place) => isName(place) || (row[place] === '' && mayBeBlank(place))) &&
    row.every((cell, place) => valued.has(place) || !cellsAt(below, place).includes(cell))
  );
}

/** Whether a row has the look of units, whatever comes below it. */
function mayBeUnits(row: Fields): boolean {
  const units = row.filter((cell) => !NO_UNIT.test(cell) && !isMissing(cell));
  return !row.some(isValue) && units.length > 0 && units.every(isUnit);
}

/** Whether `row` describes the columns: it has no value, and words where every other row has values. */
function isDescription(row: Fields, below: readonly Fields[]): boolean {
  if (row.some(isValue)) return false;
  const places = valuePlaces(row, below);
  const valued = new Set(places);
  const words = places.map((place) => row[place]).filter(isWord);
  const recurs = (cell: string, place: number): boolean => cellsAt(below, place).includes(cell);
  if (words.length === 0 || row.some(recurs)) return false;
  const others = row.filter((_, place) => !valued.has(place));
  const fitsUnits = others.every((cell) => NO_UNIT.test(cell) || BRACKETED.test(cell));
  // A lone letter may as well be a grade or a size.
  if (fitsUnits && words.some(isUnit)) return row.length > 1 || !/^[a-z]$/i.test(words[0]);
  // A row of data has the same word for each value that it lacks, or a typo with digits in it.
  const differ = new Set(words).size > 1 && !words.some((word) => /^[-+<>~$€£]? ?\d/.test(word));
  return differ && words.length === places.length && below.length >= 3;
}

/** The lowest level alone if it names every column. Otherwise each name has its groups before it. */
function joinLevels(levels: readonly Fields[]): Fields {
  const lowest = levels[levels.length - 1];
  const isUnused = (place: number): boolean => levels.every((level) => !level.at(place));
  const names = lowest.filter((_, place) => !isUnused(place));
  const isComplete = !names.includes('') && new Set(names).size === names.length;
  if (levels.length === 1 || (isComplete && !names.every(isValue))) return lowest;
  const groups = levels.map(() => '');
  const width = Math.max(...levels.map(({ length }) => length));
  return Array.from({ length: width }, (_, place) => {
    const changed = levels.findIndex((level) => level.at(place));
    if (changed < 0) return '';
    for (let depth = changed; depth < levels.length; depth++)
      groups[depth] = (levels[depth].at(place) ?? '').replace(/^Unnamed: \d+_level_\d+$/, '');
    return [...new Set(filled(groups))].join(' ');
  });
}

/** `rows` start with the header's first, and none is blank. */
export function headerOf(rows: readonly Fields[]): Header {
  const remarks: string[] = [];
  let count = 1;
  for (; count < Math.min(MOST_LEVELS, rows.length); count++) {
    if (!isLevel(rows.slice(0, count), rows[count], rows.slice(count + 1))) break;
    // Units join the names only where those would repeat without them.
    const joined = joinLevels(rows.slice(0, count));
    const above = rows[count].flatMap((cell, place) => (cell === '' ? [] : (joined.at(place) ?? '')));
    if (mayBeUnits(rows[count]) && !above.includes('') && new Set(above).size === above.length) break;
  }
  let names = joinLevels(rows.slice(0, count));
  if (count > 1) {
    // pandas gives the names of its index a row of their own.
    const index = rows.at(count);
    if (index?.every((cell, place) => cell === '' || (!names.at(place) && isWord(cell)))) {
      names = names.map((name, place) => name || (index.at(place) ?? ''));
      count++;
    }
    remarks.push(`has a header of ${count} rows, which were read as the names ${shownRow(names)}`);
  }
  for (; count < rows.length; count++) {
    const row = rows[count];
    if (isRule(row)) continue;
    if (remarks.length > 2 || !isDescription(row, rows.slice(count + 1))) break;
    const what = mayBeUnits(row) ? 'units' : 'descriptions';
    remarks.push(`has a row of ${what} under its header, which was left out: ${shownRow(row)}`);
  }
  return { names, rowCount: count, remarks };
}

/** Whether more rows could change what `headerOf` finds. A stream's first rows wait for them. */
export function isHeaderOpen(rows: readonly Fields[]): boolean {
  const { rowCount } = headerOf(rows);
  const [first, ...others] = rows.slice(rowCount);
  if (rows.length === rowCount) return true;
  if ([first, ...others].some((row) => row.some(isValue)) || others.length >= MOST_LEVELS) return false;
  return mayBeUnits(first) || hasGroups(rows[rowCount - 1], first);
}
