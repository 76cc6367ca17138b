/** Which character separates decimals. The other one, a space or an apostrophe may group thousands. */
export type DecimalMark = '.' | ',';

const MISSING = new Set(['', 'na', 'n/a', '#n/a', '<na>', 'nan', 'null', 'none', '\\n', '-', '–', '—', '?']);

const pattern = (mark: string, group: string): RegExp =>
  new RegExp(
    `^[-+−]?(?:(?:\\d+|[1-9]\\d{0,2}(?:[${group} \u00a0\u202f'’]\\d{3})+)(?:[${mark}]\\d*)?|[${mark}]\\d+)(?:[eE][-+]?\\d+)?$`,
  );
const PATTERNS = { '.': pattern('.', ','), ',': pattern(',', '.') };
const GROUPING = { '.': /[, \u00a0\u202f'’]/g, ',': /[. \u00a0\u202f'’]/g };
/** As East Asian keyboards type numbers. One with a leading zero is an identifier. */
const FULL_WIDTH = /^(?![0０][\d０-９]+$)(?=.*[＋，－．０-９])[-+.,\d＋，－．０-９]{1,15}$/;

export function isMissing(cell: string): boolean {
  return cell.length <= 4 && MISSING.has(cell.toLowerCase());
}

/** NaN if the text is not a number written with that mark. */
export function parseNumber(cell: string, mark: DecimalMark): number {
  if (!PATTERNS[mark].test(cell)) {
    if (FULL_WIDTH.test(cell)) return parseNumber(cell.normalize('NFKC'), mark);
    return /^[-+]?inf(inity)?$/i.test(cell) ? (cell.startsWith('-') ? -Infinity : Infinity) : NaN;
  }
  const plain = mark === '.' ? Number(cell) : NaN;
  return Number.isNaN(plain)
    ? Number(cell.replace(GROUPING[mark], '').replace(',', '.').replace('−', '-'))
    : plain;
}

const withoutUnit = (cell: string): string => cell.replace(/^(-?)[$€£¥]\s?|\s?[$€£¥%]$/, '$1');

/** As `parseNumber`, also for money and percentages, which spreadsheets save as they show them. */
export function parseAmount(cell: string, mark: DecimalMark): number {
  const value = parseNumber(withoutUnit(cell), mark);
  return cell.endsWith('%') ? Number((value / 100).toPrecision(15)) : value;
}

/** With either decimal mark. */
export function isAmount(cell: string): boolean {
  return !Number.isNaN(parseAmount(cell, '.')) || !Number.isNaN(parseAmount(cell, ','));
}
