import * as z from 'zod/mini';
import { anyNumber, message, seconds, text } from './fields.ts';
import { deviceSchema, identitySchema, linkKindSchema } from './messages.ts';
import { count } from './spec.ts';

export const workerInfoSchema = z.object({
  id: count,
  ...identitySchema.shape,
  /** Started by the coordinator's own command, on its machine. */
  local: z.boolean(),
});

/** A worker's part in the last steps. `compute`, `wire` and `wait` are shares of their time. */
const stepTimingSchema = z.object({
  rank: count,
  /** Of the rows. */
  share: anyNumber,
  compute: anyNumber,
  wire: anyNumber,
  wait: anyNumber,
  /** To the next worker of the ring. */
  bytesPerSecond: anyNumber,
});

/** What someone who thinks of joining should know. */
const aboutSchema = z.object({
  summary: text(500),
  /** Once, at the start. */
  downloadBytes: count,
  /** For each step: the rows of the whole batch, and the gradients that one worker receives. */
  rowBytes: z.optional(count),
  gradientBytes: z.optional(count),
  runsCode: z.boolean(),
});

const workerViewSchema = z.object({
  ...workerInfoSchema.shape,
  role: z.enum(['idle', 'preparing', 'working', 'standing-by', 'failed']),
  /** Why it stands by, or why it failed. */
  reason: z.nullish(text(2000)),
  device: z.nullish(deviceSchema),
  link: linkKindSchema,
  rows: count,
  pace: z.nullish(stepTimingSchema),
});

export const SYNC_MODES = ['exact', 'auto'] as const;

/** How a training job synchronises. */
export const syncViewSchema = z.object({
  mode: z.enum(SYNC_MODES),
  /** Under `auto`: what it has chosen, in words. */
  choice: z.nullish(text(500)),
  /** Under `exact`: how many times as fast `auto` should make it, if that is worth a switch. */
  gain: z.nullish(anyNumber),
});

const metricsSchema = z.record(text(50), anyNumber);

/** What a job tells those who watch it: the terminal, the page and `status`. */
export const updateSchema = z.discriminatedUnion('type', [
  message('about', aboutSchema.shape),
  /** `totalSteps` is 0 if the job's end depends on its loss or its score. */
  message('started', { step: count, totalSteps: count, stepsPerEpoch: count }),
  message('step', { step: count, loss: anyNumber, workers: count, rows: count, seconds }),
  message('validation', { step: count, metrics: metricsSchema }),
  message('epoch', { epoch: count, loss: anyNumber, validation: z.nullish(metricsSchema) }),
  message('workers', { workers: z.array(workerViewSchema), sync: z.nullish(syncViewSchema) }),
  message('paused', { reason: text(2000) }),
  /** A `warning` is shown even by a program that does not follow the job. */
  message('notice', { text: text(4000), warning: z.optional(z.boolean()) }),
]);

export type WorkerInfo = z.infer<typeof workerInfoSchema>;
export type WorkerView = z.infer<typeof workerViewSchema>;
export type StepTiming = z.infer<typeof stepTimingSchema>;
export type About = z.infer<typeof aboutSchema>;
export type Update = z.infer<typeof updateSchema>;
export type SyncMode = (typeof SYNC_MODES)[number];
export type SyncView = z.infer<typeof syncViewSchema>;
