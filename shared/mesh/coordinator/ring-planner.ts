import { setting } from '../../base/errors.ts';
import { formatDuration } from '../../base/format.ts';
import { OVERLAP_FEATURE, type Vote } from '../protocol/messages.ts';
import type { SyncMode } from '../protocol/updates.ts';
import { Bars } from './bars.ts';
import type { JobWorker, ReadyWorker } from './job-worker.ts';
import { LinkProbes } from './link-probes.ts';
import {
  chooseOverlapRing,
  estimateOverlap,
  overlappedStepSeconds,
  type OverlapWorkload,
} from './overlap-planner.ts';
import {
  chooseRing,
  remedyForWire,
  ringCost,
  roundSeconds,
  whyLeftOut,
  type MeasuredWorker,
  type Workload,
} from './planner.ts';
import { learnLinks, learnSpeeds, measure, median, withUpdates } from './speeds.ts';
import { CANNOT_OVERLAP, promiseOfAuto, whyLeftOutOfAuto } from './sync-words.ts';

const REPLAN_MILLISECONDS = 2000;
/** Rounds whose median stands for the ring. Overlapped ones are long, so fewer do. */
const SAMPLES = { exact: 9, overlapped: 5 };
/** Exact steps learn a little more from each row, so overlapped rounds must be this much faster. */
const OVERLAP_MUST_GAIN = { toBegin: 1.1, toGoOn: 1.02 };
/** A busy moment of a laptop can spoil a trial, and another costs little where rounds overlap. */
const RETRIAL_MILLISECONDS = 15_000;

type Mode = 'exact' | 'overlapped';

export interface RingSettings {
  readonly minWorkers: number;
  readonly useAll: boolean;
  readonly workload: Workload;
  readonly sync?: SyncMode;
}

export interface RingChoice {
  readonly ring: readonly ReadyWorker[];
  readonly leftOut: ReadonlyMap<ReadyWorker, string>;
  readonly overlapped?: boolean;
  /** In an exact job: how many times as fast it should be under `auto`, if that is worth having. */
  readonly gain?: number;
}

/** What the job knows of its overlapped rounds. The planner adds what it has measured. */
export type OverlapFacts = Omit<OverlapWorkload, 'slowdown'>;

function idsOf(workers: readonly { readonly id: number }[]): number[] {
  return workers.map(({ id }) => id);
}

/** Feeds the planner with measurements, and checks its choices against the steps that follow. */
export class RingPlanner {
  sync: SyncMode;
  private choice: RingChoice = { ring: [], leftOut: new Map() };
  private samples: { readonly round: number; readonly wire: number }[] = [];
  /** The last exchanges of overlapped rounds, each over its estimate. */
  private slowdowns: number[] = [];
  /** What a round took on the last exact ring of several workers. It outranks the estimate. */
  private timedExact?: { readonly ids: string; readonly seconds: number };
  private plannedFor = '';
  private plannedAt = -Infinity;
  /** Optional workers that have just entered, and how long a round took before. */
  private probation?: { readonly added: readonly JobWorker[]; readonly before: number };
  private readonly barred = { exact: new Bars(Infinity), overlapped: new Bars(RETRIAL_MILLISECONDS) };
  private readonly probes = new LinkProbes();
  private advised = false;

  constructor(private readonly settings: RingSettings) {
    this.sync = settings.sync ?? 'exact';
  }

  measured(workers: readonly ReadyWorker[]): MeasuredWorker[] {
    return measure(workers, this.settings.useAll);
  }

  measuredForOverlap(workers: readonly ReadyWorker[]): MeasuredWorker[] {
    return this.measured(withUpdates(workers, this.choice.ring));
  }

  get gain(): number | undefined {
    return this.sync === 'exact' ? this.choice.gain : undefined;
  }

  workloadOf(facts: OverlapFacts): OverlapWorkload {
    // The first exchange also opens the links, so it does not count alone.
    const slowdown = this.slowdowns.length < 2 ? 1 : median([1, ...this.slowdowns]);
    return { ...facts, slowdown };
  }

