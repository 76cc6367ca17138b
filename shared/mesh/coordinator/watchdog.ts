import { isReady, type JobWorker } from './job-worker.ts';

/** In seconds. Between these, a worker may be silent for twice as long as it takes to compile or for a round. */
const SILENCE = { least: 5, most: 60, times: 2 };
/** A deadline grows by so many compile times. They include the download of the weights, as a load does. */
const COMPILES_OF_SLACK = 4;
const MOST_SLACK_MILLISECONDS = 600_000;
/** Workers that stalled together do not wake at the same moment. */
const GRACE_MILLISECONDS = 5000;
/** Inputs come several times a second, so after a longer gap it was the job's own process that stood still. */
const OWN_STALL_MILLISECONDS = 2000;

export const SILENT = 'it stopped answering';

interface Watched {
  readonly offeredAt: number;
  heardAt: number;
  silentSeconds: number;
  /** From the offer of the job until it was ready. */
  compileSeconds?: number;
  roundSeconds: number;
  /** `dropAfter`: it is dropped once a worker that can replace it is heard after this time. */
  overdue?: { readonly reason: string; dropAfter: number; awaited: boolean };
}

export interface Finding {
  readonly kind: 'drop' | 'wait' | 'back';
  readonly worker: JobWorker;
  readonly reason: string;
}

export interface JobState {
  readonly stopping: boolean;
  /** Committed steps would be lost with the workers that are `current`. */
  readonly unsaved: boolean;
  /** What the worker has failed to do in time, if anything. */
  lateness(worker: JobWorker): string | undefined;
}

/**
 * Tells a slow worker from a dead one. A worker that is silent or late is dropped only if another,
 * which has shown since that it is alive, can take its place. Otherwise the job waits for it.
 */
export class Watchdog {
  private readonly watched = new Map<JobWorker, Watched>();
  private now = 0;
  private resumedAt = -Infinity;

  /** Whether the job stands still for a worker. */
  get waiting(): boolean {
    return [...this.watched.values()].some(({ overdue }) => overdue?.awaited);
  }

  awaits(worker: JobWorker): boolean {
    return this.watched.get(worker)?.overdue?.awaited ?? false;
  }

  setTime(now: number): void {
    if (now - this.now > OWN_STALL_MILLISECONDS) this.resumedAt = now;
    this.now = now;
  }

  add(worker: JobWorker): void {
    this.watched.set(worker, { offeredAt: this.now, heardAt: this.now, silentSeconds: 0, roundSeconds: 0 });
  }

  delete(worker: JobWorker): void {
    this.watched.delete(worker);
  }

  /** With 0 seconds, the worker has just been heard. */
  noteSilence(worker: JobWorker, seconds: number): void {
    const watched = this.watched.get(worker);
    if (!watched) return;
    if (seconds === 0) watched.heardAt = this.now;
    if (seconds === 0 && watched.silentSeconds > 0) this.resumedAt = this.now;
    watched.silentSeconds = seconds;
  }

  noteReady(worker: JobWorker): void {
    const watched = this.watched.get(worker);
    if (watched) watched.compileSeconds = (this.now - watched.offeredAt) / 1000;
  }

  noteRound(worker: JobWorker, seconds: number): void {
    const watched = this.watched.get(worker);
    if (watched) watched.roundSeconds = seconds;
  }

  /** Whether work that was given out at `startedAt` has missed its deadline. The time starts anew after a stall. */
  isPast(worker: JobWorker, startedAt: number, deadline: number): boolean {
    const slack = Math.min(1000 * COMPILES_OF_SLACK * this.compileSeconds(worker), MOST_SLACK_MILLISECONDS);
    return this.now - Math.max(startedAt, this.resumedAt) > deadline - startedAt + slack;
  }

  review(job: JobState): Finding[] {
    const findings: Finding[] = [];
    for (const [worker, watched] of this.watched) {
      const limit = job.stopping ? SILENCE.least : this.allowedSilence(worker, watched);
      const reason = watched.silentSeconds > limit ? SILENT : job.lateness(worker);
      const { overdue } = watched;
      if (!reason && overdue?.awaited) findings.push({ kind: 'back', worker, reason: overdue.reason });
      watched.overdue = reason ? { dropAfter: this.now, awaited: false, ...overdue, reason } : undefined;
    }
    const someoneIsBack = findings.length > 0;
    const anyHeardAt = this.lastHeard(isReady);
    const currentHeardAt = this.lastHeard((worker) => isReady(worker) && worker.current);
    for (const [worker, { overdue }] of this.watched) {
      if (!overdue) continue;
      if (someoneIsBack) overdue.dropAfter = this.now + GRACE_MILLISECONDS;
      const { reason, dropAfter } = overdue;
      const substituteHeardAt = job.unsaved && worker.current ? currentHeardAt : anyHeardAt;
      if (job.stopping || worker.role === 'failed' || substituteHeardAt > dropAfter) {
        findings.push({ kind: 'drop', worker, reason });
      } else if (substituteHeardAt === -Infinity && !overdue.awaited) {
        overdue.awaited = true;
        findings.push({ kind: 'wait', worker, reason });
      }
    }
    return findings;
  }

  /** When the last of such workers was heard, of those that are not overdue. */
  private lastHeard(counts: (worker: JobWorker) => boolean): number {
    const onTime = [...this.watched].filter(([worker, { overdue }]) => !overdue && counts(worker));
    return Math.max(...onTime.map(([, { heardAt }]) => heardAt));
  }

  private allowedSilence(worker: JobWorker, { roundSeconds }: Watched): number {
    const scaled = SILENCE.times * Math.max(this.compileSeconds(worker), roundSeconds);
    return Math.min(Math.max(SILENCE.least, scaled), SILENCE.most);
  }

  /** One that is still compiling is taken to be as slow as the slowest so far. */
  private compileSeconds(worker: JobWorker): number {
    return (
      this.watched.get(worker)?.compileSeconds ??
      Math.max(0, ...[...this.watched.values()].map(({ compileSeconds }) => compileSeconds ?? 0))
    );
  }
}
