import { printable } from '../../base/errors.ts';
import { isSparkVector } from '../frame/cells.ts';
import type { Chunk, NamedData } from '../frame/chunk.ts';
import { isImage, type ImageRow } from '../frame/image-row.ts';
import { valueReader } from '../frame/rows.ts';
import { jsonOf, textReader } from '../write/text-cells.ts';

export function shownReader(column: NamedData): (row: number) => string {
  const { type } = column.data;
  const read = isSparkVector(type) || isImage(type) ? valueReader(column) : textReader(column.data);
  return (row) => {
    const value = read(row);
    if (value === null || !isImage(type)) return typeof value === 'string' ? value : jsonOf(value);
    const { height, width, nChannels, origin } = value as unknown as ImageRow;
    return `${height}x${width}x${nChannels} ${origin.split(/[\\/]/).slice(-2).join('/')}`;
  };
}

/** The names, and then each row. Cells longer than `width` are cut. */
function cellsOf(names: readonly string[], chunks: readonly Chunk[], width: number): string[][] {
  const cut = (text: string): string => (text.length > width ? `${text.slice(0, width - 1)}…` : text);
  const body = chunks.flatMap(({ columns, rowCount: length }) => {
    const readers = columns.map(shownReader);
    return Array.from({ length }, (_, row) => readers.map((read) => read(row)));
  });
  return [names, ...body].map((row) => row.map((text) => printable(cut(text))));
}

/** Each row as a heading, and a line for each of its cells. */
export function formatRecords(names: readonly string[], chunks: readonly Chunk[], width: number): string[] {
  const [shownNames, ...rows] = cellsOf(names, chunks, width);
  const longest = shownNames.reduce((most, { length }) => Math.max(most, length), 0);
  return rows.flatMap((row, index) => [
    `─ RECORD ${index} ─`,
    ...row.map((cell, column) => `${shownNames[column].padEnd(longest)}  ${cell}`),
  ]);
}

/** The rows as aligned lines. */
export function formatChunks(names: readonly string[], chunks: readonly Chunk[], width: number): string[] {
  const cells = cellsOf(names, chunks, width);
  const widths = names.map((_, column) => cells.reduce((most, row) => Math.max(most, row[column].length), 1));
  const line = (row: readonly string[]): string =>
    row
      .map((cell, column) => cell.padEnd(widths[column]))
      .join('  ')
      .trimEnd();
  return [line(cells[0]), line(widths.map((length) => '─'.repeat(length))), ...cells.slice(1).map(line)];
}
