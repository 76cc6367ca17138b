import { RecordBatch, type DataType } from 'apache-arrow';
import { gather, peek } from '../../base/async/gather.ts';
import { chunksOfStream, concatBytes, magicOf } from '../../base/bytes.ts';
import { causeOf, InputError, quote, setting } from '../../base/errors.ts';
import { AMOUNT, numberThat, SIGNAL, TEXT, type OptionTable } from '../../base/options.ts';
import { columnOf, inferType } from '../frame/build.ts';
import { chunkOfBatch, namesOf, type Chunk } from '../frame/chunk.ts';
import { readOnce, type ChunkSource } from '../frame/chunks.ts';
import { READ_OPTIONS, type ReadOptions } from '../frame/read-options.ts';
import { arrowChunks } from './arrow.ts';
import { CsvParser } from './csv.ts';
import { formatOf } from './formats.ts';
import { memoryFile } from './input-file.ts';
import { JsonLinesParser } from './json-lines.ts';
import { lineBlocks, streamDecoding } from './text-lines.ts';

/** Rows, Arrow batches, or the bytes of Arrow, CSV or JSON Lines. Or the URL of such bytes. */
export type StreamSource = AsyncIterable<object | string> | URL | string;

/** The options of {@link DataFrame.stream}. */
export interface StreamOptions extends ReadOptions {
  /** Rows wait at most this long for others to fill their batch. 0.25 by default. */
  readonly flushSeconds?: number;
  /** What messages call it. */
  readonly name?: string;
  /** Ends the stream, as if its source had. */
  readonly signal?: AbortSignal;
}

export const STREAM_OPTIONS: OptionTable<StreamOptions> = {
  ...READ_OPTIONS,
  flushSeconds: numberThat(AMOUNT.wanted, (seconds) => seconds >= 0),
  name: TEXT,
  signal: SIGNAL,
};

const GROUP = { rows: 4096, bytes: 2 ** 20 };

async function* download(url: URL, name: string): AsyncIterable<Uint8Array> {
  try {
    const { ok, status, body } = await fetch(url, {
      headers: { Accept: 'application/vnd.apache.arrow.stream, */*' },
    });
    if (!ok || !body) throw new Error(`the server answered with status ${status}`);
    yield* chunksOfStream(body);
  } catch (error) {
    throw new InputError(
      `Cannot read ${quote(name)}: ${causeOf((error as Error).cause ?? error)}; check the address.`,
      { cause: error },
    );
  }
}

async function* ofRows(groups: AsyncIterable<readonly object[]>, source: string): AsyncIterable<Chunk> {
  const types = new Map<string, DataType | undefined>();
  let firstRow = 0;
  for await (const rows of groups) {
    if (firstRow === 0) for (const name of rows.flatMap(Object.keys)) types.set(name, undefined);
    const place = { source, firstRow };
    const columns = [...types].map(([name, known]) => {
      const values = rows.map((row): unknown => (Object.hasOwn(row, name) ? Reflect.get(row, name) : null));
      const type = inferType(place, name, values, false, known);
      types.set(name, type);
      return columnOf(place, name, values, type);
    });
    yield { ...place, rowCount: rows.length, columns };
    firstRow += rows.length;
  }
}

/** Holding exactly the bytes that it needs, Arrow's reader still asks for more. It would then be a batch late. */
async function* nudged(pieces: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
  for await (const piece of pieces) yield* [piece, new Uint8Array(), new Uint8Array()];
}

