import type { AttemptId, Device, LinkKind, Sent } from '../protocol/messages.ts';
import type { WorkerInfo, StepTiming, WorkerView } from '../protocol/updates.ts';
import type { LinkSpeed } from './planner.ts';

/** What a job knows about one worker. */
export interface JobWorker extends WorkerInfo {
  /** Set once it has compiled the job and passed the gradient check. */
  device?: Device;
  /** Its GPU has failed the gradient check, and it has been told to use wasm. */
  gpuRefused?: boolean;
  /** For one micro-batch on one thread. */
  seconds: number;
  /** What `seconds` was before its first round. A probe leaves out the optimizer's update. */
  probeSeconds?: number;
  link?: LinkSpeed;
  /** Its state is that of the last committed step. */
  current: boolean;
  /** What its last beat said that it was computing. */
  computing?: AttemptId | null;
  role: WorkerView['role'];
  reason?: string;
  rows: number;
  bytesSent: number;
  linkKind: LinkKind;
  pace?: StepTiming;
  /** Its last answer to a pull. */
  report?: Pick<Sent<'state'>, 'hash' | 'profile'> & { readonly step: number };
}

export type ReadyWorker = JobWorker & { device: Device };

export function newJobWorker(worker: WorkerInfo): JobWorker {
  return {
    ...worker,
    seconds: 0,
    current: false,
    role: 'preparing',
    rows: 0,
    bytesSent: 0,
    linkKind: 'none',
  };
}

export function isReady(worker: JobWorker): worker is ReadyWorker {
  return worker.device !== undefined && worker.role !== 'failed';
}

/** The order in which a job gives up workers: local ones last. */
export function newestFirst(a: WorkerInfo, b: WorkerInfo): number {
  return Number(a.local) - Number(b.local) || b.id - a.id;
}

export function viewOf({
  id,
  name,
  runtime,
  local,
  role,
  reason,
  device,
  linkKind,
  rows,
  pace,
}: JobWorker): WorkerView {
  return { id, name, runtime, local, role, reason, device, link: linkKind, rows, pace };
}
