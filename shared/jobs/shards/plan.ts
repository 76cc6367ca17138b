import * as z from 'zod/mini';
import { shareOf } from '../../base/share.ts';
import { recipeSchema } from '../../data/preprocess/recipe.ts';
import type { Batching, MicroBatch } from '../../data/rows/cursor.ts';
import { count, positive } from '../../mesh/protocol/spec.ts';

/** How the workers turn their own rows into the job's steps. Every step takes the same share of each shard. */
export const shardPlanSchema = z.object({
  recipe: recipeSchema,
  /** The rows of each shard, and the micro-batches that it has in a step. */
  rows: z.array(count),
  pieces: z.array(count),
  stepsPerEpoch: positive,
  microBatch: positive,
  seed: z.int(),
  shuffle: z.boolean(),
});
export type ShardPlan = z.infer<typeof shardPlanSchema>;

const total = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

/** The micro-batch shrinks to what wastes the least on the largest shard. */
export function planShards(
  rows: readonly number[],
  { batchSize, microBatch: most, seed, shuffle }: Batching,
): Omit<ShardPlan, 'recipe'> {
  const stepsPerEpoch = Math.ceil(total(rows) / batchSize);
  const perStep = rows.map((own) => Math.ceil(own / stepsPerEpoch));
  const largest = Math.max(...perStep);
  const microBatch = Math.ceil(largest / Math.ceil(largest / most));
  return {
    rows: [...rows],
    pieces: perStep.map((own) => Math.ceil(own / microBatch)),
    stepsPerEpoch,
    microBatch,
    seed,
    shuffle,
  };
}

/** The places, in its epoch's order, of a shard's rows in a step. */
function spanOf(
  { rows, stepsPerEpoch }: ShardPlan,
  shard: number,
  step: number,
): [start: number, end: number] {
  return shareOf(rows[shard], { part: step % stepsPerEpoch, parts: stepsPerEpoch });
}

/** Whose a micro-batch is, and where its real rows are in that shard's order. */
export function locate(
  plan: ShardPlan,
  { step, position, rows }: MicroBatch,
): { shard: number; start: number; real: number } {
  const shard = plan.pieces.findIndex(
    (_, at) => position < plan.microBatch * total(plan.pieces.slice(0, at + 1)),
  );
  const [first, end] = spanOf(plan, shard, step);
  const start = first + position - plan.microBatch * total(plan.pieces.slice(0, shard));
  return { shard, start, real: Math.max(0, Math.min(rows, end - start)) };
}

/** The weight of a real row, which makes the step's loss the mean over the real rows. */
export function weightAt(plan: ShardPlan, step: number): number {
  const real = plan.rows.map((_, shard) => spanOf(plan, shard, step)).map(([start, end]) => end - start);
  return (plan.microBatch * total(plan.pieces)) / total(real);
}

export function batchingOf(plan: ShardPlan, wanted: Batching): Batching {
  const batchSize = plan.microBatch * total(plan.pieces);
  return {
    ...wanted,
    batchSize,
    microBatch: plan.microBatch,
    rowCount: batchSize * plan.stepsPerEpoch,
    owners: plan.pieces,
    realRows: (microBatch) => locate(plan, microBatch).real,
  };
}
