/** What overlapped rounds would cost on a given ring, and which ring is best for them. */
import type { Overlap } from '../protocol/messages.ts';
import { computeSeconds } from './assignment.ts';
import { estimate, ringCost, type MeasuredWorker } from './planner.ts';

/** What is known of a job that may run in overlapped rounds. */
export interface OverlapWorkload {
  readonly microBatchesPerStep: number;
  /** How many numbers a round averages. */
  readonly values: number;
  /** What a newcomer must be sent before it can start. */
  readonly stateBytes: number;
  readonly totalSteps: number;
  readonly stepsLeft: number;
  /** No round has more steps, because of validation, say. */
  readonly longestRound: number;
  /** The workers hold the rows, so each takes its part of every step. */
  readonly sharded: boolean;
  /** The measured time of an exchange over its estimate. */
  readonly slowdown: number;
  /** What one step's rows take on the way to a worker. */
  stepBytes(worker: MeasuredWorker): number;
}

export interface OverlapEstimate extends Pick<Overlap, 'compression'> {
  readonly roundSeconds: number;
  readonly exchangeSeconds: number;
  /** For one step of the job, with all workers at work. */
  readonly stepSeconds: number;
}

/** Shorter rounds keep the workers' models closer, so a round is as short as these allow. */
const ROUND = { leastSeconds: 0.25, exchanges: 2.5, timesItsArithmetic: 40, slowestSteps: 1.5 };
/** Block momentum needs rounds of some steps, unless those take so long that a failure would cost much. */
const LOCAL_STEPS = { wanted: 24, mostSeconds: 2 };
/** What a round costs a worker's processor for each value: the difference, its coding, hashes and the merge. */
const SECONDS_PER_VALUE = 4e-8;
/** An exchange shares its worker's cores with the next round, and waits its turn at each hop. */
const SECONDS_PER_HOP = 0.01;
const COMPRESSION_MUST_SAVE_SECONDS = 0.01;
/** Another ring must be this much better, so that noise does not move workers in and out. */
const WORTH_A_CHANGE = 0.98;

/** Averaging mends the drift between workers a round at a time, and more workers need more rounds. */
function fewestRounds(workers: number): number {
  return 4 + 2 * workers;
}

/** How long some bytes take from the coordinator to a worker. An unmeasured link counts as the ring's slowest. */
export function sendSeconds(worker: MeasuredWorker, ring: readonly MeasuredWorker[], bytes: number): number {
  return worker.local ? 0 : bytes / (worker.link?.bytesPerSecond ?? slowestLink(ring));
}

function slowestLink(ring: readonly MeasuredWorker[]): number {
  return Math.min(...ring.map(({ link }) => link?.bytesPerSecond ?? Infinity));
}

/** All hops that leave the coordinator's machine are taken to share one medium, as on Wi-Fi. */
function wireSeconds(ring: readonly MeasuredWorker[], bytes: number): number {
  const { volume, latency } = ringCost(ring, bytes);
  const crossing = ring.filter((worker, rank) => !worker.local || !ring[(rank + 1) % ring.length].local);
  return latency + (volume * Math.max(1, crossing.length)) / slowestLink(ring);
}

/** Steps a second. Workers get their rows over one link, of which the exchange leaves the share `free`. */
function stepRate(ring: readonly MeasuredWorker[], work: OverlapWorkload, free: number): number {
  const { microBatchesPerStep } = work;
  if (work.sharded) return 1 / estimate(ring, { microBatchesPerStep, steps: 1, bytes: 0 }).compute;
  let rate = 0;
  let left = free;
  const costs = ring.map((worker) => ({ worker, rows: sendSeconds(worker, ring, work.stepBytes(worker)) }));
  for (const { worker, rows } of costs.sort((a, b) => a.rows - b.rows)) {
    const own = Math.min(1 / computeSeconds(worker, microBatchesPerStep), rows > 0 ? left / rows : Infinity);
    left = Math.max(0, left - own * rows);
    rate += own;
  }
  return rate;
}

