import type { MicroBatch } from '../../data/rows/cursor.ts';
import type { InputRows } from '../../data/rows/rows.ts';
import type { FromWorker, Identity, Received } from '../protocol/messages.ts';

/** The rows of some micro-batches of one epoch. */
export type OwnRows = (microBatches: readonly MicroBatch[]) => InputRows;

/** A part of a job's data that a worker brings along, as on a cluster. */
export interface Shard {
  readonly about: NonNullable<Identity['shard']>;
  answer(request: Received<'survey' | 'stream'>): Promise<FromWorker>;
  rowsFor(plan: Uint8Array): Promise<OwnRows>;
}
