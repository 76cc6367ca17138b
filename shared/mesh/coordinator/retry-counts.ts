import { newestFirst, type JobWorker } from './job-worker.ts';

const MOST_RETRIES = 5;
const FORGIVEN_AFTER_STEPS = 200;

/** Counts the retries that each worker may have caused, so that none can stall a job for ever. */
export class RetryCounts {
  private readonly counts = new Map<JobWorker, { count: number; step: number }>();

  /** Gives the worker to remove, if it has come to that: the newest, and a local one last. */
  add(workers: readonly JobWorker[], step: number): JobWorker | undefined {
    for (const worker of workers) {
      const last = this.counts.get(worker);
      const count = last && step - last.step < FORGIVEN_AFTER_STEPS ? last.count + 1 : 1;
      this.counts.set(worker, { count, step });
    }
    const culprit = workers
      .filter((worker) => (this.counts.get(worker)?.count ?? 0) >= MOST_RETRIES)
      .sort(newestFirst)
      .at(0);
    if (culprit) for (const worker of workers) this.counts.delete(worker);
    return culprit;
  }
}