export function estimateOverlap(ring: readonly MeasuredWorker[], work: OverlapWorkload): OverlapEstimate {
  const plain = wireSeconds(ring, 4 * work.values);
  const compressed = wireSeconds(ring, work.values);
  const compression = plain - compressed > COMPRESSION_MUST_SAVE_SECONDS ? 'int8' : 'none';
  const wire = compression === 'int8' ? compressed : plain;
  const arithmetic = SECONDS_PER_VALUE * work.values;
  const exchangeSeconds = work.slowdown * (wire + arithmetic + 2 * (ring.length - 1) * SECONDS_PER_HOP);
  const stepOf = (worker: MeasuredWorker): number => computeSeconds(worker, work.microBatchesPerStep);
  const slowestStep = Math.max(...ring.map(stepOf));
  const meanStep = ring.length / ring.reduce((rate, worker) => rate + 1 / stepOf(worker), 0);
  const wanted = Math.max(
    Math.min(LOCAL_STEPS.wanted * meanStep, LOCAL_STEPS.mostSeconds),
    ROUND.leastSeconds,
    ROUND.exchanges * exchangeSeconds,
    ROUND.timesItsArithmetic * arithmetic,
    ROUND.slowestSteps * slowestStep,
  );
  const rate = stepRate(ring, work, Math.max(0, 1 - wire / wanted));
  const mostSteps = Math.max(1, Math.min(work.longestRound, work.totalSteps / fewestRounds(ring.length)));
  const roundSeconds = Math.min(wanted, mostSteps / rate);
  const period = Math.max(roundSeconds + arithmetic, exchangeSeconds, work.sharded ? 0 : slowestStep);
  return { compression, roundSeconds, exchangeSeconds, stepSeconds: period / (roundSeconds * rate) };
}

/**
 * The time for each of the steps that are left, if the job goes over to this ring from the one that
 * overlaps now, which may be empty. A newcomer's weights and the last exchange are not hidden for certain.
 */
export function overlappedStepSeconds(
  ring: readonly MeasuredWorker[],
  current: readonly number[],
  work: OverlapWorkload,
): number {
  const { stepSeconds, exchangeSeconds } = estimateOverlap(ring, work);
  const newcomers = ring.filter(({ id }) => !current.includes(id));
  const loads = newcomers.reduce((total, worker) => total + sendSeconds(worker, ring, work.stateBytes), 0);
  const once = loads / ring.length + (current.length === 0 ? exchangeSeconds : 0);
  return stepSeconds + once / Math.max(1, work.stepsLeft);
}

/** The best ring of at least two, if there are two. Workers are tried in the order of what each adds. */
export function chooseOverlapRing(
  measured: readonly MeasuredWorker[],
  current: readonly number[],
  least: number,
  work: OverlapWorkload,
): MeasuredWorker[] | undefined {
  const required = measured.filter((worker) => worker.required);
  const paceOf = (worker: MeasuredWorker): number =>
    Math.max(
      computeSeconds(worker, work.microBatchesPerStep),
      sendSeconds(worker, measured, Math.max(work.stepBytes(worker), work.values / 100)),
    );
  const optional = measured.filter((worker) => !worker.required).sort((a, b) => paceOf(a) - paceOf(b));
  const kept = measured.filter((worker) => worker.required || current.includes(worker.id));
  const prefixes = [0, ...optional.keys()].map((_, size) => [...required, ...optional.slice(0, size)]);
  const scored = [kept, ...prefixes]
    .filter((ring) => ring.length >= Math.max(2, least))
    .map((ring) => ring.toSorted((a, b) => a.id - b.id))
    .map((ring) => {
      const isKept = current.length > 0 && ring.length === kept.length && ring.every((w) => kept.includes(w));
      return { ring, seconds: overlappedStepSeconds(ring, current, work) * (isKept ? WORTH_A_CHANGE : 1) };
    });
  return scored.sort((a, b) => a.seconds - b.seconds).at(0)?.ring;
}
