import { floatsOf } from '../../base/tensor.ts';
import { record, type Batch, type Profile } from '../../compiler/runtime/executor.ts';
import { decodeRows, type InputRows } from '../../data/rows/rows.ts';
import type { JobSpec } from '../protocol/spec.ts';
import type { LocalStep } from './local-model.ts';
import type { Computed, Cut, Predicted, Probed, ReplicaState, Trained } from './replica.ts';
import type { ThreadClient } from './thread-client.ts';

export function sumProfiles(profiles: readonly Profile[]): Profile {
  const total: Profile = new Map();
  for (const [label, { calls, milliseconds }] of profiles.flatMap((profile) => [...profile]))
    record(total, label, milliseconds, calls);
  return total;
}

/** The threads that hold one job's replica on one backend, and act as one. */
export class ThreadGroup {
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

  /** `round` holds the micro-batches of each step. */
  async compute(
    step: number,
    round: readonly (readonly Batch[])[],
    alone: boolean,
    rates: readonly number[],
    onFinal: (offset: number) => void,
  ): Promise<Computed> {
    const results = await Promise.all(
      this.threads.map((thread, part) => {
        const own = round.map((batches) => this.shareOf(batches, part));
        return thread.call('compute', [step, own, alone, rates], onFinal);
      }),
    );
    if (results[0].sums) this.sums.set(results[0].sums);
    return { ...results[0], parametersHash: results[results.length - 1].parametersHash };
  }

  commit(step: number): void {
    for (const thread of this.threads) thread.tell('commit', [step, this.shared ? undefined : this.sums]);
  }

  beginOverlap(step: number): void {
    for (const thread of this.threads) thread.tell('beginOverlap', [step]);
  }

  async trainLocally(steps: readonly LocalStep[]): Promise<Trained> {
    const [first] = await Promise.all(
      this.threads.map((thread, part) =>
        thread.call('trainLocally', [
          steps.map((step) => ({ ...step, batches: this.shareOf(step.batches, part) })),
        ]),
      ),
    );
    return first;
  }

  async cut(): Promise<Cut> {
    const [first] = await Promise.all(this.threads.map((thread) => thread.call('cut', [])));
    return first;
  }

  merge(sums: Float32Array, momentum: number): void {
    this.threads.forEach((thread, part) =>
      thread.tell('merge', [part === 0 ? sums : new Float32Array(), momentum]),
    );
  }

  async read(withState: boolean): Promise<ReplicaState> {
    const parts = await Promise.all(this.threads.map((thread) => thread.call('read', [withState])));
    return { ...parts[0], profile: sumProfiles(parts.map(({ profile }) => profile)) };
  }

  /** Frees the replica in threads that outlast it. */
  close(): void {
    for (const thread of this.threads) thread.tell('close', []);
  }

  predict({ rowCount, columns }: InputRows): Promise<Predicted> {
    return this.threads[this.predictions++ % this.threads.length].call('predict', [rowCount, columns]);
  }

  /** Threads take a step's micro-batches in turn. */
  private shareOf(batches: readonly Batch[], part: number): Batch[] {
    return batches.filter((_, index) => index % this.threads.length === part);
  }
}
