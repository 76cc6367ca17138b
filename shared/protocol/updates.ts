import * as z from 'zod/mini';
import { count } from '../job/spec.ts';
import { anyNumber, message, seconds, text } from './fields.ts';
import { deviceSchema, identitySchema, linkKindSchema } from './messages.ts';

export const memberSchema = z.object({
  id: count,
  ...identitySchema.shape,
  /** Started by the coordinator's own command, on its machine. */
  local: z.boolean(),
});

const workerViewSchema = z.object({
  ...memberSchema.shape,
  role: z.enum(['idle', 'preparing', 'working', 'standing-by', 'failed']),
  /** Why it stands by, or why it failed. */
  reason: z.nullish(text(2000)),
  device: z.nullish(deviceSchema),
  link: linkKindSchema,
  rows: count,
});

const metricsSchema = z.record(text(50), anyNumber);

/** What a job tells those who watch it: the terminal, the page and `status`. */
export const updateSchema = z.discriminatedUnion('type', [
  /** What someone who thinks of joining should know. */
  message('about', { summary: text(500), downloadBytes: count, runsCode: z.boolean() }),
  /** `totalSteps` is 0 if the job's end depends on its loss or its score. */
  message('started', { step: count, totalSteps: count, stepsPerEpoch: count }),
  message('step', { step: count, loss: anyNumber, workers: count, rows: count, seconds }),
  message('validation', { step: count, metrics: metricsSchema }),
  message('epoch', { epoch: count, loss: anyNumber, validation: z.nullish(metricsSchema) }),
  message('workers', { workers: z.array(workerViewSchema) }),
  message('paused', { reason: text(2000) }),
  message('notice', { text: text(4000) }),
]);

export type Member = z.infer<typeof memberSchema>;
export type WorkerView = z.infer<typeof workerViewSchema>;
export type Update = z.infer<typeof updateSchema>;
export type Metrics = z.infer<typeof metricsSchema>;
