import type { Metrics } from '../../data/preprocess/metrics.ts';
import type { Point } from './curve.ts';
import type { About, SyncView, WorkerView } from './updates.ts';

export type JobState = 'queued' | 'running' | 'paused' | 'done' | 'stopped' | 'failed';

export interface JobView {
  readonly id: number;
  readonly title: string;
  readonly state: JobState;
  /** The admin has paused it. */
  readonly held: boolean;
  /** Why it was last paused. */
  readonly waitsFor?: string;
  /** Why it failed. */
  readonly error?: string;
  readonly about?: About;
  readonly sync?: SyncView;
  readonly step: number;
  readonly totalSteps: number;
  readonly loss: number | null;
  readonly rowsPerSecond: number | null;
  readonly secondsLeft: number | null;
  readonly validation: Metrics | null;
}

/** The answer of the `status` route. */
export interface MeshStatus {
  readonly workers: readonly WorkerView[];
  readonly jobs: readonly JobView[];
}

/** The answer of the `history` route. */
export interface JobHistory {
  readonly curve: Point<number>[];
  readonly validations: Point<Metrics>[];
  readonly notices: readonly { readonly index: number; readonly step: number; readonly text: string }[];
}

/** What a page may do, which follows from its link. */
export interface Viewer {
  readonly admin: boolean;
  /** The mesh stays up between jobs. */
  readonly standing: boolean;
  readonly joinLink: string;
}

/** What the page is sent, a few times a second. Of the history it holds only what is new. */
export interface WatchPacket extends MeshStatus, JobHistory {
  readonly viewer: Viewer;
  /** The job that the history belongs to. The page starts it afresh for a new one. */
  readonly jobId: number | null;
}

export function isActive({ state }: JobView): boolean {
  return state === 'running' || state === 'paused';
}
