import type { MeshCommand, MeshEvent, MeshPort } from '../../mesh/protocol/mesh-port.ts';
import { noticeOfNoTls, type Transport } from '../../mesh/protocol/transport.ts';
import type { About, Update } from '../../mesh/protocol/updates.ts';

export interface DriverOptions {
  readonly mesh: MeshPort;
  readonly title: string;
  readonly about: About;
  readonly tickMilliseconds: number;
  /** For every link that the job asks for. WebRTC by default. */
  readonly transport?: Transport;
  readonly onUpdate: (update: Update) => void;
  /** Gives the job a `stop` event. */
  readonly signal?: AbortSignal;
}

type Release = Omit<Extract<MeshCommand, { type: 'release' }>, 'type'>;

/**
 * Holds a mesh for one job of any kind. Once the job's turn has come, `handle` gets the mesh's events and
 * a tick. The job ends with `finish` or `fail`, or when `handle` throws, and the mesh is released once.
 */
export class Driver<Result> {
  readonly ended: Promise<Result>;
  private resolve!: (result: Result) => void;
  private reject!: (error: unknown) => void;
  private readonly send: (command: MeshCommand) => void;
  private readonly timer: ReturnType<typeof setInterval>;
  private readonly stop = (): void => this.feed({ type: 'stop' });
  private queued = false;
  private over = false;

  /** Like `submit`, it never calls `handle` before it returns. */
  constructor(
    private readonly job: DriverOptions,
    private readonly handle: (event: MeshEvent) => void,
  ) {
    this.ended = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    // This goes first, so that a job that is stopped already meets no worker.
    if (job.signal?.aborted) queueMicrotask(this.stop);
    this.send = job.mesh.submit(job.title, (event) => this.feed(event));
    this.send({ type: 'publish', update: { type: 'about', ...job.about } });
    this.timer = setInterval(() => this.feed({ type: 'tick' }), job.tickMilliseconds);
    job.signal?.addEventListener('abort', this.stop);
  }

  get isOver(): boolean {
    return this.over;
  }

  /** Does nothing once the job is over, since the mesh may serve another by then. */
  command(command: MeshCommand): void {
    if (this.over) return;
    this.send(command.type === 'link' ? { ...command, transport: this.job.transport } : command);
  }

  /** Tells those who watch the mesh, and the job's owner. */
  publish(update: Update): void {
    this.command({ type: 'publish', update });
    this.job.onUpdate(update);
  }

  /** Has the job look again, after something that it reads has changed. */
  wake(): void {
    queueMicrotask(() => this.feed({ type: 'tick' }));
  }

  finish(result: Result, outcome: 'done' | 'stopped' = 'done'): void {
    this.release({ outcome });
    this.resolve(result);
  }

  /** An error may quote a cell, and those who only watch get no rows. So they see only `release`. */
  fail(error: unknown, release: Release = { outcome: 'failed' }): void {
    this.release(release);
    this.reject(error);
  }

  private release(release: Release): void {
    if (this.over) return;
    this.over = true;
    clearInterval(this.timer);
    this.job.signal?.removeEventListener('abort', this.stop);
    this.send({ type: 'release', ...release });
  }

  private feed(event: MeshEvent): void {
    if (this.over) return;
    this.queued = event.type === 'queued' || (this.queued && event.type === 'tick');
    try {
      if (event.type === 'queued')
        this.job.onUpdate({ type: 'notice', text: `The job is queued behind ${event.ahead} more.` });
      const text = event.type === 'joined' && noticeOfNoTls(event.member, this.job.transport);
      if (text) this.publish({ type: 'notice', text, warning: true });
      if (!this.queued) this.handle(event);
    } catch (error) {
      this.fail(error);
    }
  }
}
