import * as z from 'zod/mini';
import { shapeSchema } from '../program/codec.ts';

const label = z.union([z.string(), z.number(), z.boolean()]);

const featureSchema = z.discriminatedUnion('kind', [
  /** `(value - mean) / scale` for each element, or for all if there is one mean. A missing one becomes 0. */
  z.object({
    kind: z.literal('scaled'),
    column: z.string(),
    size: z.int(),
    means: z.array(z.number()),
    scales: z.array(z.number()),
  }),
  /** One input for each known value. A missing or unknown value sets none of them. */
  z.object({ kind: z.literal('category'), column: z.string(), values: z.array(z.string()) }),
  /** The values as they are. None may be missing. */
  z.object({ kind: z.literal('raw'), column: z.string(), size: z.int() }),
]);

const targetSchema = z.discriminatedUnion('task', [
  z.object({ task: z.literal('classify'), column: z.string(), classes: z.array(label) }),
  z.object({ task: z.literal('regress'), column: z.string(), mean: z.number(), scale: z.number() }),
]);

/** How a table's rows become a model's input and target. It is saved with the model. */
export const recipeSchema = z.object({
  features: z.array(featureSchema),
  target: targetSchema,
  inputShape: shapeSchema,
});

export type Label = z.infer<typeof label>;
export type Feature = z.infer<typeof featureSchema>;
export type Target = z.infer<typeof targetSchema>;
export type Recipe = z.infer<typeof recipeSchema>;
export type Task = Target['task'];
export const TASKS = ['classify', 'regress'] as const;

export function widthOf(feature: Feature): number {
  return feature.kind === 'category' ? feature.values.length : feature.size;
}

export function outputsFor(target: Target): number {
  return target.task === 'classify' ? target.classes.length : 1;
}
