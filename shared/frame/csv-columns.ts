import { Float64, makeVector, Utf8, vectorFromArray, type Vector } from 'apache-arrow';
import { quote } from '../errors.ts';
import { cellError } from './frame.ts';
import { isMissing, parseNumber, type DecimalMark } from './number-text.ts';

const MARKS = ['.', ','] as const;

export interface TextColumn {
  readonly name: string;
  readonly cells: readonly string[];
}

/**
 * The file's decimal mark, by the cells that can be read only one way. Without such a cell, a file
 * with semicolons leaves "1.234" open, since that is how spreadsheets with decimal commas save.
 */
function decimalMarkOf(columns: readonly TextColumn[], delimiter: string, source: string): DecimalMark {
  const evidence = { '.': 0, ',': 0 };
  let doubtful: Error | undefined;
  for (const { name, cells } of columns) {
    for (const [row, cell] of cells.slice(0, 2000).entries()) {
      if (!/[.,]/.test(cell)) continue;
      const fitting = MARKS.filter((mark) => !Number.isNaN(parseNumber(cell, mark)));
      if (fitting.length === 1) evidence[fitting[0]]++;
      else if (fitting.length === 2) {
        doubtful ??= cellError(
          source,
          name,
          row,
          `holds ${quote(cell)}, which may have decimals or thousands; save the file without thousands separators, with commas between fields`,
        );
      }
    }
  }
  if (evidence['.'] + evidence[','] === 0 && delimiter === ';' && doubtful) throw doubtful;
  return evidence[','] > evidence['.'] ? ',' : '.';
}

/** Long runs of digits, and ones with a leading zero, are identifiers that a number would damage. */
const IDENTIFIER = /^(0\d+|\d{16,})$/;

function typedColumn(cells: readonly string[], mark: DecimalMark): Vector {
  const numbers = new Float64Array(cells.length);
  const numeric = cells.every((cell, row) => {
    numbers[row] = parseNumber(cell, mark);
    return Number.isNaN(numbers[row]) ? isMissing(cell) || cell === 'None' : !IDENTIFIER.test(cell);
  });
  // Among words, "NA" or "-" may well be a value, so there only an empty cell is missing.
  if (!numeric)
    return vectorFromArray(
      cells.map((cell) => (cell === '' ? null : cell)),
      new Utf8(),
    );
  if (numbers.some(Number.isNaN))
    return vectorFromArray(
      Array.from(numbers, (value) => (Number.isNaN(value) ? null : value)),
      new Float64(),
    );
  return makeVector(numbers.every((value) => value === (value | 0)) ? new Int32Array(numbers) : numbers);
}

export function typedColumns(columns: readonly TextColumn[], delimiter: string, source: string): Vector[] {
  const mark = decimalMarkOf(columns, delimiter, source);
  return columns.map(({ cells }) => typedColumn(cells, mark));
}
