import Papa from 'papaparse';
import { InputError, quote } from '../../errors.ts';
import { findName, named, type Chunk } from '../chunk.ts';
import { LIMITS } from '../limits.ts';
import { columnsOfHeader, delimiterOf, headerIndex, isBlank, type Fields } from './csv-layout.ts';
import { CsvTypes } from './csv-types.ts';
import type { InputFile } from './input-file.ts';
import type { ReadOptions } from './options.ts';
import { differentColumns } from './parts.ts';
import { countLines, longLine } from './text-lines.ts';
import type { TextParser } from './text-source.ts';

interface Rows {
  readonly rows: Fields[];
  readonly delimiter: string;
}

/** The rows that are not blank. A quoted value may go on into the next block. */
async function* rowsIn(file: InputFile, blocks: AsyncIterable<string>): AsyncIterable<Rows> {
  let [rest, line] = ['', 1];
  let delimiter: string | undefined;
  const badQuotes = (at: number): InputError =>
    new InputError(
      `In ${quote(file.name)}, a quoted value on line ${at} is not closed properly; fix its quotes.`,
    );
  for await (const block of blocks) {
    const declared = delimiter === undefined ? /^"?sep=(.)"?\n/i.exec(block) : null;
    const text = rest + block.slice(declared?.[0].length);
    delimiter ??= declared?.[1] ?? delimiterOf(text);
    const { data, errors, meta } = new Papa.Parser({ delimiter, newline: '\n' }).parse(
      text,
      0,
      true,
    ) as Papa.ParseResult<Fields>;
    if (errors.length > 0) throw badQuotes(line + countLines(text, errors[0].index));
    [rest, line] = [text.slice(meta.cursor), line + countLines(text, meta.cursor)];
    if (rest.length > LIMITS.lineCharacters) throw longLine(file, line);
    yield { rows: data.filter((row) => !isBlank(row)), delimiter };
  }
  if (rest !== '') throw badQuotes(line);
}

export class CsvParser implements TextParser {
  private readonly types: CsvTypes;
  private first?: { readonly source: string; readonly names: readonly string[] };

  constructor(options: ReadOptions) {
    this.types = new CsvTypes(options);
  }

  get revision(): number {
    return this.types.revision;
  }

  finish(): void {
    this.types.finish();
  }

  async *parse(file: InputFile, blocks: AsyncIterable<string>): AsyncIterable<Chunk> {
    const source = file.name;
    let layout:
      { readonly width: number; readonly places: readonly (readonly [string, number])[] } | undefined;
    let firstRow = 0;
    for await (const { rows, delimiter } of rowsIn(file, blocks)) {
      if (rows.length === 0) continue;
      if (!layout) {
        const [header] = rows.splice(0, headerIndex(rows) + 1).slice(-1);
        layout = { width: header.length, places: this.align(columnsOfHeader(header, rows, source), source) };
      }
      const { width, places } = layout;
      const used = new Set(places.map(([, index]) => index));
      const needed = places.reduce((most, [, index]) => Math.max(most, index + 1), 0);
      const spills = (row: Fields): boolean =>
        row.some((cell, index) => !used.has(index) && cell.trim() !== '');
      const ragged = rows.findIndex((row) => row.length < needed || (row.length > used.size && spills(row)));
      if (ragged >= 0) {
        throw new InputError(
          `In ${quote(source)}, row ${firstRow + ragged + 1} has ${rows[ragged].length} fields and the header has ${Math.min(width, needed)}; fix that row.`,
        );
      }
      const place = { source, firstRow };
      const data = this.types.convert(
        places.map(([name, index]) => ({ name, rows, index, place })),
        delimiter,
      );
      yield { ...place, rowCount: rows.length, columns: places.map(([name], at) => named(name, data[at])) };
      firstRow += rows.length;
    }
  }

  /** Part files may order and spell their columns differently. The first file's way holds. */
  private align(places: ReadonlyMap<string, number>, source: string): [string, number][] {
    const own = [...places.keys()];
    const first = (this.first ??= { source, names: own });
    const found = first.names.map((name) => places.get(findName(own, name) ?? name));
    if (own.length !== found.length || found.includes(undefined))
      throw differentColumns(first, { source, names: own });
    return first.names.map((name, at) => [name, found[at] ?? 0]);
  }
}
