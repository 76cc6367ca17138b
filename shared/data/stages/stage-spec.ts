import * as z from 'zod/mini';

const columns = { input: z.string(), output: z.string() };
export const INVALID_HANDLING = ['keep', 'skip', 'error'] as const;

/** A fitted step of a pipeline, as it is saved. */
export const stageSchema = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('assembler'), inputs: z.array(z.string()), output: z.string() }),
  /** `(value - mean) / scale`, or 0 where the scale is. */
  z.object({
    kind: z.literal('scaler'),
    ...columns,
    means: z.array(z.number()),
    scales: z.array(z.number()),
  }),
  /** With `keep`, an unknown or missing value gets the index after the last. */
  z.object({
    kind: z.literal('indexer'),
    ...columns,
    labels: z.array(z.string()),
    invalid: z.enum(INVALID_HANDLING),
  }),
  z.object({ kind: z.literal('one-hot'), ...columns, size: z.int() }),
  z.object({
    kind: z.literal('imputer'),
    inputs: z.array(z.string()),
    outputs: z.array(z.string()),
    values: z.array(z.union([z.number(), z.string(), z.boolean()])),
  }),
]);

export type StageSpec = z.infer<typeof stageSchema>;
