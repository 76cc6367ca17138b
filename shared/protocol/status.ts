import type { Metrics, Update, WorkerView } from './updates.ts';

export type JobState = 'queued' | 'running' | 'paused' | 'done' | 'stopped' | 'failed';

export interface JobView {
  readonly id: number;
  readonly title: string;
  readonly state: JobState;
  readonly about?: Omit<Extract<Update, { type: 'about' }>, 'type'>;
  readonly step: number;
  readonly totalSteps: number;
  readonly loss: number | null;
  readonly rowsPerSecond: number | null;
  readonly validation: Metrics | null;
}

/** The answer of the `status` route. */
export interface MeshStatus {
  readonly workers: readonly WorkerView[];
  readonly jobs: readonly JobView[];
}

/** What the page is sent, a few times a second. */
export interface WatchPacket extends MeshStatus {
  /** The job that the curve and the notices belong to. The page starts them afresh for a new one. */
  readonly jobId: number | null;
  readonly curve: readonly (readonly [step: number, loss: number])[];
  readonly notices: readonly string[];
}

export function isActive({ state }: JobView): boolean {
  return state === 'running' || state === 'paused';
}
