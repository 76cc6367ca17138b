import type { DriverEvent } from '../../shared/jobs/driver/compute-job.ts';
import { writeAtomically } from './files.ts';

/** Trace viewers slow down past a few hundred thousand events. */
const MOST_EVENTS = 300_000;

/** A Chrome trace with a track for each worker, and its compute, wire and wait in each step. */
export class Timeline {
  private readonly events: object[] = [];
  private readonly named = new Set<number>();

  /**
   * Workers report durations, so no clocks need to agree. The last to finish computing waits only
   * for the wire. The rest of another's exchange is its wait for that one.
   */
  add({ start, end, votes }: Extract<DriverEvent, { type: 'timing' }>): void {
    if (this.events.length >= MOST_EVENTS) return;
    const wire = 1000 * Math.min(...[...votes.values()].map((vote) => vote.exchangeSeconds));
    for (const [{ id: tid, name }, { step, computeSeconds, exchangeSeconds }] of votes) {
      if (!this.named.has(tid))
        this.events.push({ ph: 'M', name: 'thread_name', pid: 1, tid, args: { name } });
      this.named.add(tid);
      const compute = 1000 * computeSeconds;
      const exchange = 1000 * exchangeSeconds;
      const phases = [
        ['compute', compute],
        ['wait', exchange - wire],
        ['wire', wire],
        ['wait', end - start - compute - exchange],
      ] as const;
      let at = start;
      for (const [phase, length] of phases.filter(([, milliseconds]) => milliseconds > 0.001)) {
        this.events.push({
          ph: 'X',
          name: phase,
          pid: 1,
          tid,
          ts: Math.round(1000 * at),
          dur: Math.floor(1000 * length),
          args: { step: step + 1 },
        });
        at += length;
      }
    }
  }

  save(path: string): Promise<void> {
    return writeAtomically(path, [JSON.stringify({ traceEvents: this.events, displayTimeUnit: 'ms' })]);
  }
}
