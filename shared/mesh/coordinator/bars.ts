import type { JobWorker } from './job-worker.ts';

/** Workers that are kept out of a kind of ring, each with the reason. */
export class Bars {
  private readonly bars = new WeakMap<JobWorker, { reason: string; until: number; times: number }>();

  /** A worker's first bar lasts `milliseconds`, and each later one twice as long as the last. */
  constructor(private readonly milliseconds: number) {}

  add(worker: JobWorker, reason: string, now: number): void {
    const times = this.bars.get(worker)?.times ?? 0;
    this.bars.set(worker, { reason, until: now + this.milliseconds * 2 ** times, times: times + 1 });
  }

  reasonFor(worker: JobWorker, now: number): string | undefined {
    const bar = this.bars.get(worker);
    return bar && now < bar.until ? bar.reason : undefined;
  }
}
