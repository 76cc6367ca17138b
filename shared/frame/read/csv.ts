import { concatBytes } from '../../bytes.ts';
import { InputError, quote } from '../../errors.ts';
import { plural } from '../../format.ts';
import { host } from '../../host.ts';
import { findNames, named, type Chunk } from '../chunk.ts';
import { LIMITS } from '../limits.ts';
import { Cells, roomFor, type Room } from './csv-cells.ts';
import { delimiterOf, takeHeader } from './csv-layout.ts';
import { CsvTypes } from './csv-types.ts';
import type { InputFile } from './input-file.ts';
import { noticeTo, type ReadOptions } from './options.ts';
import { differentColumns } from './parts.ts';
import { countLines, longLine, textOf, type LineBlock } from './text-lines.ts';
import type { TextParser } from './text-source.ts';

const TOTAL = /^((grand )?total[es]?|sum|summe|gesamt(summe|ergebnis)?):?$/i;

interface Rows {
  readonly cells: Cells;
  readonly delimiter: string;
}

/** A quoted value may go on into the next block. */
async function* rowsIn(
  file: InputFile,
  blocks: AsyncIterable<LineBlock>,
  types: CsvTypes,
): AsyncIterable<Rows> {
  let room: Room | undefined;
  let [rest, lines] = [new Uint8Array() as Uint8Array, 0];
  let delimiter: string | undefined;
  const lineOf = (tail: Uint8Array): number => lines + 1 - countLines(tail);
  const badQuotes = (tail: Uint8Array): InputError =>
    new InputError(
      `In ${quote(file.name)}, a quoted value on line ${lineOf(tail)} is not closed properly; fix its quotes.`,
    );
  for await (const bytes of blocks) {
    const text = delimiter === undefined ? textOf(bytes) : '';
    const declared = /^"?sep=([\t!-~])"?\n/i.exec(text);
    delimiter ??= declared?.[1] ?? delimiterOf(text);
    lines += countLines(bytes);
    const whole = rest.length > 0 ? concatBytes([rest, bytes]) : bytes.subarray(declared?.[0].length);
    room = roomFor(whole.length, room);
    const cells = new Cells(whole, delimiter.charCodeAt(0), (types.mark ?? '.').charCodeAt(0), room);
    rest = cells.bytes.subarray(cells.end);
    if (cells.strayAt !== undefined) throw badQuotes(cells.bytes.subarray(cells.strayAt));
    if (rest.length > LIMITS.lineBytes) throw longLine(file, lineOf(rest));
    yield { cells, delimiter };
  }
  if (rest.length > 0) throw badQuotes(rest);
}

export class CsvParser implements TextParser {
  private readonly types: CsvTypes;
  private first?: { readonly source: string; readonly names: readonly string[] };

  /** Files whose last row looks like a spreadsheet's totals, with that row's first cell. */
  private readonly totals = new Map<string, string>();

  /** Of each file: how many rows of empty cells were skipped, and how many rows came before the first. */
  private readonly skipped = new Map<string, { count: number; readonly after: number }>();

  constructor(private readonly options: ReadOptions) {
    this.types = new CsvTypes(options);
  }

  get revision(): number {
    return this.types.revision;
  }

  finish(): void {
    this.types.finish();
    for (const [source, { count, after }] of this.skipped)
      noticeTo(this.options)(
        `Skipped ${plural(count, 'row')} of empty cells in ${quote(source)}, the first after ${after > 0 ? `row ${after}` : 'the header'}.`,
      );
    this.skipped.clear();
    for (const [source, cell] of this.totals)
      noticeTo(this.options)(
        `The last row of ${quote(source)} starts with ${quote(cell)}, and counts as data. If it sums the others, remove it.`,
      );
  }

  async *parse(file: InputFile, blocks: AsyncIterable<LineBlock>): AsyncIterable<Chunk> {
    const source = file.name;
    let places: (readonly [string, number])[] | undefined;
    let [firstRow, last] = [0, ''];
    for await (const { cells, delimiter } of rowsIn(file, blocks, this.types)) {
      if (cells.rowCount === 0 && !places) continue;
      places ??= this.align(takeHeader(cells, source), source);
      const used = new Set(places.map(([, index]) => index));
      const needed = places.reduce((most, [, index]) => Math.max(most, index + 1), 0);
      if (this.options.keepBlankRows) cells.restoreBlankRows(needed);
      this.countBlankRows(source, firstRow, cells);
      const { rowCount, widths } = cells;
      const spills = (row: number): boolean =>
        cells.fields(row).some((cell, index) => !used.has(index) && cell !== '');
      const ragged = widths.findIndex((width, row) => width < needed || (width > used.size && spills(row)));
      if (ragged >= 0)
        throw new InputError(
          `In ${quote(source)}, row ${firstRow + ragged + 1} has ${widths[ragged]} fields and the header has ${needed}; fix that row.`,
        );
      const place = { source, firstRow };
      const data = this.types.convert(
        places.map(([name, index]) => ({ name, cells, index, place })),
        delimiter,
        host().searchable(cells.bytes),
      );
      const writtenOf = this.types.writtenIn(cells, delimiter);
      const columns = places.map(([name, index], at) => ({
        ...named(name, data[at]),
        written: writtenOf(name, index),
      }));
      yield { ...place, rowCount, columns };
      firstRow += rowCount;
      if (rowCount > 0) last = textOf(cells.bytesOf(rowCount - 1, 0)).trim();
    }
    if (TOTAL.test(last)) this.totals.set(source, last);
  }

  private countBlankRows(source: string, firstRow: number, { blanks }: Cells): void {
    if (blanks.length === 0) return;
    const skipped = this.skipped.get(source) ?? { count: 0, after: firstRow + blanks[0].before };
    skipped.count += blanks.length;
    this.skipped.set(source, skipped);
  }

  /** Part files may order and spell their columns differently. The first file's way holds. */
  private align(places: ReadonlyMap<string, number>, source: string): [string, number][] {
    const own = [...places.keys()];
    const first = (this.first ??= { source, names: own });
    const found = findNames(own, first.names).map((name) =>
      name === undefined ? undefined : places.get(name),
    );
    if (own.length !== found.length || found.includes(undefined))
      throw differentColumns(first, { source, names: own });
    return first.names.map((name, at) => [name, found[at] ?? 0]);
  }
}
