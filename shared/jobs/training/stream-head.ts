import { InputError, setting } from '../../base/errors.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import { inMemory, type ChunkSource } from '../../data/frame/chunks.ts';

/** The statistics, the categories and the classes come from these first rows, or from what has come in this time. */
const HEAD = { rows: 2000, milliseconds: 10_000 };

export interface SplitStream {
  readonly head: ChunkSource;
  /** With the head's rows first. */
  readonly all: AsyncIterable<Chunk>;
  readonly flushSeconds: number;
}

export async function splitStream(rows: ChunkSource, validation: unknown): Promise<SplitStream> {
  if (typeof validation === 'number')
    throw new InputError(
      `A stream has no share to hold out; give ${setting('--validation')} a table of its own.`,
    );
  const items = (rows.chunks() as AsyncIterable<Chunk>)[Symbol.asyncIterator]();
  const head: Chunk[] = [];
  let next = items.next();
  let count = 0;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), HEAD.milliseconds);
  });
  try {
    while (count < HEAD.rows) {
      const item = await (count === 0 ? next : Promise.race([next, late]));
      if (!item || item.done) break;
      head.push(item.value);
      next = items.next();
      count += item.value.rowCount;
    }
  } finally {
    clearTimeout(timer);
  }
  // It is awaited once the job has begun.
  next.catch(() => undefined);
  async function* all(): AsyncIterable<Chunk> {
    yield* head;
    try {
      for (let item = await next; !item.done; item = await items.next()) yield item.value;
    } finally {
      await items.return?.();
    }
  }
  if (head.length === 0) throw new InputError('The stream has no rows of data; check its source.');
  return {
    head: inMemory(rows.source, head),
    all: all(),
    flushSeconds: rows.stream?.flushSeconds ?? Infinity,
  };
}
