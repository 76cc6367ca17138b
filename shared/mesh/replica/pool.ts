import { causeOf, JobError } from '../../base/errors.ts';
import type { BackendChoice } from '../../compiler/runtime/executor.ts';
import { Heap } from '../../compiler/runtime/heap.ts';
import { TRAILER, type JobSpec } from '../protocol/spec.ts';
import { decodeJob, layOut, type ReplicaJob } from './layout.ts';
import { ReplicaHandle } from './replica-handle.ts';
import { ThreadClient, type SpawnThread } from './thread-client.ts';
import { ThreadGroup } from './thread-group.ts';

export interface PoolOptions {
  readonly backend: BackendChoice;
  readonly threads: number;
  /** The share of the time that they may be busy. */
  readonly timeShare?: number;
  readonly spawn: SpawnThread;
  /** False on a page that is not cross-origin isolated. */
  readonly sharedMemory: boolean;
}

/**
 * A worker's compute threads. Shared memory is returned only once every thread has dropped it, and
 * an idle thread never collects its garbage. So wasm threads end with their job. A GPU's one thread
 * stays, to keep its driver loaded, and shares no memory.
 */
export class ThreadPool {
  private wasmThreads: ThreadClient[];
  private gpuThread?: ThreadClient;
  /** Why there is no GPU thread, if the user did not ask for wasm. */
  private reason?: string;
  /** Counts the jobs that have ended, so that none of them starts a thread afterwards. */
  private released = 0;
  /** Rejects if the chosen backend cannot be had. */
  readonly ready: Promise<void>;

  constructor(private readonly options: PoolOptions) {
    this.wasmThreads = [new ThreadClient(options.spawn)];
    this.ready = this.choose();
  }

  /** Each job tries the GPU anew, since a GPU that fails one model may well run the next. */
  async open(spec: JobSpec): Promise<ReplicaHandle> {
    const job = decodeJob(spec);
    const { gpuThread, released } = this;
    const onWasm = async (): Promise<ThreadGroup> => {
      if (this.released !== released) throw new JobError('its job is over');
      return this.openOnWasm(job, spec.parallelism);
    };
    if (!gpuThread) return new ReplicaHandle(await onWasm(), { reason: this.reason });
    await gpuThread.reset();
    const { backend, reason } = await gpuThread
      .call('choose', [this.options.backend])
      .catch((error: unknown) => ({ backend: 'wasm', reason: causeOf(error) }));
    if (backend === 'wasm') return new ReplicaHandle(await onWasm(), { reason });
    return new ReplicaHandle(await this.openGroup([gpuThread], job), { onWasm });
  }

  /** Frees the job's memory. */
  release(): void {
    this.released++;
    this.gpuThread?.tell('close', []);
    for (const thread of this.wasmThreads) thread.terminate();
    this.wasmThreads = [];
  }

  terminate(): void {
    this.release();
    this.gpuThread?.terminate();
    this.gpuThread = undefined;
  }

  private async choose(): Promise<void> {
    const [first] = this.wasmThreads;
    const { backend, reason } = await first.call('choose', [this.options.backend]);
    this.reason = reason;
    if (backend === 'webgpu') this.gpuThread = this.wasmThreads.pop();
  }

  private openOnWasm(job: ReplicaJob, parallelism: number): Promise<ThreadGroup> {
    const { sharedMemory, threads, spawn } = this.options;
    const parts = sharedMemory ? Math.min(threads, parallelism) : 1;
    while (this.wasmThreads.length < parts) this.wasmThreads.push(new ThreadClient(spawn));
    return this.openGroup(this.wasmThreads.slice(0, parts), job, sharedMemory ? Heap.shared() : undefined);
  }

  private async openGroup(
    threads: readonly ThreadClient[],
    job: ReplicaJob,
    heap?: Heap,
  ): Promise<ThreadGroup> {
    const parts = threads.length;
    const shared = heap && { memory: heap.memory, layout: layOut(heap, job, parts) };
    await Promise.all(
      threads.map(async (thread, part) => {
        await thread.reset();
        await thread.call('open', [{ job, share: { part, parts }, shared }, this.options.timeShare ?? 1]);
      }),
    );
    const sums =
      heap && shared ? heap.floats(shared.layout.sums[0]) : new Float32Array(job.changing + TRAILER.length);
    return new ThreadGroup(threads, sums, heap !== undefined);
  }
}
