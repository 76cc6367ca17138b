import { formatDuration } from '../../base/format.ts';
import type { Vote } from '../protocol/messages.ts';
import type { JobWorker, ReadyWorker } from './job-worker.ts';
import {
  chooseRing,
  remedyForWire,
  ringCost,
  whyLeftOut,
  type MeasuredWorker,
  type Workload,
} from './planner.ts';

const REPLAN_MILLISECONDS = 2000;
/** Rounds whose median stands for the ring. */
const SAMPLES = 9;
const SMOOTHING = 0.2;
const MEASURING_MILLISECONDS = 30_000;

export interface RingSettings {
  readonly minWorkers: number;
  readonly useAll: boolean;
  readonly workload: Workload;
}

export interface RingChoice {
  readonly ring: readonly ReadyWorker[];
  readonly leftOut: ReadonlyMap<ReadyWorker, string>;
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Feeds the planner with measurements, and checks its choices against the steps that follow. */
export class RingPlanner {
  private choice: RingChoice = { ring: [], leftOut: new Map() };
  private samples: { readonly round: number; readonly wire: number }[] = [];
  private plannedFor = '';
  private plannedAt = -Infinity;
  /** Optional workers that have just entered, and how long a round took before. */
  private probation?: { readonly added: readonly JobWorker[]; readonly before: number };
  private readonly barred = new Map<JobWorker, string>();
  private measuring?: { readonly worker: JobWorker; readonly anchor: JobWorker; readonly since: number };
  private advised = false;

  constructor(private readonly settings: RingSettings) {}

  /** Workers that one command started on one machine are alike, whatever the noise says. */
  measured(workers: readonly ReadyWorker[]): MeasuredWorker[] {
    const locals = workers.filter((worker) => worker.local);
    const localSeconds = locals.reduce((total, worker) => total + worker.seconds, 0) / locals.length;
    return workers.map(({ id, local, seconds, device, link }) => ({
      id,
      seconds: local ? localSeconds : seconds,
      threads: device.threads,
      required: local || this.settings.useAll,
      link,
    }));
  }

  /** The next worker whose link should be timed, and the worker of the ring to time it against. */
  nextToMeasure(
    workers: readonly ReadyWorker[],
    now: number,
  ): [worker: JobWorker, anchor: JobWorker] | undefined {
    const { measuring } = this;
    const present = (wanted: JobWorker): boolean => workers.some((worker) => worker === wanted);
    if (measuring && !measuring.worker.link && present(measuring.worker) && present(measuring.anchor)) {
      if (now - measuring.since < MEASURING_MILLISECONDS) return undefined;
      measuring.worker.link = { bytesPerSecond: 2 ** 20 / (MEASURING_MILLISECONDS / 1000), roundTrip: 0 };
    }
    const anchor = this.choice.ring.at(-1);
    const worker = [...this.choice.leftOut.keys()].find((other) => !other.link && present(other));
    this.measuring = anchor && worker && present(anchor) ? { worker, anchor, since: now } : undefined;
    return this.measuring && [this.measuring.worker, this.measuring.anchor];
  }

  choose(workers: readonly ReadyWorker[], now: number): RingChoice {
    const key = `${workers.map(({ id, link }) => (link ? id : -id - 1)).join()} ${this.barred.size}`;
    if (key === this.plannedFor && now - this.plannedAt < REPLAN_MILLISECONDS) return this.choice;
    this.plannedFor = key;
    this.plannedAt = now;

    const { minWorkers, useAll, workload } = this.settings;
    const old = new Set(this.choice.ring);
    const proven = workers.filter(
      (worker) => useAll || worker.local || (!this.barred.has(worker) && (worker.link ?? old.has(worker))),
    );
    // Unproven workers make up the numbers, the fastest first.
    const reserve = workers
      .filter((worker) => !proven.includes(worker))
      .sort((a, b) => a.seconds / a.device.threads - b.seconds / b.device.threads);
    const eligible = [...proven, ...reserve.slice(0, Math.max(0, minWorkers - proven.length))];
    const chosen = chooseRing(
      this.measured(eligible),
      [...old].map(({ id }) => id),
      minWorkers,
      workload,
    );
    const ids = new Set(chosen.map(({ id }) => id));
    const ring = workers.filter(({ id }) => ids.has(id));
    const reasonFor = (worker: ReadyWorker): string =>
      this.barred.get(worker) ??
      (worker.link ? whyLeftOut(this.measured([worker])[0], chosen, workload) : '');
    const leftOut = new Map(
      workers.filter(({ id }) => !ids.has(id)).map((worker) => [worker, reasonFor(worker)]),
    );

    if (ring.length !== old.size || ring.some((worker) => !old.has(worker))) {
      const added = ring.filter((worker) => !old.has(worker) && !worker.local && !useAll);
      const nobodyLost = [...old].every((worker) => workers.includes(worker));
      const testable = added.length > 0 && nobodyLost && this.samples.length > 0;
      this.probation = testable
        ? { added, before: median(this.samples.map(({ round }) => round)) }
        : undefined;
      this.samples = [];
    }
    this.choice = { ring, leftOut };
    return this.choice;
  }

  /** Learns from a committed round. Gives advice, once, if the wire dominates. */
  observe(
    votes: ReadonlyMap<JobWorker, Vote>,
    turns: ReadonlyMap<JobWorker, number>,
    stepSeconds: number,
  ): string | undefined {
    for (const [worker, { computeSeconds }] of votes) {
      const taken = turns.get(worker) ?? 0;
      if (taken > 0) worker.seconds += SMOOTHING * (Math.max(computeSeconds / taken, 1e-6) - worker.seconds);
    }
    // The last worker to finish computing waits for nothing but the wire.
    const own = Math.min(...[...votes.values()].map((vote) => vote.exchangeSeconds));
    this.samples = [
      ...this.samples.slice(1 - SAMPLES),
      { round: stepSeconds * this.settings.workload.steps, wire: own },
    ];
    if (this.samples.length < SAMPLES) return undefined;
    const [usual, wire] = (['round', 'wire'] as const).map((field) =>
      median(this.samples.map((sample) => sample[field])),
    );
    this.endProbation(usual);
    if (votes.size === 1) return undefined;
    this.correctLinks(wire);
    if (this.advised || wire < usual / 2) return undefined;
    this.advised = true;
    const remedy = remedyForWire(this.choice.ring.at(-1)?.link, this.settings.workload);
    return `The wire takes ${Math.round((100 * wire) / usual)}% of each step; ${remedy}.`;
  }

  /** The estimate cannot see everything, such as two workers that share one machine's cores. */
  private endProbation(after: number): void {
    const { added = [], before = Infinity } = this.probation ?? {};
    this.probation = undefined;
    if (after <= before) return;
    const [slower, faster] = [after, before].map((seconds) =>
      formatDuration(seconds / this.settings.workload.steps),
    );
    for (const worker of added)
      this.barred.set(worker, `a step took ${slower} with it and ${faster} without`);
  }

  /** A ring runs at the rate of its slowest link, and shows that the others carry at least as much. */
  private correctLinks(wire: number): void {
    const { ring } = this.choice;
    const { volume, latency } = ringCost(this.measured(ring), this.settings.workload.bytes);
    const rate = volume / Math.max(wire - latency, wire / 4, 1e-5);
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
}
