import { plural } from '../format.ts';
import { decodeRows } from '../job/rows.ts';
import { TRAILER, type JobSpec } from '../job/spec.ts';
import { record, type BackendChoice, type Batch, type Profile } from '../kernels/executor.ts';
import { Heap } from '../kernels/wasm/heap.ts';
import { floatsOf } from '../program/tensor.ts';
import type { Device } from '../protocol/messages.ts';
import type { EngineReport } from './engine.ts';
import { decodeJob, layOut } from './layout.ts';
import type { InputRows } from './predict-rows.ts';
import type { Computed, Probed, ReplicaState } from './replica.ts';
import { ThreadClient, type SpawnThread } from './thread-client.ts';

export interface PoolOptions {
  readonly backend: BackendChoice;
  readonly threads: number;
  /** The share of the time that they may be busy. */
  readonly duty?: number;
  readonly spawn: SpawnThread;
  /** False on a page that is not cross-origin isolated. */
  readonly sharedMemory: boolean;
}

export function describeDevice({ backend, detail, reason }: EngineReport, threads: number): Device {
  const what =
    backend === 'webgpu' ? `WebGPU on ${detail}` : `wasm SIMD, ${plural(threads, 'thread')}, ${detail}`;
  return { backend, threads, description: (reason ? `${what} (${reason})` : what).slice(0, 500) };
}

/** One job's replica, as the main thread sees it: several threads that act as one. */
export class ReplicaHandle {
  private predictions = 0;

  constructor(
    private readonly threads: readonly ThreadClient[],
    /** The buffer that the ring reduces. It is the threads' own where memory is shared. */
    readonly sums: Float32Array,
    private readonly shared: boolean,
  ) {}

  get threadCount(): number {
    return this.threads.length;
  }

  async probe({ parameters, arrow, key, position }: JobSpec['probe']): Promise<Probed> {
    const { rowCount, columns } = decodeRows(arrow);
    const batch = { rows: rowCount, inputs: columns, random: { key, position } };
    const values = floatsOf(parameters);
    const [first] = await Promise.all(
      this.threads.map((thread, part) =>
        thread.call('probe', [part === 0 ? values : new Float32Array(), batch]),
      ),
    );
    return first;
  }

  load(state: Uint8Array, hash: string, inner: Uint8Array): void {
    this.threads.forEach((thread, part) => {
      const end = part === 0 ? undefined : 0;
      thread.tell('load', [
        new Uint8Array(state.subarray(0, end)),
        hash,
        new Uint8Array(inner.subarray(0, end)),
      ]);
    });
  }

  /** `round` holds the micro-batches of each step. Threads take them in turn. */
  async compute(
    step: number,
    round: readonly (readonly Batch[])[],
    alone: boolean,
    rates: readonly number[],
    onFinal: (offset: number) => void,
  ): Promise<Computed> {
    const results = await Promise.all(
      this.threads.map((thread, part, { length }) => {
        const own = round.map((batches) => batches.filter((_, index) => index % length === part));
        return thread.call('compute', [step, own, alone, rates], onFinal);
      }),
    );
    if (results[0].sums) this.sums.set(results[0].sums);
    return { ...results[0], parametersHash: results[results.length - 1].parametersHash };
  }

  commit(step: number): void {
    for (const thread of this.threads) thread.tell('commit', [step, this.shared ? undefined : this.sums]);
  }

  async read(withState: boolean): Promise<ReplicaState> {
    const parts = await Promise.all(this.threads.map((thread) => thread.call('read', [withState])));
    const profile: Profile = new Map();
    for (const [label, { calls, milliseconds }] of parts.flatMap((part) => [...part.profile])) {
      record(profile, label, milliseconds, calls);
    }
    return { ...parts[0], profile };
  }

  predict({ rowCount, columns }: InputRows): Promise<Float32Array> {
    return this.threads[this.predictions++ % this.threads.length].call('predict', [rowCount, columns]);
  }
}

/**
 * A worker's compute threads. Shared memory is returned only once every thread has dropped it, and
 * an idle thread never collects its garbage. So wasm threads end with their job. A GPU's one thread
 * stays, to keep its driver loaded, and shares no memory.
 */
export class ThreadPool {
  private threads: ThreadClient[];
  private onGpu = false;
  /** Rejects if the chosen backend cannot be had. */
  readonly ready: Promise<void>;

  constructor(private readonly options: PoolOptions) {
    this.threads = [new ThreadClient(options.spawn)];
    this.ready = this.choose();
  }

  async open(spec: JobSpec): Promise<ReplicaHandle> {
    const job = decodeJob(spec);
    const sharing = this.options.sharedMemory && !this.onGpu;
    const parts = sharing ? Math.min(this.options.threads, spec.parallelism) : 1;
    while (this.threads.length < parts) this.threads.push(new ThreadClient(this.options.spawn));
    const { threads } = this;
    const heap = sharing ? Heap.shared() : undefined;
    const shared = heap && { memory: heap.memory, layout: layOut(heap, job, parts) };
    await Promise.all(
      threads.map(async (thread, part) => {
        await thread.reset();
        await thread.call('open', [{ job, share: { part, parts }, shared }, this.options.duty ?? 1]);
      }),
    );
    const sums =
      heap && shared ? heap.floats(shared.layout.sums[0]) : new Float32Array(job.changing + TRAILER.length);
    return new ReplicaHandle(threads, sums, sharing);
  }

  /** Frees the job's memory. */
  release(): void {
    if (this.onGpu) this.threads.at(0)?.tell('close', []);
    else this.terminate();
  }

  terminate(): void {
    for (const thread of this.threads) thread.terminate();
    this.threads = [];
  }

  private async choose(): Promise<void> {
    this.onGpu = (await this.threads[0].call('choose', [this.options.backend])).backend === 'webgpu';
  }
}
