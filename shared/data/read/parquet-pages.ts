import type { ColumnMetaData, Compressors, SchemaTree } from 'hyparquet';
import { compressors as stock } from 'hyparquet-compressors';
import { parquetHeader } from 'hyparquet/src/column.js';
import { decompressPage, readDataPage, readDataPageV2 } from 'hyparquet/src/datapage.js';
import { readPlain } from 'hyparquet/src/plain.js';
import { concatBytes } from '../../base/bytes.ts';
import type { InputFile } from '../../base/host.ts';
import { mostUnpacked, UNPACKED_LIMIT } from '../../base/limits.ts';
import { requireBoundedRuns } from './parquet-runs.ts';
import { unpackZstd } from './zstd.ts';

const compressors: Compressors = { ...stock, ZSTD: unpackZstd };
const HEADER_BYTES = 2 ** 14;
const MOST_PAGE_VALUES = 2 ** 27;

export interface Values {
  readonly length: number;
  [index: number]: unknown;
  slice(start: number, end: number): Values;
  subarray?(start: number, end: number): Values;
}

/** Consecutive entries of one leaf column. Levels are left out where all are at their highest, or 0. */
export interface Run {
  readonly count: number;
  readonly definitions?: readonly number[];
  readonly repetitions?: readonly number[];
  /** One for each entry that is not null. */
  readonly values: Values;
}

type PageHeader = ReturnType<typeof parquetHeader>;

const readerOf = (bytes: Uint8Array): { view: DataView; offset: number } => ({
  view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length),
  offset: 0,
});

function lookUp(dictionary: Values, codes: Values): Values {
  const values = new (dictionary.constructor as new (length: number) => Values)(codes.length);
  for (let at = 0; at < codes.length; at++) {
    const code = codes[at] as number;
    if (!(code < dictionary.length)) throw new RangeError('a value lies outside its dictionary');
    values[at] = dictionary[code];
  }
  return values;
}

/**
 * Reads one leaf column of a row group a page at a time. hyparquet's own reader decodes a whole row
 * group at once, and pyarrow makes those a million rows long.
 */
export class PageCursor {
  private offset: number;
  private unread: number;
  private dictionary?: Values;
  private page: Run = { count: 0, values: [] };
  private entry = 0;
  private value = 0;

  constructor(
    private readonly file: InputFile,
    private readonly chunk: ColumnMetaData,
    private readonly path: readonly SchemaTree[],
    private readonly definedAt: number,
  ) {
    const dictionary = Number(chunk.dictionary_page_offset ?? 0);
    const data = Number(chunk.data_page_offset);
    this.offset = dictionary > 0 && dictionary < data ? dictionary : data;
    this.unread = Number(chunk.num_values);
  }

  /** The entries of the next rows. A row may go on from one page into the next. */
  async take(rows: number): Promise<Run[]> {
    const runs: Run[] = [];
    for (let left = rows; ;) {
      if (this.entry === this.page.count) {
        if (left === 0 && (this.unread <= 0 || !this.page.repetitions)) return runs;
        await this.turnPage();
      }
      const { count, repetitions } = this.page;
      let end = repetitions ? this.entry : Math.min(count, this.entry + left);
      if (repetitions) for (; end < count && (repetitions[end] > 0 || left-- > 0); end++);
      else left -= end - this.entry;
      runs.push(this.runTo(end));
      if (end < count) return runs;
    }
  }

  private runTo(end: number): Run {
    const { entry: start, page } = this;
    const definitions = page.definitions?.slice(start, end);
    let defined = end - start;
    for (const level of definitions ?? []) if (level !== this.definedAt) defined--;
    const values =
      page.values.subarray?.(this.value, this.value + defined) ??
      page.values.slice(this.value, this.value + defined);
    if (values.length !== defined) throw new RangeError('a page has too few values');
    this.entry = end;
    this.value += defined;
    return { count: end - start, definitions, repetitions: page.repetitions?.slice(start, end), values };
  }

