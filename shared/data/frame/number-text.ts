/** Which character separates decimals. The other one, a space or an apostrophe may group thousands. */
export type DecimalMark = '.' | ',';

const MISSING = new Set(['', 'na', 'n/a', '#n/a', '<na>', 'nan', 'null', 'none', '\\n', '-', '–', '—', '?']);

/** What a formula that failed shows, in the languages of Excel, LibreOffice and Google Sheets. */
const ERROR_WORDS = [
  'DIV/0 VALUE REF NAME NUM NULL SPILL CALC FIELD BLOCKED CONNECT BUSY UNKNOWN PYTHON ERROR GETTING_DATA N/A',
  'WERT BEZUG ZAHL NV ÜBERLAUF KALK VALEUR NOM NOMBRE NUL EPARS PROPAGATION VALOR NULO NÚM NOME N/D DESBORDAMIENTO',
  'VALORE RIF NULLO DEEL/0 WAARDE VERW NAAM GETAL LEEG N/B DIVISION/0 VÄRDEFEL REFERENS NAMN OGILTIGT SAKNAS',
  'VÆRDI REFERENCE NAVN NUMMER I/T VERDI JAKO/0 ARVO VIITTAUS NIMI LUKU PUUTTUU DZIEL/0 ARG ADR NAZWA LICZBA',
  'DĚLENÍ_NULOU HODNOTA ODKAZ NÁZEV ČÍSLO NENÍ_K_DISPOZICI ZÉRÓOSZTÓ ÉRTÉK HIV NÉV SZÁM HIÁNYZIK',
  'SAYI/0 DEĞER BAŞV AD SAYI YOK ДЕЛ/0 ЗНАЧ ССЫЛКА ИМЯ ЧИСЛО ПУСТО Н/Д',
].flatMap((words) => words.split(' '));
/** Without its closing mark, `#NAME` is a heading or a hashtag. These few never have one. */
const UNMARKED = 'N/[ABD]|NV|Н/Д|I/T|YOK|SAKNAS|HIÁNYZIK|NENÍ_K_DISPOZICI|GETTING_DATA';
const SPREADSHEET_ERROR = new RegExp(
  `^(#[¡¿]?(${ERROR_WORDS.join('|')})[!?]|#(${UNMARKED})|#{4,}|(Err|Fehler) ?:5\\d\\d)$`,
);

const CLEARLY_MISSING = /^(|#?N\/A|n\/a|<NA>|NaN|nan|NULL|null|\\N)$/;

const pattern = (mark: string, group: string): RegExp =>
  new RegExp(
    `^[-+−]?(?:(?:\\d+|[1-9]\\d{0,2}(?:[${group} \u00a0\u202f'’]\\d{3})+)(?:[${mark}]\\d*)?|[${mark}]\\d+)(?:[eE][-+]?\\d+)?$`,
  );
const PATTERNS = { '.': pattern('.', ','), ',': pattern(',', '.') };
const GROUPING = { '.': /[, \u00a0\u202f'’]/g, ',': /[. \u00a0\u202f'’]/g };
/** As East Asian keyboards type numbers. One with a leading zero is an identifier. */
const FULL_WIDTH = /^(?![0０][\d０-９]+$)(?=.*[＋，－．０-９])[-+.,\d＋，－．０-９]{1,15}$/;

/** Such as `#DIV/0!`, `#WERT!` and the `#####` of a column that is too narrow. */
export function isSpreadsheetError(cell: string): boolean {
  return SPREADSHEET_ERROR.test(cell);
}

/** Among words, "-" or "None" may well be a value, and these are not. */
export const isClearlyMissing = (cell: string): boolean => CLEARLY_MISSING.test(cell);

export function isMissing(cell: string): boolean {
  return (cell.length <= 4 && MISSING.has(cell.toLowerCase())) || isSpreadsheetError(cell);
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
