import type { MeshCommand, MeshEvent, MeshPort } from '../protocol/mesh-port.ts';
import type { JobHistory, MeshStatus } from '../protocol/status.ts';
import type { WorkerView } from '../protocol/updates.ts';
import { JobRecord } from './job-record.ts';
import type { WorkerRegistry, RegistryEffect } from './worker-registry.ts';

const PAST_JOBS = 20;
export const REMOVED_BY_ADMIN = 'the admin asked for it';

interface Entry {
  readonly record: JobRecord;
  readonly onEvent: (event: MeshEvent) => void;
}

/** Lends the mesh to one job at a time, and keeps what `status` and the page show. */
export class JobQueue implements MeshPort {
  /** The running job, or the last one. */
  shown?: JobRecord;
  private readonly waiting: Entry[] = [];
  private readonly records: JobRecord[] = [];
  private running?: Entry;
  private workers = new Map<number, WorkerView>();
  private submitted = 0;

  constructor(
    private readonly registry: WorkerRegistry,
    private readonly carryOut: (effects: readonly RegistryEffect[]) => void,
  ) {}

  submit(title: string, onEvent: (event: MeshEvent) => void): (command: MeshCommand) => void {
    this.submitted++;
    const record = new JobRecord(this.submitted, title);
    const entry = { record, onEvent: (event: MeshEvent): void => queueMicrotask(() => onEvent(event)) };
    const ahead = this.waiting.push(entry) - (this.running ? 0 : 1);
    this.records.push(record);
    if (this.records.length > PAST_JOBS + ahead + 1) this.records.shift();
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
    return this.running?.record.view.id;
  }

  /** Pauses the running job or lets it go on, and gives its id. A job's own code has no steps to pause between. */
  hold(held: boolean): number | undefined {
    const view = this.running?.record.view;
    if (!view || view.about?.runsCode) return undefined;
    if (view.held && !held) view.state = 'running';
    view.held = held;
    this.tell({ type: 'hold', held });
    return view.id;
  }

  /** Switches the running job to `auto`, if it has offered a gain by that, and gives its id. */
  switchToAuto(): number | undefined {
    const view = this.running?.record.view;
    if (!view?.sync?.gain) return undefined;
    view.sync = { mode: 'auto' };
    this.tell({ type: 'sync-auto' });
    return view.id;
  }

  /** Sends a worker away. False if there is none of that id. */
  remove(id: number): boolean {
    const present = this.registry.has(id);
    this.carryOut(this.registry.command({ type: 'expel', id, reason: REMOVED_BY_ADMIN, final: true }));
    return present;
  }

  status(): MeshStatus {
    const workers = this.registry
      .workers()
      .map(
        (worker): WorkerView =>
          this.workers.get(worker.id) ?? { ...worker, role: 'idle', link: 'none', rows: 0 },
      );
    return { workers, jobs: this.records.map(({ view }) => view) };
  }

  historyOf(id: number): JobHistory | undefined {
    return this.records.find(({ view }) => view.id === id)?.history;
  }

  private command(entry: Entry, command: MeshCommand): void {
    if (command.type === 'release') this.release(entry, command);
    else if (command.type === 'publish' && command.update.type === 'about') entry.record.add(command.update);
    else if (entry !== this.running) return;
    else if (command.type !== 'publish') this.carryOut(this.registry.command(command));
    else {
      const { update } = command;
      entry.record.add(update);
      if (update.type === 'workers')
        this.workers = new Map(update.workers.map((worker) => [worker.id, worker]));
    }
  }

  private release(entry: Entry, { outcome, error }: Extract<MeshCommand, { type: 'release' }>): void {
    if (this.waiting.includes(entry)) this.waiting.splice(this.waiting.indexOf(entry), 1);
    else if (entry !== this.running) return;
    entry.record.end(outcome, error ?? undefined);
    if (entry !== this.running) return;
    this.running = undefined;
    this.workers = new Map(
      [...this.workers].map(([id, view]) => [id, { ...view, role: 'idle', reason: null }]),
    );
    this.carryOut(this.registry.release());
    this.startNext();
  }

  private startNext(): void {
    if (this.running) return;
    this.running = this.waiting.shift();
    if (!this.running) return;
    this.shown = this.running.record;
    this.shown.view.state = 'running';
    for (const worker of this.registry.workers())
      this.running.onEvent({ type: 'joined', member: worker, canWatch: true });
  }
}
