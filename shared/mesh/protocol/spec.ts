import * as z from 'zod/mini';
import { shapeSchema } from '../../base/shape-schema.ts';
import { optimizerSchema, slotCount } from '../../compiler/optim/settings.ts';
import { COMPRESSIONS } from './compression.ts';

export const count = z.int().check(z.minimum(0));
export const positive = z.int().check(z.minimum(1));
export const bytes = z.custom<Uint8Array>((value) => value instanceof Uint8Array, 'expected bytes');

const trainingSchema = z.object({
  /** One encoded Program for each micro-batch size that the job has. */
  programs: z.array(bytes).check(z.minLength(1), z.maxLength(3)),
  /** The trainable parameters, which come first in the flat buffers. */
  weightShapes: z.array(shapeSchema),
  optimizer: optimizerSchema,
  seed: z.int(),
  compression: z.enum(COMPRESSIONS),
  powerSgdRank: positive.check(z.maximum(64)),
  /** Above 1, workers train alone for this many steps, and then take one outer step (DiLoCo). */
  localSteps: positive,
  outer: z.object({ learningRate: z.number(), momentum: z.number() }),
  /** Set if each worker makes its rows from a shard of its own. */
  shardPlan: z.optional(bytes),
});

/** All that a worker is told about a job. It holds graphs and numbers, never code. */
export const jobSpecSchema = z.object({
  id: z.int(),
  training: z.nullable(trainingSchema),
  inference: bytes,
  /** A run whose result the coordinator knows: of the first training Program, or else of inference. */
  probe: z.object({ parameters: bytes, arrow: bytes, key: z.int(), position: count }),
  /** The most micro-batches that are ever ready at once. More threads than this would idle. */
  parallelism: positive,
  profile: z.boolean(),
});

export type JobSpec = z.infer<typeof jobSpecSchema>;
export type TrainingSpec = z.infer<typeof trainingSchema>;

/** A step's outputs mirror the parameters that change, and end with these two sums. */
export const TRAILER = { length: 2, loss: -2, rows: -1 } as const;

/** The optimizer slots that all replicas share. With local steps, that is the outer momentum. */
export function sharedSlots({ localSteps, optimizer }: TrainingSpec): number {
  return localSteps > 1 ? 1 : slotCount(optimizer);
}

/** Only tells a job's messages from those of the job before it. */
export function newJobId(): number {
  return crypto.getRandomValues(new Uint32Array(1))[0];
}

/** The bytes of a spec, but for its few settings. */
export function downloadOf({ training, inference, probe }: JobSpec): number {
  const parts = [...(training?.programs ?? []), inference, probe.parameters, probe.arrow];
  return parts.reduce((total, { length }) => total + length, 0);
}
