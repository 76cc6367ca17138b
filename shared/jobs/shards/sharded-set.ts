import { Condition } from '../../base/async/condition.ts';
import { peek } from '../../base/async/gather.ts';
import { InputError, quote } from '../../base/errors.ts';
import { deriveKey, uniformSource } from '../../base/random.ts';
import { range, sizeOf } from '../../base/tensor.ts';
import { namesOf, type Chunk } from '../../data/frame/chunk.ts';
import { readOnce, type ChunkSource } from '../../data/frame/chunks.ts';
import { decodeChunk } from '../../data/frame/ipc.ts';
import { ColumnStats } from '../../data/preprocess/column-stats.ts';
import { recipeEncoder } from '../../data/preprocess/encode.ts';
import { fitFeatures } from '../../data/preprocess/fit-features.ts';
import { fitTarget } from '../../data/preprocess/fit-target.ts';
import type { Recipe } from '../../data/preprocess/recipe.ts';
import type { RowSource } from '../../data/rows/rows.ts';
import { columnsFor } from '../training/columns.ts';
import { columnsToMeasure, lookalikesOf, noteIndexes, resumedFitting } from '../training/fitting.ts';
import type { DataOptions, Examples } from '../training/training-set.ts';
import { cacheValidation, validationRows } from '../training/validation-rows.ts';
import { convertedPictures } from './converted-pictures.ts';
import { batchingOf, planShards } from './plan.ts';
import type { ShardWorkers } from './shard-workers.ts';

const SOURCE = 'the shards';

/** Made-up rows, for tracing and for checking the workers. Zeros and ones are valid wherever indices are. */
function standIns(recipe: Recipe, shards: readonly number[]): RowSource {
  const { tensors } = recipeEncoder(recipe, { labelled: true, weighting: {} });
  // A checkpoint knows its data by these rows, so they follow the statistics.
  const key = new TextEncoder()
    .encode(JSON.stringify([recipe, shards]))
    .reduce((mixed, byte) => deriveKey(mixed, byte), 0);
  return {
    rowCount: shards.reduce((a, b) => a + b),
    take(indices) {
      const next = uniformSource(deriveKey(key, indices[0]));
      return tensors.map(({ shape, dtype }, at) => ({
        shape: [indices.length, ...shape],
        dtype,
        data: new Float32Array(indices.length * sizeOf(shape)).map(() =>
          at === tensors.length - 1 ? 1 : Math.round(next()),
        ),
      }));
    },
    weightOf: ({ length }) => length,
    feed(wanted) {
      const plan = { ...planShards(shards, wanted), recipe };
      return {
        batching: batchingOf(plan, wanted),
        shardPlan: new TextEncoder().encode(JSON.stringify(plan)),
      };
    },
  };
}

/**
 * A table whose rows stay with the workers. The preprocessing is fitted to their merged statistics.
 * Rows to validate on are kept here, and are assigned to workers as in any other job.
 */
export async function shardedSet(shardWorkers: ShardWorkers, given: DataOptions): Promise<Examples> {
  const { validation } = given;
  const resumed = await resumedFitting(given);
  if (typeof validation === 'number')
    throw new InputError(
      'The rows of shards stay with the workers, so no share of them can be held out; give --validation a file.',
    );
  const shards = (
    await Promise.all(range(shardWorkers.count).map((index) => shardWorkers.workerOf(index)))
  ).map(({ shard }) => shard);
  const filled = shards.filter(({ rows }) => rows > 0);
  if (filled.length === 0) throw new InputError('The shards have no rows of data; check the table.');
  const first = await shardWorkers.ask(filled[0].index, { type: 'survey', columns: [] });
  const table = { source: SOURCE, columns: first.type === 'surveyed' ? first.names : [] };
  const chosen = columnsFor(table, { ...given, firstRules: resumed?.firstRules });
  const { features, labels } = columnsToMeasure(chosen, given);
  const columns = [...features, ...labels];
  const columnStats = columns.map(({ name, tallies }) => new ColumnStats(name, tallies));
  for (const answer of await Promise.all(
    filled.map(({ index }) => shardWorkers.ask(index, { type: 'survey', columns })),
  )) {
    const parts =
      answer.type === 'surveyed' ? (JSON.parse(new TextDecoder().decode(answer.surveys)) as unknown[]) : [];
    columnStats.forEach((stats, at) => stats.merge(parts[at]));
  }
  const counts = shards.map(({ rows }) => rows);
  const labelStats = columnStats.slice(features.length);
  const featureStats = columnStats.slice(0, features.length);
  // A worker of the first release would not know what the later rules add to a recipe.
  const firstRules = resumed?.firstRules === true || !columnStats.every(({ current }) => current);
  const options = { ...given, categorical: chosen.categorical, firstRules };
  noteIndexes(chosen, options);
  const steps = options.conversions?.features;
  const inputs = steps
    ? convertedPictures(featureStats, steps)
    : fitFeatures(SOURCE, featureStats, { ...options, named: options.features !== undefined });
  const rowCount = counts.reduce((a, b) => a + b);
  const target = fitTarget(labelStats, undefined, rowCount, options);
  const fitted = { ...inputs, target, ...lookalikesOf(chosen, options) };
  const held = validation && (await cacheValidation(validation, fitted, options));
  return {
    recipe: fitted,
    // The rows of a resumed job are known by the statistics alone, so these must be gathered anew.
    fitting: { firstRules },
    shapes: { features: [inputs.inputShape], labels: labelStats.map(({ shape }) => shape) },
    rows: async (recipe) => ({
      training: standIns(recipe, counts),
      validation: held && (await validationRows(held, recipe, options)),
    }),
    close: () => held?.close(),
  };
}

/** The workers' streams as one, in the order of arrival. Each has one chunk on its way at a time. */
export async function mergedStreams(
  shardWorkers: ShardWorkers,
  flushSeconds: number,
  signal: AbortSignal,
): Promise<ChunkSource> {
  async function* chunks(): AsyncIterable<Chunk> {
    const condition = new Condition();
    const arrived: { shard: number; arrow?: Uint8Array | null; error?: unknown }[] = [];
    const ask = (shard: number): void =>
      void shardWorkers
        .ask(shard, { type: 'stream' })
        .then(
          (answer) => arrived.push({ shard, arrow: answer.type === 'streamed' ? answer.arrow : null }),
          (error: unknown) => arrived.push({ shard, error }),
        )
        .finally(() => condition.notify());
    signal.addEventListener('abort', () => condition.notify());
    range(shardWorkers.count).forEach(ask);
    for (let open = shardWorkers.count, firstRow = 0; open > 0;) {
      await condition.until(() => arrived.length > 0 || signal.aborted);
      if (signal.aborted) return;
      const [{ shard, arrow, error }] = arrived.splice(0, 1);
      if (error instanceof Error) throw error;
      if (!arrow) open--;
      if (!arrow) continue;
      const chunk = decodeChunk(arrow, { source: SOURCE, firstRow });
      firstRow += chunk.rowCount;
      yield chunk;
      ask(shard);
    }
  }
  const { head, all } = await peek(chunks(), ({ length }) => length > 0);
  if (head.length === 0)
    throw new InputError(`${quote(SOURCE)} ended before their first row; check their source.`);
  return readOnce({ source: SOURCE, columns: namesOf(head[0]), stream: { flushSeconds } }, all);
}
