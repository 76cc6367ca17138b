import type { JobWorker } from './job-worker.ts';

const MEASURING_MILLISECONDS = 30_000;

/** Has workers time their links, one at a time, since two probes may share a medium. */
export class LinkProbes {
  private measuring?: { readonly worker: JobWorker; readonly anchor: JobWorker; readonly since: number };

  /** The next of `unmeasured` whose link should be timed against `anchor`. Both must be `present`. */
  next(
    present: readonly JobWorker[],
    unmeasured: readonly JobWorker[],
    anchor: JobWorker | undefined,
    now: number,
  ): [worker: JobWorker, anchor: JobWorker] | undefined {
    const { measuring } = this;
    if (
      measuring &&
      !measuring.worker.link &&
      [measuring.worker, measuring.anchor].every((each) => present.includes(each))
    ) {
      if (now - measuring.since < MEASURING_MILLISECONDS) return undefined;
      measuring.worker.link = { bytesPerSecond: 2 ** 20 / (MEASURING_MILLISECONDS / 1000), roundTrip: 0 };
    }
    const worker = unmeasured.find((other) => !other.link && other !== anchor && present.includes(other));
    this.measuring =
      anchor && worker && present.includes(anchor) ? { worker, anchor, since: now } : undefined;
    return this.measuring && [this.measuring.worker, this.measuring.anchor];
  }
}
