import type { Device } from '../protocol/messages.ts';

export type WorkerStatus =
  | { readonly state: 'waiting' | 'preparing' | 'working' | 'reconnecting' }
  | { readonly state: 'running-code'; readonly rank: number }
  | { readonly state: 'ready'; readonly device: Device }
  | { readonly state: 'standing-by' | 'failed'; readonly reason: string };

/** For the worker's owner, in a terminal or on the page. */
export function describeStatus(status: WorkerStatus): string {
  switch (status.state) {
    case 'waiting':
      return 'Connected, and waiting for a job.';
    case 'preparing':
      return 'Compiling a job and warming up.';
    case 'ready':
      return `Ready: ${status.device.description}.`;
    case 'working':
      return 'Working.';
    case 'running-code':
      return `Running the job's code, as rank ${status.rank}.`;
    case 'standing-by':
      return `Standing by: ${status.reason}.`;
    case 'failed':
      return `This worker cannot run the job: ${status.reason}.`;
    case 'reconnecting':
      return 'The connection is lost. Trying again.';
  }
}
