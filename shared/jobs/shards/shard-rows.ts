import type { CacheLevel } from '../../data/cache/level.ts';
import { RowCache } from '../../data/cache/row-cache.ts';
import { columnIn, type Chunk } from '../../data/frame/chunk.ts';
import type { ChunkSource } from '../../data/frame/chunks.ts';
import { decodedPieces, pictureFormOf, whyNoFiles } from '../../data/image/picture-column.ts';

/** A shard's cached rows. Its encoded or named pictures are decoded once a job turns out to use them. */
export class ShardRows {
  private readonly decoded = new Map<string, Promise<RowCache>>();
  private readonly caches: RowCache[] = [];
  /** Rows that come back from a cache's file have lost these. */
  private readonly openers = new Map<string, Chunk['openBelow']>();
  readonly given: RowCache;

  constructor(private readonly level: CacheLevel) {
    this.given = this.newCache();
  }

  async read(rows: ChunkSource): Promise<void> {
    for await (const chunk of rows.chunks()) {
      this.openers.set(chunk.source, chunk.openBelow);
      this.given.add(chunk);
    }
  }

  /** For statistics of the features and then the label. File names are pictures only as the one feature. */
  async rowsForStats(columns: readonly string[]): Promise<RowCache> {
    if (columns.length === 0 || this.given.rowCount === 0) return this.given;
    const first = this.withOpener(this.given.block(0));
    for (const name of columns.slice(0, -1)) {
      const { data } = columnIn(first, name);
      const form = pictureFormOf(data);
      const files = form === 'named' && columns.length === 2 && (await whyNoFiles(first, data)) === undefined;
      if (files || form === 'encoded') return this.withPictures(name);
    }
    return this.given;
  }

  withPictures(column: string | undefined): Promise<RowCache> {
    if (column === undefined || this.given.rowCount === 0) return Promise.resolve(this.given);
    if (pictureFormOf(columnIn(this.given.block(0), column).data) === 'decoded')
      return Promise.resolve(this.given);
    const cache = this.decoded.get(column) ?? this.decode(column);
    this.decoded.set(column, cache);
    return cache;
  }

  close(): void {
    for (const cache of this.caches) cache.close();
  }

  private async decode(column: string): Promise<RowCache> {
    const cache = this.newCache();
    for await (const chunk of this.given.chunks())
      for await (const piece of decodedPieces(this.withOpener(chunk), column)) cache.add(piece);
    return cache;
  }

  private withOpener(chunk: Chunk): Chunk {
    return { ...chunk, openBelow: this.openers.get(chunk.source) };
  }

  private newCache(): RowCache {
    const cache = new RowCache(this.level);
    this.caches.push(cache);
    return cache;
  }
}