  /** Under `auto`, a ring that leaves this machine waits for the speed of one link before it picks its mode. */
  get needsLinkSpeed(): boolean {
    const { ring } = this.choice;
    const isUnknown = ring.some(({ local }) => !local) && !ring.some(({ link }) => link);
    return this.sync === 'auto' && ring.length > 1 && isUnknown;
  }

  /** The next worker whose link should be timed, and the worker of the ring to time it against. */
  nextToMeasure(
    workers: readonly ReadyWorker[],
    now: number,
  ): [worker: JobWorker, anchor: JobWorker] | undefined {
    const { ring, leftOut } = this.choice;
    if (!this.needsLinkSpeed) return this.probes.next(workers, [...leftOut.keys()], ring.at(-1), now);
    const remote = ring.filter(({ local }) => !local);
    return this.probes.next(workers, remote, ring.find(({ local }) => local) ?? ring[0], now);
  }

  /** Without `facts`, rounds cannot overlap. */
  choose(workers: readonly ReadyWorker[], now: number, facts?: OverlapFacts): RingChoice {
    const present = workers.map(({ id, link }) => (link ? id : -id - 1)).join();
    const key = [present, this.sync, Boolean(facts)].join(' ');
    if (key === this.plannedFor && now - this.plannedAt < REPLAN_MILLISECONDS) return this.choice;
    if (key !== this.plannedFor && !this.choice.overlapped) this.slowdowns = [];
    this.plannedFor = key;
    this.plannedAt = now;

    const { minWorkers, workload } = this.settings;
    const eligible = this.measured(this.eligible(workers, 'exact'));
    const exactRing = chooseRing(eligible, idsOf(this.choice.ring), minWorkers, workload);
    const better = facts && this.betterOverlapped(workers, exactRing, this.workloadOf(facts));
    const isAuto = this.sync === 'auto';
    const chosen = idsOf(isAuto && better ? better.ring : exactRing);
    const reasonFor = (worker: ReadyWorker): string => {
      const tried = this.whyBarred(worker, 'exact');
      if (!worker.link && !tried) return '';
      const [measured] = this.measured([worker]);
      if (isAuto && !worker.features?.includes(OVERLAP_FEATURE)) return CANNOT_OVERLAP;
      if (isAuto) return this.whyBarred(worker, 'overlapped') ?? tried ?? whyLeftOutOfAuto(measured);
      const reason = tried ?? whyLeftOut(measured, exactRing, workload);
      return better && idsOf(better.ring).includes(worker.id)
        ? `${reason}; ${promiseOfAuto(better.gain)}`
        : reason;
    };
    const others = workers.filter(({ id }) => !chosen.includes(id));
    this.adopt(workers, {
      ring: workers.filter(({ id }) => chosen.includes(id)),
      leftOut: new Map(others.map((worker) => [worker, reasonFor(worker)])),
      overlapped: isAuto && better !== undefined,
      gain: isAuto ? undefined : better?.gain,
    });
    return this.choice;
  }

  /** Keeps a worker out of overlapped rounds for good. If the ring needs it, the job stays exact. */
  barFromOverlap(worker: JobWorker, reason: string): void {
    this.barred.overlapped.add(worker, reason, Infinity);
    this.plannedFor = '';
  }

  /** Learns from a committed round. Gives advice, once, if the wire dominates. */
  observe(
    votes: ReadonlyMap<JobWorker, Vote>,
    turns: ReadonlyMap<JobWorker, number>,
    stepSeconds: number,
    facts?: OverlapFacts,
  ): string | undefined {
    const { mode } = this;
    learnSpeeds(votes, turns, mode);
    // The last worker to finish computing waits for nothing but the wire.
    const own = Math.min(...[...votes.values()].map((vote) => vote.exchangeSeconds));
    if (facts && mode === 'overlapped') {
      const { exchangeSeconds } = estimateOverlap(this.measured(this.choice.ring), { ...facts, slowdown: 1 });
      this.slowdowns = [...this.slowdowns.slice(-5), own / exchangeSeconds];
    }
    this.samples = [
      ...this.samples.slice(1 - SAMPLES[mode]),
      { round: stepSeconds * this.settings.workload.steps, wire: own },
    ];
    if (this.samples.length < SAMPLES[mode]) return undefined;
    const usual = median(this.samples.map(({ round }) => round));
    const wire = median(this.samples.map((sample) => sample.wire));
    this.endProbation(usual);
    if (votes.size === 1 || mode === 'overlapped') return undefined;
    this.timedExact = { ids: idsOf(this.choice.ring).join(), seconds: usual };
    const { ring } = this.choice;
    learnLinks(ring, ringCost(this.measured(ring), this.settings.workload.bytes), wire);
    if (this.advised || wire < usual / 2 || this.sync === 'auto') return undefined;
    this.advised = true;
    const remedy = remedyForWire(this.choice.ring.at(-1)?.link, this.settings.workload);
    const auto = facts ? `, and so would ${setting('--sync')} auto` : '';
    return `The wire takes ${Math.round((100 * wire) / usual)}% of each step; ${remedy}${auto}.`;
  }