  /** A header does not say how long it is. Only long statistics make one outgrow the first guess. */
  private async readHeader(guess = HEADER_BYTES): Promise<PageHeader> {
    const bytes = await this.file.slice(this.offset, this.offset + guess);
    const reader = readerOf(bytes);
    try {
      const header = parquetHeader(reader);
      if (reader.offset >= bytes.length) throw new RangeError('a page header is cut short');
      this.offset += reader.offset;
      return header;
    } catch (error) {
      if (bytes.length < guess || guess > 2 ** 24) throw error;
      return this.readHeader(32 * guess);
    }
  }

  /** A page has repetition levels, definition levels and values. The first layout puts a length before each level. */
  private checkRuns(
    page: Uint8Array,
    { data_page_header: first, data_page_header_v2: second }: PageHeader,
  ): void {
    const { num_values: count = 0, encoding = '' } = first ?? second ?? {};
    const repeated = this.path.filter(({ element }) => element.repetition_type === 'REPEATED').length;
    const lengths = [second?.repetition_levels_byte_length, second?.definition_levels_byte_length];
    let at = 0;
    [repeated, this.definedAt].forEach((highest, level) => {
      let length = lengths[level];
      if (length === undefined && highest > 0) {
        length = readerOf(page).view.getUint32(at, true);
        at += 4;
      }
      length ??= 0;
      const start = at;
      at += length;
      requireBoundedRuns(page.subarray(start, at), 32 - Math.clz32(highest), count);
    });
    if (encoding === 'RLE') requireBoundedRuns(page.subarray(at + 4), 1, count);
    else if (encoding.endsWith('_DICTIONARY')) requireBoundedRuns(page.subarray(at + 1), page[at], count);
  }

  private async turnPage(): Promise<void> {
    if (this.unread <= 0) throw new RangeError('a column has fewer rows than the file');
    const header = await this.readHeader();
    const { compressed_page_size: size, uncompressed_page_size: unpacked } = header;
    const about = header.data_page_header ?? header.data_page_header_v2 ?? header.dictionary_page_header;
    if (
      !(size >= 0 && unpacked >= 0) ||
      !about ||
      !(Number.isInteger(about.num_values) && about.num_values >= 0)
    )
      throw new RangeError('a page header is malformed');
    if (unpacked > mostUnpacked(size) || about.num_values > MOST_PAGE_VALUES)
      throw new RangeError(`a page unpacks to ${UNPACKED_LIMIT}`);
    const start = this.offset;
    this.offset += size;
    const packed = await this.file.slice(start, this.offset);
    const { type, codec } = this.chunk;
    const { element } = this.path[this.path.length - 1];
    if (header.type === 'DICTIONARY_PAGE') {
      this.dictionary = readPlain(
        readerOf(decompressPage(packed, unpacked, codec, compressors)),
        type,
        about.num_values,
        element.type_length,
      );
      return this.turnPage();
    }
    const { data_page_header: first, data_page_header_v2: second } = header;
    // The second layout leaves its levels uncompressed.
    const levels = second ? second.repetition_levels_byte_length + second.definition_levels_byte_length : 0;
    const plain = second?.is_compressed === false || unpacked === levels;
    const body = plain
      ? packed.subarray(levels)
      : decompressPage(packed.subarray(levels), unpacked - levels, codec, compressors);
    const page = second ? concatBytes([packed.subarray(0, levels), body]) : body;
    this.checkRuns(page, header);
    const decoder = { type, element, schemaPath: this.path, codec: 'UNCOMPRESSED' } as Parameters<
      typeof readDataPage
    >[2];
    const { definitionLevels, repetitionLevels, dataPage } = first
      ? readDataPage(page, first, decoder)
      : readDataPageV2(page, header, decoder);
    const complete = header.data_page_header_v2?.num_nulls === 0 && repetitionLevels.length === 0;
    this.page = {
      count: about.num_values,
      definitions: definitionLevels?.length && !complete ? definitionLevels : undefined,
      repetitions: repetitionLevels.length > 0 ? repetitionLevels : undefined,
      values: about.encoding.endsWith('_DICTIONARY') ? lookUp(this.dictionary ?? [], dataPage) : dataPage,
    };
    this.entry = 0;
    this.value = 0;
    this.unread = this.unread - about.num_values;
  }
}
