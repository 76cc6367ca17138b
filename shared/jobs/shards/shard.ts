import { InputError } from '../../base/errors.ts';
import { deriveKey, Stream } from '../../base/random.ts';
import { cachedRows } from '../../data/cache/cached-rows.ts';
import type { CacheLevel } from '../../data/cache/level.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import type { ChunkSource } from '../../data/frame/chunks.ts';
import { readColumn } from '../../data/frame/column.ts';
import { encodeChunk } from '../../data/frame/ipc.ts';
import { ColumnStats } from '../../data/preprocess/column-stats.ts';
import { recipeEncoder } from '../../data/preprocess/encode.ts';
import { Cursor, type MicroBatch } from '../../data/rows/cursor.ts';
import type { FromWorker, Received } from '../../mesh/protocol/messages.ts';
import type { OwnRows, Shard } from '../../mesh/worker/shard.ts';
import { pictureColumnOf } from '../inference/model-inputs.ts';
import { locate, shardPlanSchema, weightAt } from './plan.ts';
import { ShardRows } from './shard-rows.ts';

async function ownRows(shard: ShardRows, index: number, bytes: Uint8Array): Promise<OwnRows> {
  const plan = shardPlanSchema.parse(JSON.parse(new TextDecoder().decode(bytes)));
  const { recipe, seed, shuffle } = plan;
  const cache = await shard.withPictures(pictureColumnOf(recipe));
  if (plan.rows[index] !== cache.rowCount)
    throw new InputError(
      `its shard has ${cache.rowCount} rows, and had ${plan.rows[index]} when the job began`,
    );
  const data = await cachedRows(cache, recipeEncoder(recipe, { labelled: true, weighting: {} }), shuffle);
  // An epoch of the shard is one step of this cursor.
  const { rowCount, layout } = data;
  const order = new Cursor({
    rowCount,
    layout,
    batchSize: rowCount,
    microBatch: rowCount,
    epochs: Infinity,
    localSteps: 1,
    seed: deriveKey(seed, index),
    shuffle,
  });
  return (microBatches: readonly MicroBatch[]) => {
    const indices: number[] = [];
    const weights: number[] = [];
    const epoch = Math.floor(microBatches[0].step / plan.stepsPerEpoch);
    for (const microBatch of microBatches) {
      const { start, real } = locate(plan, microBatch);
      // Rows of no weight fill the micro-batch up. They are its neighbours, since copies would spoil batch norm.
      const length = Math.min(microBatch.rows, rowCount);
      const position = Math.min(start, rowCount - length);
      const rows = order.rowsOf({ step: epoch, position, rows: length });
      const weight = weightAt(plan, microBatch.step);
      for (let at = 0; at < microBatch.rows; at++) {
        indices.push(rows[(start - position + at) % length]);
        weights.push(at < real ? weight : 0);
      }
    }
    const columns = data.take(indices, deriveKey(seed, Stream.augment, epoch)).map((tensor) => tensor.data);
    return { rowCount: indices.length, columns: columns.with(-1, Float32Array.from(weights)) };
  };
}

async function surveyed(
  shard: ShardRows,
  names: readonly string[],
  { columns }: Received<'survey'>,
): Promise<FromWorker> {
  const cache = await shard.rowsForStats(columns.map(({ name }) => name));
  const columnStats = columns.map(({ name, tallies }) => new ColumnStats(name, tallies));
  for await (const chunk of columnStats.length > 0 ? cache.chunks() : [])
    for (const stats of columnStats) stats.add(readColumn(chunk, stats.name));
  return {
    type: 'surveyed',
    names: [...names],
    surveys: new TextEncoder().encode(JSON.stringify(columnStats)),
  };
}

/** Reads a table to its end. Its rows never leave this worker: only their statistics do. */
export async function tableShard(
  index: number,
  rows: ChunkSource,
  level: CacheLevel = 'auto',
): Promise<Shard & { close(): void }> {
  const shard = new ShardRows(level);
  await shard.read(rows);
  return {
    about: { index, rows: shard.given.rowCount },
    answer: (message) =>
      message.type === 'survey'
        ? surveyed(shard, rows.columns, message)
        : Promise.reject(new InputError('it holds a table, and the job wants a stream')),
    rowsFor: (plan) => ownRows(shard, index, plan),
    close: () => shard.close(),
  };
}

/** A stream's chunks go to the job's owner as it asks for them, and are assigned to workers from there. */
export function streamShard(index: number, chunks: AsyncIterator<Chunk>): Shard {
  const refuse = (): Promise<never> =>
    Promise.reject(new InputError('it holds a stream, and the job wants a table'));
  return {
    about: { index, rows: 0 },
    async answer(message) {
      if (message.type === 'survey') return refuse();
      const next = await chunks.next();
      return { type: 'streamed', arrow: next.done ? null : encodeChunk(next.value) };
    },
    rowsFor: refuse,
  };
}
