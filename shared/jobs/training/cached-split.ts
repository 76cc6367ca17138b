import { breather } from '../../base/async/pause.ts';
import { InputError, quote } from '../../base/errors.ts';
import type { CacheLevel } from '../../data/cache/level.ts';
import { RowCache } from '../../data/cache/row-cache.ts';
import type { DataFrame } from '../../data/dataframe/data-frame.ts';
import { requireNames, type Chunk } from '../../data/frame/chunk.ts';
import { holdOutSizes, keepRows, rowSplitter } from '../../data/frame/chunks.ts';

export interface SplitOptions {
  /** Rows to measure on, or the share of the training rows to hold out for that. */
  readonly validation?: DataFrame | number;
  readonly cacheLevel?: CacheLevel;
  readonly seed?: number;
  readonly signal?: AbortSignal;
}

export interface CachedSplit {
  readonly training: RowCache;
  readonly validation?: RowCache;
  close(): void;
}

const withoutText = (chunk: Chunk): Chunk => ({
  ...chunk,
  columns: chunk.columns.map(({ field, data }) => ({ field, data })),
});

/** Reads the frame once, whatever computes it. `shrink` may change a chunk before it is kept. */
export async function cacheSplit(
  frame: DataFrame,
  columns: readonly string[],
  { validation: given, cacheLevel = 'auto', seed = 0, signal }: SplitOptions,
  shrink = (chunk: Chunk): Chunk => chunk,
): Promise<CachedSplit> {
  const breathe = breather(signal);
  const fill = async (source: DataFrame, add: (chunk: Chunk) => void): Promise<void> => {
    const names = requireNames(source.rows, columns, 'the model needs it');
    for await (const chunk of source.select(names).rows.chunks()) {
      add(withoutText(shrink(chunk)));
      await breathe();
    }
  };
  const training = new RowCache(cacheLevel);
  const validation = given === undefined ? undefined : new RowCache(cacheLevel);
  const close = (): void => [training, validation].forEach((cache) => cache?.close());
  try {
    const nextPart = typeof given === 'number' && rowSplitter(holdOutSizes(await frame.count(), given), seed);
    await fill(frame, (chunk) => {
      const parts = new Uint8Array(nextPart ? chunk.rowCount : 0).map(nextPart || Number);
      training.add(nextPart ? keepRows(chunk, (row) => parts[row] === 0) : chunk);
      if (nextPart) validation?.add(keepRows(chunk, (row) => parts[row] === 1));
    });
    if (typeof given === 'object') await fill(given, (chunk) => validation?.add(chunk));
    const empty =
      training.rowCount === 0
        ? frame
        : validation?.rowCount === 0 && typeof given === 'object'
          ? given
          : undefined;
    if (empty) throw new InputError(`${quote(empty.rows.source)} has no rows of data; check it.`);
    return { training, validation, close };
  } catch (error) {
    close();
    throw error;
  }
}