async function* ofBytes(
  given: AsyncIterable<Uint8Array>,
  source: string,
  options: StreamOptions & { flushSeconds: number },
): AsyncIterable<Chunk> {
  const { head, all } = await peek(
    given,
    (pieces) => concatBytes(pieces).length >= 8 || pieces.some((piece) => piece.includes(10)),
  );
  const file = memoryFile(source, concatBytes(head));
  const format =
    magicOf(head[0], 0, 2) === '\x1f\x8b' || magicOf(head[0], 0, 6) === 'ARROW1'
      ? 'a whole file'
      : await formatOf(file);
  if (format === 'Arrow') {
    yield* arrowChunks(nudged(all), source);
    return;
  }
  if (format !== 'CSV' && format !== 'JSON Lines')
    throw new InputError(
      `${quote(source)} holds ${format}, which cannot be read as it comes; send CSV, JSON Lines or an Arrow stream, or name the file.`,
    );
  async function* pieces(): AsyncIterable<Uint8Array> {
    for await (const group of gather(all, {
      most: GROUP.bytes,
      seconds: options.flushSeconds,
      weigh: ({ length }) => length,
    }))
      yield concatBytes(group);
  }
  const parser =
    format === 'CSV'
      ? new CsvParser({ ...options, fractional: true })
      : new JsonLinesParser({ ...options, fractional: true });
  for await (const chunk of parser.parse(file, lineBlocks(file, streamDecoding(source, options), pieces()))) {
    // No later row can settle a doubt about one that is gone.
    parser.finish();
    yield chunk;
  }
  parser.finish();
}

async function* chunksOf(
  given: AsyncIterable<object | string>,
  source: string,
  options: StreamOptions & { flushSeconds: number },
): AsyncIterable<Chunk> {
  const {
    head: [first],
    all,
  } = await peek(given, ({ length }) => length > 0);
  async function* asBytes(): AsyncIterable<Uint8Array> {
    for await (const piece of all)
      yield typeof piece === 'string' ? new TextEncoder().encode(piece) : (piece as Uint8Array);
  }
  if (typeof first === 'string' || first instanceof Uint8Array) yield* ofBytes(asBytes(), source, options);
  else if (!(first instanceof RecordBatch))
    yield* ofRows(
      gather(all as AsyncIterable<object>, { most: GROUP.rows, seconds: options.flushSeconds }),
      source,
    );
  else {
    let end = 0;
    for await (const batch of all as AsyncIterable<RecordBatch>) {
      const start = end;
      end += batch.numRows;
      yield chunkOfBatch(batch, source, start);
    }
  }
}

/** An idle source cannot be interrupted, so it is left behind. */
async function* until(signal: AbortSignal | undefined, chunks: AsyncIterable<Chunk>): AsyncIterable<Chunk> {
  const items = chunks[Symbol.asyncIterator]();
  let stop = (): void => undefined;
  const abort = (): void => stop();
  signal?.addEventListener('abort', abort);
  try {
    while (!signal?.aborted) {
      const next = await new Promise<IteratorResult<Chunk>>((resolve, reject) => {
        stop = () => resolve({ done: true, value: undefined });
        items.next().then(resolve, reject);
      });
      if (next.done) return;
      if (next.value.rowCount > 0) yield next.value;
    }
  } finally {
    signal?.removeEventListener('abort', abort);
    items.return?.().catch(() => undefined);
  }
}

/** Waits for the first rows, which show the columns. Whole numbers in text and in objects are floats, since a fraction may follow. */
export async function openStream(input: StreamSource, options: StreamOptions): Promise<ChunkSource> {
  const url =
    input instanceof URL || (typeof input === 'string' && URL.canParse(input)) ? new URL(input) : undefined;
  const { flushSeconds = 0.25, name: source = url ? url.origin + url.pathname : 'the stream' } = options;
  const items = url ? download(url, source) : input;
  if (typeof items !== 'object' || !(Symbol.asyncIterator in items))
    throw new InputError('A stream is an async iterable or a URL; give one, or use DataFrame.read.');
  if (!(flushSeconds >= 0))
    throw new InputError(`${setting('--flush-seconds')} is ${flushSeconds}; give 0 or more.`);
  const { head, all } = await peek(
    until(options.signal, chunksOf(items, source, { ...options, flushSeconds })),
    ({ length }) => length > 0,
  );
  if (head.length === 0)
    throw new InputError(`${quote(source)} ended before its first row; check its source.`);
  return readOnce({ source, columns: namesOf(head[0]), stream: { flushSeconds } }, all);
}
