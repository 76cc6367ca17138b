import type { MicroBatch } from '../../data/rows/cursor.ts';
import type { MeshCommand } from '../protocol/mesh-port.ts';
import type { AttemptId, PrivateState, Received, Vote } from '../protocol/messages.ts';
import type { JobWorker } from './job-worker.ts';

/** All that a job needs to go on from a step. */
export interface Snapshot {
  readonly step: number;
  /** The loss sum and the rows of the epoch that the last step belonged to. */
  readonly epoch: { readonly loss: number; readonly rows: number };
  readonly state: Uint8Array;
  readonly hash: string;
  /** Set after overlapped rounds, in which workers share their parameters but not their optimizer's slots. */
  readonly parametersHash?: string;
  /** By rank. */
  readonly own: readonly PrivateState[];
}

export interface JobResult {
  readonly stopped: boolean;
  readonly snapshot: Snapshot;
  readonly seconds: number;
  readonly rows: number;
  readonly workers: readonly JobWorker[];
}

/** What a job's machine asks for. The machine knows rows only by number: the driver has the data. */
export type JobEffect =
  | Exclude<MeshCommand, { type: 'release' }>
  /** Send this worker the job's spec. */
  | { readonly type: 'offer'; readonly id: number }
  /** The pieces are of one epoch. They leave in order with the worker's other messages. */
  | ({
      readonly type: 'rows';
      readonly id: number;
      readonly pieces: readonly MicroBatch[];
      readonly localSteps?: Received<'rows'>['localSteps'];
    } & AttemptId)
  | { readonly type: 'partition'; readonly id: number; readonly ticket: number; readonly partition: number }
  /** A partition's outputs. They come in order, each once. */
  | { readonly type: 'outputs'; readonly partition: number; readonly outputs: Uint8Array }
  | { readonly type: 'validated'; readonly snapshot: Snapshot }
  | {
      readonly type: 'timing';
      readonly start: number;
      readonly end: number;
      readonly votes: ReadonlyMap<JobWorker, Vote>;
    }
  /** The job will never go back before this. */
  | { readonly type: 'snapshot'; readonly snapshot: Snapshot }
  | { readonly type: 'checkpoint'; readonly snapshot: Snapshot }
  | ({ readonly type: 'finish' } & JobResult)
  | { readonly type: 'fail'; readonly reason: string };
