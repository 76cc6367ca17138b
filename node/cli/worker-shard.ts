import { peek } from '../../shared/base/async/gather.ts';
import { InputError } from '../../shared/base/errors.ts';
import type { Chunk } from '../../shared/data/frame/chunk.ts';
import type { ChunkSource } from '../../shared/data/frame/chunks.ts';
import { streamShard, tableShard } from '../../shared/jobs/shards/shard.ts';
import type { Shard } from '../../shared/mesh/worker/shard.ts';
import type { WorkerFlags } from './flags.ts';
import { readData } from './read-data.ts';
import type { Terminal } from './terminal.ts';

const NO_ROWS: ChunkSource = { source: 'standard input', columns: [], chunks: () => [] };

/** A cluster's task may well have no rows, and then sends nothing. */
async function rowsOf(data: string, flags: WorkerFlags, terminal: Terminal): Promise<ChunkSource> {
  if (data !== '-') return (await readData(data, flags, terminal)).rows;
  const { head, all } = await peek(process.stdin as AsyncIterable<Buffer>, ({ length }) => length > 0);
  return head.length === 0 ? NO_ROWS : (await readData(data, flags, terminal, undefined, all)).rows;
}

export async function openShard(flags: WorkerFlags, terminal: Terminal): Promise<Shard & { close?(): void }> {
  const { shard, data } = flags;
  if (shard === undefined || data === undefined)
    throw new InputError('--shard and --data belong together; give both.');
  if (!flags.stream) return tableShard(shard, await rowsOf(data, flags, terminal), flags.cacheLevel);
  return streamShard(
    shard,
    (async function* (): AsyncGenerator<Chunk> {
      yield* (await rowsOf(data, flags, terminal)).chunks();
    })(),
  );
}
