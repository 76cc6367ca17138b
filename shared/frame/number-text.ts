/** Which character separates decimals. The other one, a space or an apostrophe may group thousands. */
export type DecimalMark = '.' | ',';

const MISSING = new Set(['', 'na', 'n/a', '#n/a', '<na>', 'nan', 'null', 'none', '\\n', '-', '–', '—', '?']);

const pattern = (mark: string, group: string): RegExp =>
  new RegExp(
    `^[-+−]?(?:(?:\\d+|[1-9]\\d{0,2}(?:[${group} \u00a0\u202f'’]\\d{3})+)(?:[${mark}]\\d*)?|[${mark}]\\d+)(?:[eE][-+]?\\d+)?$`,
  );
const PATTERNS = { '.': pattern('.', ','), ',': pattern(',', '.') };
const GROUPING = { '.': /[, \u00a0\u202f'’]/g, ',': /[. \u00a0\u202f'’]/g };

export function isMissing(cell: string): boolean {
  return cell.length <= 4 && MISSING.has(cell.toLowerCase());
}

/** NaN if the text is not a number written with that mark. */
export function parseNumber(cell: string, mark: DecimalMark): number {
  if (!PATTERNS[mark].test(cell))
    return /^[-+]?inf(inity)?$/i.test(cell) ? (cell.startsWith('-') ? -Infinity : Infinity) : NaN;
  const plain = mark === '.' ? Number(cell) : NaN;
  return Number.isNaN(plain)
    ? Number(cell.replace(GROUPING[mark], '').replace(',', '.').replace('−', '-'))
    : plain;
}

const POWERS_OF_TEN = Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));
const [MINUS, ZERO] = ['-', '0'].map((character) => character.charCodeAt(0));

/**
 * The quick way for the usual cell: up to 15 digits, perhaps with a sign and a decimal `point`.
 * Both the digits and the power of ten are exact doubles, so one division rounds correctly.
 * Anything else gives NaN, and is left to `parseNumber`.
 */
export function plainNumber(cell: string, point: number): number {
  const start = cell.charCodeAt(0) === MINUS ? 1 : 0;
  let digits = 0;
  let pointAt = -1;
  for (let at = start; at < cell.length; at++) {
    const digit = cell.charCodeAt(at) - ZERO;
    if (digit >= 0 && digit <= 9) digits = 10 * digits + digit;
    else if (digit === point - ZERO && pointAt < 0) pointAt = at;
    else return NaN;
  }
  const count = cell.length - start - (pointAt < 0 ? 0 : 1);
  if (count < 1 || count > 15 || (pointAt < 0 && count > 1 && cell.charCodeAt(start) === ZERO)) return NaN;
  const value = pointAt < 0 ? digits : digits / POWERS_OF_TEN[cell.length - pointAt - 1];
  return start === 0 ? value : -value;
}
