import * as z from 'zod/mini';
import { shapeSchema } from '../../base/shape-schema.ts';
import { sizeOf } from '../../base/tensor.ts';

export const labelSchema = z.union([z.string(), z.number(), z.boolean()]);

/** A `Preprocessing` by its class and its arguments. One that the user wrote is only named `custom`. */
export const stepSchema = z.object({ name: z.string(), settings: z.array(z.json()) });

/** What a column held in training, by which its cells are read ever after. `boolean` includes 0 and 1. */
const columnTypeSchema = z.enum(['number', 'date', 'boolean', 'text']);

const featureSchema = z.discriminatedUnion('kind', [
  /**
   * `(value - mean) / scale` for each element, or for all if there is one mean. A missing value
   * becomes 0, and so does any value whose scale is 0.
   */
  z.object({
    kind: z.literal('scaled'),
    column: z.string(),
    size: z.int(),
    means: z.array(z.number()),
    scales: z.array(z.number()),
    /**
     * Bounds for the elements that had placeholders such as 999999. A value of the element `at` that
     * is below `low` or above `high` counts as missing, and so becomes 0. It is not clipped.
     */
    bounds: z.optional(z.array(z.object({ at: z.int(), low: z.number(), high: z.number() }))),
    type: z.optional(columnTypeSchema),
  }),
  /** One input for each known value. A missing or unknown value sets none of them. */
  z.object({ kind: z.literal('category'), column: z.string(), values: z.array(z.string()) }),
  /** The values as they are. None may be missing. */
  z.object({ kind: z.literal('raw'), column: z.string(), size: z.int(), type: z.optional(columnTypeSchema) }),
  /** A picture, resized to [height, width, channels] in grey or RGB, and divided by `scale`. */
  z.object({
    kind: z.literal('image'),
    column: z.string(),
    shape: shapeSchema,
    channelsFirst: z.boolean(),
    scale: z.number(),
    /** Pictures of 16 bits keep their depth. Otherwise they are cut to bytes. */
    deep: z.optional(z.boolean()),
    /** Set if the pictures are standardised: it is subtracted before the division. */
    mean: z.optional(z.number()),
  }),
  /** What the steps make of the column's value, or of a list of the columns' values. */
  z.object({
    kind: z.literal('converted'),
    columns: z.array(z.string()),
    size: z.int(),
    steps: z.array(stepSchema),
    types: z.optional(z.array(z.nullable(columnTypeSchema))),
  }),
]);

const targetSchema = z.discriminatedUnion('task', [
  /** Of two classes, the second is predicted if its probability is above the threshold. */
  z.object({
    task: z.literal('classify'),
    column: z.string(),
    classes: z.array(labelSchema),
    threshold: z.optional(z.number()),
    /** The classes are 64-bit integers. Those that a number cannot hold stand here as their digits. */
    int64: z.optional(z.boolean()),
    /** How the training file wrote each class, if that is not how its value prints. */
    spellings: z.optional(z.array(z.string())),
  }),
  z.object({ task: z.literal('regress'), column: z.string(), mean: z.number(), scale: z.number() }),
  /** Labels as they are, end to end. `outputs` has the size of each of the model's outputs. */
  z.object({
    task: z.literal('values'),
    columns: z.array(z.string()),
    size: z.int(),
    steps: z.optional(z.array(stepSchema)),
    /** With these, the model learns `(label - mean) / scale` for each element, and its predictions are scaled back. */
    means: z.optional(z.array(z.number())),
    scales: z.optional(z.array(z.number())),
    /** If the labels are indices of classes, they must lie below this. */
    indicesBelow: z.optional(z.int()),
    /** An index that stands for no label. Such rows are not measured. */
    ignoreIndex: z.optional(z.int()),
    outputs: z.array(z.int()),
    /** A prediction of one value is a number, and not a list of one. */
    scalar: z.boolean(),
  }),
]);

/** How a table's rows become a model's input and target. It is saved with the model. */
export const recipeSchema = z.object({
  features: z.array(featureSchema),
  target: targetSchema,
  inputShape: shapeSchema,
  /** Set for a wrapped model that has seen no data. Unless the user has `named` its columns, the defaults hold. */
  unbound: z.optional(z.object({ named: z.boolean(), pictureShape: z.optional(shapeSchema) })),
  /** How the training file wrote numbers and dates. It settles what a later file leaves open. */
  notation: z.optional(
    z.object({
      delimiter: z.optional(z.string()),
      decimal: z.optional(z.enum(['.', ','])),
      dateOrder: z.optional(z.enum(['dmy', 'mdy'])),
    }),
  ),
  /** Columns of the training table whose names differ only in case or spaces. None may stand in for another. */
  lookalikes: z.optional(z.array(z.string())),
});

export type Label = z.infer<typeof labelSchema>;
export type ColumnType = z.infer<typeof columnTypeSchema>;
export type StepSpec = z.infer<typeof stepSchema>;
export type Feature = z.infer<typeof featureSchema>;
export type Target = z.infer<typeof targetSchema>;
export type Recipe = z.infer<typeof recipeSchema>;
export const TASKS = ['classify', 'regress'] as const;
export type Task = (typeof TASKS)[number];

/** The target of a row whose class the model lacks. A loss takes it for the first class, and the scorer knows better. */
export const UNKNOWN_CLASS = 2 ** -20;

export function widthOf(feature: Feature): number {
  if (feature.kind === 'image') return sizeOf(feature.shape);
  return feature.kind === 'category' ? feature.values.length : feature.size;
}

export function columnsOf(part: Feature | Target): string[] {
  return 'columns' in part ? part.columns : [part.column];
}

/** The values that a built-in model must give for each row. */
export function outputsFor(target: Target): number {
  if (target.task === 'values') return target.size;
  return target.task === 'classify' ? target.classes.length : 1;
}
