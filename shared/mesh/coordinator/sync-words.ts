/** What a job says about how it synchronises. */
import { setting } from '../../base/errors.ts';
import { formatDuration, formatRate, plural } from '../../base/format.ts';
import type { OverlapEstimate } from './overlap-planner.ts';
import type { MeasuredWorker } from './planner.ts';

export const CANNOT_OVERLAP = 'its version of gradmesh cannot take part in overlapped rounds';

export function describeSync(workers: number, overlap?: OverlapEstimate): string {
  if (!overlap) return workers === 1 ? 'exact steps on one worker' : `exact steps on ${workers} workers`;
  const coding = overlap.compression === 'int8' ? 'compressed to int8' : 'uncompressed';
  // A round cannot end before the exchange of the one before it has.
  const every = formatDuration(Math.max(overlap.roundSeconds, overlap.exchangeSeconds));
  return `local steps on ${plural(workers, 'worker')}, averaged in the background about every ${every}, ${coding}`;
}

export function promiseOfAuto(gain: number): string {
  return `${setting('--sync')} auto should make the job ${gain.toFixed(1)} times as fast`;
}

export function whyLeftOutOfAuto({ seconds, link }: MeasuredWorker): string {
  const wire = link
    ? `, and its link carries ${formatRate(link.bytesPerSecond)} with a round trip of ${formatDuration(link.roundTrip)}`
    : '';
  return `it would not shorten what is left of the job: it needs ${formatDuration(seconds)} for one micro-batch${wire}`;
}
