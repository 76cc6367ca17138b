import * as z from 'zod/mini';
import { message, text } from './fields.ts';
import { fromWorkerSchema, toWorkerSchema } from './messages.ts';
import { count } from './spec.ts';
import { TRANSPORTS } from './transport.ts';
import { workerInfoSchema, updateSchema } from './updates.ts';

/** What the mesh tells the job whose turn it is. */
export const meshEventSchema = z.discriminatedUnion('type', [
  /** Only a mesh that says `canWatch` knows the command `watch`. */
  message('joined', { member: workerInfoSchema, canWatch: z.optional(z.boolean()) }),
  /** About a watched worker: each second of a long silence, and with 0 when that ends. */
  message('silent', { id: count, seconds: count }),
  message('left', { id: count, reason: text(2000) }),
  message('message', { id: count, message: fromWorkerSchema }),
  message('stop', {}),
  /** The admin pauses the job, or lets it go on. */
  message('hold', { held: z.boolean() }),
  /** The admin switches the job to `auto`. Only a job that has offered a gain hears this. */
  message('sync-auto', {}),
  message('queued', { ahead: count }),
  /** A sign of life. */
  message('tick', {}),
  /** The mesh itself is gone. */
  message('lost', { reason: text(2000) }),
]);

export const meshCommandSchema = z.discriminatedUnion('type', [
  message('send', { id: count, messages: z.array(toWorkerSchema) }),
  message('link', { between: z.tuple([count, count]), transport: z.optional(z.enum(TRANSPORTS)) }),
  /** Unless it is `final`, the worker may connect again. */
  message('expel', { id: count, reason: text(2000), final: z.boolean() }),
  /** Until the job ends, the mesh reports this worker's silence, and leaves it to the job to drop it. */
  message('watch', { id: count }),
  message('publish', { update: updateSchema }),
  /** The job's last command. */
  message('release', { outcome: z.enum(['done', 'stopped', 'failed']), error: z.nullish(text(2000)) }),
]);

export type MeshEvent = z.infer<typeof meshEventSchema>;
export type MeshCommand = z.infer<typeof meshCommandSchema>;

/**
 * A mesh as a job sees it, in this process or behind an admin link. The job stays with whoever has
 * its data and its model. The mesh only lends it the workers, one job at a time.
 */
export interface MeshPort {
  /** Never calls `onEvent` before it returns, or from inside a command. */
  submit(title: string, onEvent: (event: MeshEvent) => void): (command: MeshCommand) => void;
}
