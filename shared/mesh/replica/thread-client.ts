import { JobError } from '../../base/errors.ts';
import type { ThreadCalls, ThreadReply, ThreadRequest } from './thread.ts';

/** A Web Worker or a Node worker thread that runs `serveThread`. */
export interface ThreadPort {
  post(request: ThreadRequest): void;
  terminate(): void;
}

export type SpawnThread = (
  onReply: (reply: ThreadReply) => void,
  onCrash: (cause: string) => void,
) => ThreadPort;

type Result<Method extends keyof ThreadCalls> = Awaited<ReturnType<ThreadCalls[Method]>>;

interface Pending {
  resolve(result: unknown): void;
  reject(error: Error): void;
  readonly onProgress?: (progress: number) => void;
}

/** The main thread's end of a compute thread. */
export class ThreadClient {
  private readonly port: ThreadPort;
  private readonly pending = new Map<number, Pending>();
  private requests = 0;
  /** A call that nobody awaited has failed, so the thread's state is wrong until its next job. */
  private failure?: JobError;
  private crash?: JobError;

  constructor(spawn: SpawnThread) {
    this.port = spawn(
      (reply) => this.receive(reply),
      (cause) => this.end(`a compute thread crashed (${cause})`),
    );
  }

  call<Method extends keyof ThreadCalls>(
    method: Method,
    args: Parameters<ThreadCalls[Method]>,
    onProgress?: (progress: number) => void,
  ): Promise<Result<Method>> {
    if (this.crash) return Promise.reject(this.crash);
    const id = this.requests++;
    this.port.post({ id, method, args, quiet: false });
    return new Promise((resolve, reject) => this.pending.set(id, { resolve, reject, onProgress }));
  }

  /** If it fails, so does the next call. */
  tell<Method extends keyof ThreadCalls>(method: Method, args: Parameters<ThreadCalls[Method]>): void {
    this.port.post({ id: this.requests++, method, args, quiet: true });
  }

  /** Forgets the failures of the job before. */
  async reset(): Promise<void> {
    await this.call('close', []).catch(() => undefined);
    this.failure = undefined;
  }

  terminate(): void {
    this.port.terminate();
    this.end('its job is over');
  }

  private end(reason: string): void {
    this.crash = new JobError(reason);
    for (const pending of this.pending.values()) pending.reject(this.crash);
  }

  private receive(reply: ThreadReply): void {
    const pending = this.pending.get(reply.id);
    if ('progress' in reply) {
      pending?.onProgress?.(reply.progress);
      return;
    }
    this.pending.delete(reply.id);
    // The other thread's own error, with the real cause, fails the call that both are part of.
    if ('error' in reply && reply.secondhand && !this.failure) return;
    if ('error' in reply) this.failure ??= new JobError(reply.error);
    if (this.failure) pending?.reject(this.failure);
    else if ('result' in reply) pending?.resolve(reply.result);
  }
}
