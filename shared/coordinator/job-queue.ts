import type { MeshCommand, MeshEvent, MeshPort } from '../protocol/mesh-port.ts';
import type { JobView, MeshStatus } from '../protocol/status.ts';
import type { Update, WorkerView } from '../protocol/updates.ts';
import type { Roster, RosterEffect } from './roster.ts';

const PAST_JOBS = 20;
const MOST_NOTICES = 200;
/** A longer curve is thinned to half. */
const MOST_POINTS = 4000;

type Mutable<T> = { -readonly [Key in keyof T]: T[Key] };

interface Entry {
  readonly view: Mutable<JobView>;
  readonly onEvent: (event: MeshEvent) => void;
}

/** What the page shows of the running job, or of the last one. */
export interface History {
  readonly jobId: number | null;
  curve: (readonly [step: number, loss: number])[];
  notices: { readonly index: number; readonly text: string }[];
}

/** Lends the mesh to one job at a time, and keeps what `status` and the page show. */
export class JobQueue implements MeshPort {
  history: History = { jobId: null, curve: [], notices: [] };
  private readonly waiting: Entry[] = [];
  private readonly views: JobView[] = [];
  private running?: Entry;
  private workers = new Map<number, WorkerView>();
  private submitted = 0;

  constructor(
    private readonly roster: Roster,
    private readonly carryOut: (effects: readonly RosterEffect[]) => void,
  ) {}

  submit(title: string, onEvent: (event: MeshEvent) => void): (command: MeshCommand) => void {
    const unknown = { loss: null, rowsPerSecond: null, validation: null };
    const view: Entry['view'] = {
      id: ++this.submitted,
      title,
      state: 'queued',
      step: 0,
      totalSteps: 0,
      ...unknown,
    };
    const entry = { view, onEvent: (event: MeshEvent): void => queueMicrotask(() => onEvent(event)) };
    const ahead = this.waiting.push(entry) - (this.running ? 0 : 1);
    this.views.push(view);
    if (this.views.length > PAST_JOBS + ahead + 1) this.views.shift();
    if (ahead > 0) entry.onEvent({ type: 'queued', ahead });
    this.startNext();
    return (command) => this.command(entry, command);
  }

  /** Gives an event to the running job, if there is one. */
  tell(event: MeshEvent): void {
    this.running?.onEvent(event);
  }

  /** Asks the running job to stop, and gives its id. */
  stop(): number | undefined {
    this.tell({ type: 'stop' });
    return this.running?.view.id;
  }

  status(): MeshStatus {
    const workers = this.roster
      .members()
      .map(
        (member): WorkerView =>
          this.workers.get(member.id) ?? { ...member, role: 'idle', link: 'none', rows: 0 },
      );
    return { workers, jobs: this.views };
  }

  private command(entry: Entry, command: MeshCommand): void {
    if (command.type === 'release') this.release(entry, command.outcome);
    else if (command.type === 'publish' && command.update.type === 'about') entry.view.about = command.update;
    else if (entry !== this.running) return;
    else if (command.type === 'publish') this.record(entry.view, command.update);
    else this.carryOut(this.roster.command(command));
  }

  private release(entry: Entry, outcome: JobView['state']): void {
    if (this.waiting.includes(entry)) this.waiting.splice(this.waiting.indexOf(entry), 1);
    else if (entry !== this.running) return;
    entry.view.state = outcome;
    if (entry !== this.running) return;
    this.running = undefined;
    this.workers = new Map(
      [...this.workers].map(([id, view]) => [id, { ...view, role: 'idle', reason: null }]),
    );
    for (const { id } of this.roster.members()) {
      this.carryOut(this.roster.command({ type: 'send', id, messages: [{ type: 'job-over' }] }));
    }
    this.startNext();
  }

  private startNext(): void {
    if (this.running) return;
    this.running = this.waiting.shift();
    if (!this.running) return;
    this.running.view.state = 'running';
    this.history = { jobId: this.running.view.id, curve: [], notices: [] };
    for (const member of this.roster.members()) this.running.onEvent({ type: 'joined', member });
  }

  private record(view: Entry['view'], update: Update): void {
    const { history } = this;
    if (update.type === 'workers')
      this.workers = new Map(update.workers.map((worker) => [worker.id, worker]));
    else if (update.type === 'started')
      [view.step, view.totalSteps, view.state] = [update.step, update.totalSteps, 'running'];
    else if (update.type === 'validation') view.validation = update.metrics;
    else if (update.type === 'step') {
      [view.step, view.loss, view.state] = [update.step, update.loss, 'running'];
      view.rowsPerSecond = update.seconds > 0 ? update.rows / update.seconds : null;
      const { length } = history.curve;
      if (length >= MOST_POINTS) history.curve = thinned(history.curve);
      history.curve.push([update.step, update.loss]);
    } else if (update.type === 'paused' || update.type === 'notice') {
      if (update.type === 'paused') view.state = 'paused';
      const index = (history.notices.at(-1)?.index ?? 0) + 1;
      history.notices = [
        ...history.notices.slice(1 - MOST_NOTICES),
        { index, text: update.type === 'paused' ? update.reason : update.text },
      ];
    }
  }
}

/** Keeps points evenly spaced in steps, however often the curve has been thinned before. */
function thinned(curve: History['curve']): History['curve'] {
  const spacing = (2 * (curve[curve.length - 1][0] - curve[0][0])) / MOST_POINTS;
  const slot = (index: number): number => Math.floor(curve[index][0] / spacing);
  return curve.filter((_, index) => index === 0 || slot(index) !== slot(index - 1));
}
