import type { StepTiming } from '../protocol/updates.ts';
import type { JobWorker } from './job-worker.ts';
import type { Round } from './round.ts';

const SMOOTHING = 0.1;

/** How a committed round went for one of its workers, averaged with the rounds before. */
export function timingAfter(round: Round, worker: JobWorker, roundSeconds: number): StepTiming {
  const votes = [...round.votes.values()];
  const { computeSeconds = 0, bytesSent = 0 } = round.votes.get(worker) ?? {};
  const seconds = Math.max(roundSeconds, computeSeconds, 1e-6);
  const compute = computeSeconds / seconds;
  // The last worker to finish computing waits for nothing but the wire.
  const wire = Math.min(1 - compute, ...votes.map((vote) => vote.exchangeSeconds / seconds));
  const share = round.shareOf(worker);
  const now = { share, compute, wire, wait: 1 - compute - wire, bytesPerSecond: bytesSent / seconds };
  const mix = (field: keyof typeof now): number =>
    (1 - SMOOTHING) * (worker.pace ?? now)[field] + SMOOTHING * now[field];
  return {
    rank: round.ring.findIndex((other) => other === worker),
    share: mix('share'),
    compute: mix('compute'),
    wire: mix('wire'),
    wait: mix('wait'),
    bytesPerSecond: mix('bytesPerSecond'),
  };
}
