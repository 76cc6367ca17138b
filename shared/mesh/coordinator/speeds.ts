/** What a job learns about its workers' speeds and links from the rounds that they take. */
import type { Vote } from '../protocol/messages.ts';
import type { JobWorker, ReadyWorker } from './job-worker.ts';
import type { MeasuredWorker } from './planner.ts';

/** Overlapped rounds are long, so each says more. */
const SMOOTHING = { exact: 0.2, overlapped: 0.3 };

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

function isUntimed(worker: JobWorker): boolean {
  return worker.seconds === worker.probeSeconds;
}

/** Workers that one command started on one machine are alike, whatever the noise says. */
export function measure(workers: readonly ReadyWorker[], useAll: boolean): MeasuredWorker[] {
  const locals = workers.filter((worker) => worker.local);
  const localSeconds = locals.reduce((total, worker) => total + worker.seconds, 0) / locals.length;
  return workers.map(({ id, local, seconds, device, link }) => ({
    id,
    seconds: local ? localSeconds : seconds,
    threads: device.threads,
    required: local || useAll,
    local,
    link,
  }));
}

/** A local step includes its update. A worker that has only been probed is taken to need as much more as the ring did. */
export function withUpdates(workers: readonly ReadyWorker[], ring: readonly JobWorker[]): ReadyWorker[] {
  const timed = ring.filter((worker) => !isUntimed(worker));
  const ratios = timed.map(({ seconds, probeSeconds = seconds }) => seconds / probeSeconds);
  const ratio = Math.max(1, ratios.length > 0 ? median(ratios) : 1);
  return workers.map((worker) =>
    isUntimed(worker) ? { ...worker, seconds: ratio * worker.seconds } : worker,
  );
}

export function learnSpeeds(
  votes: ReadonlyMap<JobWorker, Vote>,
  turns: ReadonlyMap<JobWorker, number>,
  mode: keyof typeof SMOOTHING,
): void {
  for (const [worker, { computeSeconds }] of votes) {
    const taken = turns.get(worker) ?? 0;
    const weight = mode === 'overlapped' && isUntimed(worker) ? 1 : SMOOTHING[mode];
    if (taken > 0) worker.seconds += weight * (Math.max(computeSeconds / taken, 1e-6) - worker.seconds);
  }
}

/** A ring runs at the rate of its slowest link, and shows that the others carry at least as much. */
export function learnLinks(
  ring: readonly JobWorker[],
  { volume, latency }: { readonly volume: number; readonly latency: number },
  wireSeconds: number,
): void {
  const rate = volume / Math.max(wireSeconds - latency, wireSeconds / 4, 1e-5);
  const slowest = Math.min(...ring.map(({ link }) => link?.bytesPerSecond ?? Infinity));
  for (const worker of ring) {
    const known = worker.link?.bytesPerSecond ?? Infinity;
    if (!worker.link && slowest < Infinity) continue;
    worker.link = {
      roundTrip: worker.link?.roundTrip ?? 0,
      bytesPerSecond: known === slowest ? rate : Math.max(known, rate),
    };
  }
}
