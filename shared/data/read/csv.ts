import { InputError, quote } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';
import { host, type InputFile } from '../../base/host.ts';
import { findNames, named, type Chunk } from '../frame/chunk.ts';
import type { DecimalMark } from '../frame/number-text.ts';
import { DECIMAL_MARKS, delimiterIn, hasHeader, noticeTo, type ReadOptions } from '../frame/read-options.ts';
import type { Written } from '../frame/written.ts';
import { cellBlocks, type CellBlock } from './csv-blocks.ts';
import type { Cells } from './csv-cells.ts';
import { doubtfulTotalNotice, FooterFinder, footerNotices, type ClosingRow } from './csv-footer.ts';
import { numberedColumns, takeHeader } from './csv-layout.ts';
import { CsvTypes } from './csv-types.ts';
import { differentColumns } from './parts.ts';
import type { LineBlock } from './text-lines.ts';
import type { TextParser } from './text-source.ts';

/** One file, from its header on. */
interface Table {
  readonly file: InputFile;
  /** Each column's name, and its place in a row. */
  readonly places: readonly (readonly [string, number])[];
  readonly nameless: ReadonlySet<number>;
  readonly footer: FooterFinder;
  rowCount: number;
}

/** A model reads the cells as they were written, and must not take `nullValue` for a value. */
function withoutNulls(written: Written, nullValue?: string): Written {
  if (nullValue === undefined) return written;
  const textAt = (row: number): string => {
    const text = written.textAt(row);
    return text.trim() === nullValue ? '' : text;
  };
  return { ...written, textAt };
}

export class CsvParser implements TextParser {
  private readonly types: CsvTypes;
  private first?: { readonly source: string; readonly names: readonly string[] };

  /** What was left out, or could have been, since the last `finish`. */
  private readonly notices = new Set<string>();

  /** Of each file: how many rows of empty cells were skipped, and how many rows came before the first. */
  private readonly skipped = new Map<string, { count: number; readonly after: number }>();

  /** `holdsText` names the columns of a file that stay text, whatever they look like. */
  constructor(
    private readonly options: ReadOptions,
    private readonly holdsText?: (file: InputFile, place: number) => boolean,
  ) {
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
    for (const text of this.notices) noticeTo(this.options)(text);
    this.notices.clear();
  }

  async *parse(file: InputFile, blocks: AsyncIterable<LineBlock>): AsyncIterable<Chunk> {
    const { options, types } = this;
    const dialect = {
      delimiter: delimiterIn(options),
      header: hasHeader(options),
      mark: (): DecimalMark => types.mark ?? '.',
    };
    let table: Table | undefined;
    // Rows that close the table wait here. If other rows follow, they were data after all.
    const waiting: (CellBlock & { readonly rows: readonly ClosingRow[] })[] = [];
    let doubt: string | undefined;
    for await (const block of cellBlocks(file, blocks, dialect)) {
      const { cells, delimiter } = block;
      if (cells.rowCount === 0 && !table) continue;
      table ??= this.open(file, cells);
      const marks = types.mark ? [types.mark] : DECIMAL_MARKS;
      let footer = waiting.length > 0 ? table.footer.continued(cells, marks) : undefined;
      if (!footer && !options.firstRules) {
        for (const earlier of waiting.splice(0)) yield this.convert(table, earlier);
        footer = table.footer.find(cells, marks);
      }
      if (footer) waiting.push({ cells: cells.splitOff(footer.start), delimiter, rows: footer.rows });
      if (cells.rowCount > 0) doubt = doubtfulTotalNotice(file.name, cells);
      yield this.convert(table, block);
    }
    const closing = waiting.flatMap(({ rows }) => rows);
    for (const text of footerNotices(file.name, closing)) this.notices.add(text);
    if (doubt !== undefined && !closing.some(({ kind }) => kind === 'total')) this.notices.add(doubt);
  }

  private open(file: InputFile, cells: Cells): Table {
    const source = file.name;
    const { places: own, nameless } = hasHeader(this.options)
      ? takeHeader(cells, source, (text) => this.notices.add(text), this.options.firstRules)
      : numberedColumns(cells, source);
    const places = this.align(own, source);
    const stored = places.filter(([, place]) => this.holdsText?.(file, place)).map(([name]) => name);
    const texts = this.options.inferSchema === false ? places.map(([name]) => name) : stored;
    for (const name of texts) this.types.keepAsText(name);
    if (stored.length > 0)
      this.notices.add(
        `In ${quote(source)}, the numbers of ${stored.map(quote).join(', ')} are stored as text, and stay text. If they are amounts, convert them to numbers in the spreadsheet.`,
      );
    return {
      file,
      places,
      nameless,
      footer: new FooterFinder(places.map(([, place]) => place)),
      rowCount: 0,
    };
  }

  private convert(table: Table, { cells, delimiter }: CellBlock): Chunk {
    const { places, rowCount: firstRow } = table;
    const { keepBlankRows, nullValue } = this.options;
    const source = table.file.name;
    const used = new Set(places.map(([, index]) => index));
    const needed = places.reduce((most, [, index]) => Math.max(most, index + 1), 0);
    if (nullValue !== undefined) cells.clear(nullValue);
    if (keepBlankRows) cells.restoreBlankRows(needed);
    this.countBlankRows(source, firstRow, cells);
    const { rowCount, widths } = cells;
    const spills = (row: number): boolean =>
      cells.fields(row).some((cell, index) => !used.has(index) && cell !== '');
    const ragged = widths.findIndex((width, row) => width < needed || (width > used.size && spills(row)));
    if (ragged >= 0)
      throw new InputError(
        `In ${quote(source)}, row ${firstRow + ragged + 1} has ${widths[ragged]} fields and the ${hasHeader(this.options) ? 'header' : 'first row'} has ${needed}; fix that row.`,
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
      written: {
        ...withoutNulls(writtenOf(name, index), nullValue),
        madeUpName: table.nameless.has(index) ? name : undefined,
      },
    }));
    table.footer.add(cells, data);
    table.rowCount += rowCount;
    return { ...place, rowCount, columns };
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
    this.first ??= { source, names: own };
    const first = this.first;
    const found = findNames(own, first.names).map((name) =>
      name === undefined ? undefined : places.get(name),
    );
    if (own.length !== found.length || found.includes(undefined))
      throw differentColumns(first, { source, names: own });
    return first.names.map((name, at) => [name, found[at] ?? 0]);
  }
}
