import { formatDuration, formatRate } from '../../base/format.ts';
import { computeSeconds, assignMicroBatches, type Speed } from './assignment.ts';

export interface LinkSpeed {
  readonly bytesPerSecond: number;
  readonly roundTrip: number;
}

export interface MeasuredWorker extends Speed {
  readonly id: number;
  readonly required: boolean;
  /** On the coordinator's machine. */
  readonly local?: boolean;
  /** Unknown for a worker that has never needed a link. */
  readonly link?: LinkSpeed;
}

/** One round of steps. */
export interface Workload {
  readonly microBatchesPerStep: number;
  readonly steps: number;
  /** The size of what is reduced, after compression. */
  readonly bytes: number;
}

export interface Estimate {
  readonly compute: number;
  readonly wire: number;
}

/** A change must gain this much, so that noise does not move workers in and out. */
const WORTH_A_CHANGE = 0.93;

/** What a rank sends in one reduction, and how long the hops take before any byte counts. */
export function ringCost(
  ring: readonly MeasuredWorker[],
  bytes: number,
): { volume: number; latency: number } {
  const hops = 2 * (ring.length - 1);
  const roundTrips = ring.reduce((total, { link }) => total + (link?.roundTrip ?? 0), 0);
  const measured = ring.filter(({ link }) => link).length;
  return { volume: (hops / ring.length) * bytes, latency: (hops * roundTrips) / Math.max(measured, 1) / 2 };
}

export function estimate(
  ring: readonly MeasuredWorker[],
  { microBatchesPerStep, steps, bytes }: Workload,
): Estimate {
  const counts = assignMicroBatches(ring, microBatchesPerStep, 0);
  const { volume, latency } = ringCost(ring, bytes);
  const slowest = Math.min(...ring.map(({ link }) => link?.bytesPerSecond ?? Infinity));
  return {
    compute: steps * Math.max(...ring.map((worker, index) => computeSeconds(worker, counts[index]))),
    wire: latency + volume / slowest,
  };
}

export function roundSeconds(ring: readonly MeasuredWorker[], workload: Workload): number {
  const { compute, wire } = estimate(ring, workload);
  return compute + wire;
}

/** Every size up to 16, then sizes a fifth apart. */
function sizesToTry(least: number, most: number): number[] {
  const sizes = [most];
  for (let size = least; size < most; size = size < 16 ? size + 1 : Math.ceil(size * 1.2)) sizes.push(size);
  return sizes.sort((a, b) => a - b);
}

/**
 * The workers that make the fastest ring. It tries prefixes of two orders, the fastest computers
 * first and the best single partners first: one more worker may not repay the wire where three would.
 */
export function chooseRing(
  measured: readonly MeasuredWorker[],
  current: readonly number[],
  least: number,
  workload: Workload,
): MeasuredWorker[] {
  const required = measured.filter((worker) => worker.required);
  const optional = measured.filter((worker) => !worker.required);
  const bySpeed = optional.toSorted((a, b) => a.seconds / a.threads - b.seconds / b.threads);
  const partner = required.at(0) ?? bySpeed[0];
  const paired = new Map(
    optional.map((other) => [other, other === partner ? 0 : roundSeconds([partner, other], workload)]),
  );
  const byGain = optional.toSorted((a, b) => (paired.get(a) ?? 0) - (paired.get(b) ?? 0));
  const smallest = Math.min(measured.length, Math.max(least, required.length, 1));
  const kept = measured.filter((worker) => worker.required || current.includes(worker.id));

  let best =
    kept.length >= smallest
      ? { ring: kept, seconds: WORTH_A_CHANGE * roundSeconds(kept, workload) }
      : undefined;
  for (const size of optional.length > 0 ? sizesToTry(smallest, measured.length) : []) {
    for (const order of [bySpeed, byGain]) {
      const ring = [...required, ...order.slice(0, size - required.length)];
      const seconds = roundSeconds(ring, workload);
      if (!best || seconds < best.seconds) best = { ring, seconds };
    }
  }
  return (best?.ring ?? required).toSorted((a, b) => a.id - b.id);
}

/** Why a worker is not in the ring, in words for its owner. */
export function whyLeftOut(
  worker: MeasuredWorker,
  ring: readonly MeasuredWorker[],
  workload: Workload,
): string {
  const without = estimate(ring, workload);
  const within = estimate([...ring, worker], workload);
  const perStep = ({ compute, wire }: Estimate): string => formatDuration((compute + wire) / workload.steps);
  const times = `a step would take ${perStep(within)} with it and takes ${perStep(without)} without`;
  if (workload.microBatchesPerStep <= ring.length) {
    return 'a batch has no micro-batch left for it; a larger --batch-size or a smaller --micro-batch would give it work';
  }
  if (within.compute >= without.compute || !worker.link) {
    return `it needs ${formatDuration(worker.seconds)} for one micro-batch, so ${times}`;
  }
  const link = `${formatRate(worker.link.bytesPerSecond)} with a round trip of ${formatDuration(worker.link.roundTrip)}`;
  return `its link carries ${link}, so ${times}; ${remedyForWire(worker.link, workload)}`;
}

export function remedyForWire(link: LinkSpeed | undefined, { bytes, steps }: Workload): string {
  if (steps > 1) return 'more --local-steps would help';
  const latencyBound = link !== undefined && link.roundTrip > bytes / link.bytesPerSecond;
  return latencyBound || bytes < 2 ** 17
    ? '--local-steps 50 or a larger --batch-size would help'
    : '--compression powersgd, --local-steps 50 or a larger --batch-size would help';
}