  private get mode(): Mode {
    return this.choice.overlapped ? 'overlapped' : 'exact';
  }

  private whyBarred(worker: JobWorker, mode: Mode): string | undefined {
    return this.barred[mode].reasonFor(worker, this.plannedAt);
  }

  /** Workers whose links are known to be good enough. Others make up the numbers, the fastest first. */
  private eligible(workers: readonly ReadyWorker[], mode: Mode): ReadyWorker[] {
    const { minWorkers, useAll } = this.settings;
    const isProven = (worker: ReadyWorker): boolean => {
      if (worker.local || (useAll && this.sync === 'exact')) return true;
      const isKnown = worker.link !== undefined || this.choice.ring.includes(worker);
      return isKnown && (useAll || !this.whyBarred(worker, mode));
    };
    const proven = workers.filter(isProven);
    const reserve = workers
      .filter((worker) => !isProven(worker))
      .sort((a, b) => a.seconds / a.device.threads - b.seconds / b.device.threads);
    return [...proven, ...reserve.slice(0, Math.max(0, minWorkers - proven.length))];
  }

  /** The best ring for overlapped rounds, if it beats the exact one by enough. */
  private betterOverlapped(
    workers: readonly ReadyWorker[],
    exactRing: readonly MeasuredWorker[],
    work: OverlapWorkload,
  ): { readonly ring: readonly MeasuredWorker[]; readonly gain: number } | undefined {
    const { minWorkers, useAll, workload } = this.settings;
    const able = workers.filter(
      (worker) => worker.features?.includes(OVERLAP_FEATURE) && !this.whyBarred(worker, 'overlapped'),
    );
    if (workers.some((worker) => (worker.local || useAll) && !able.includes(worker))) return undefined;
    const current = this.choice.overlapped ? idsOf(this.choice.ring) : [];
    const eligible = this.eligible(able, 'overlapped');
    // A probe runs cold, and only a trial corrects it. So `auto` gives a newcomer the benefit of the doubt, and a promise does not.
    const measured = this.sync === 'auto' ? this.measured(eligible) : this.measuredForOverlap(eligible);
    const ring = chooseOverlapRing(measured, current, minWorkers, work);
    if (!ring) return undefined;
    const timed = this.timedExact?.ids === idsOf(exactRing).join() ? this.timedExact.seconds : undefined;
    const gain = (timed ?? roundSeconds(exactRing, workload)) / overlappedStepSeconds(ring, current, work);
    return gain > OVERLAP_MUST_GAIN[this.choice.overlapped ? 'toGoOn' : 'toBegin']
      ? { ring, gain }
      : undefined;
  }

  private adopt(workers: readonly ReadyWorker[], choice: RingChoice): void {
    const old = this.choice;
    this.choice = choice;
    if (idsOf(choice.ring).join() === idsOf(old.ring).join() && choice.overlapped === old.overlapped) return;
    const added = choice.ring.filter((worker) => !old.ring.includes(worker) && !worker.local);
    const nobodyLost = old.ring.every((worker) => workers.includes(worker));
    const testable = !this.settings.useAll && nobodyLost && this.samples.length > 0;
    this.probation = testable ? { added, before: median(this.samples.map(({ round }) => round)) } : undefined;
    this.samples = [];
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
      this.barred[this.mode].add(
        worker,
        `a step took ${slower} with it and ${faster} without`,
        this.plannedAt,
      );
    this.plannedFor = '';
  }
}
