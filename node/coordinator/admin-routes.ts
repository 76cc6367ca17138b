import type { JobQueue } from '../../shared/mesh/coordinator/job-queue.ts';
import { Refusal } from './access.ts';

export interface AdminRoute {
  readonly method: 'GET' | 'POST';
  /** Gives the answer, which is sent as JSON. */
  answer(queue: JobQueue, query: URLSearchParams): unknown;
}

function history(queue: JobQueue, query: URLSearchParams): unknown {
  const found = queue.historyOf(Number(query.get('job')));
  if (!found) throw new Refusal(404, 'it knows no such job; see the status for those that it keeps.');
  return found;
}

function remove(queue: JobQueue, query: URLSearchParams): unknown {
  const worker = Number(query.get('worker'));
  return { worker: queue.remove(worker) ? worker : null };
}

export const ADMIN_ROUTES = new Map<string | undefined, AdminRoute>([
  ['status', { method: 'GET', answer: (queue) => queue.status() }],
  ['history', { method: 'GET', answer: history }],
  ['stop', { method: 'POST', answer: (queue) => ({ job: queue.stop() ?? null }) }],
  ['pause', { method: 'POST', answer: (queue) => ({ job: queue.hold(true) ?? null }) }],
  ['resume', { method: 'POST', answer: (queue) => ({ job: queue.hold(false) ?? null }) }],
  ['sync-auto', { method: 'POST', answer: (queue) => ({ job: queue.switchToAuto() ?? null }) }],
  ['remove', { method: 'POST', answer: remove }],
]);
