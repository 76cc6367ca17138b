import type { Batch, Profile } from '../../compiler/runtime/executor.ts';
import type { InputRows } from '../../data/rows/rows.ts';
import type { Device } from '../protocol/messages.ts';
import type { JobSpec } from '../protocol/spec.ts';
import { describeDevice, type EngineReport } from './engine.ts';
import type { LocalStep } from './local-model.ts';
import type { Computed, Cut, Probed, ReplicaState, Trained } from './replica.ts';
import { sumProfiles, type ThreadGroup } from './thread-group.ts';

export interface Placement {
  /** Given for a replica on a GPU. It opens the same job on all of the worker's wasm threads. */
  readonly onWasm?: () => Promise<ThreadGroup>;
  /** Why the replica is on wasm, if the user did not ask for that. */
  readonly reason?: string;
}

/**
 * One job's replica, as the main thread sees it. Calls take effect in order.
 *
 * A thread that loses its GPU finishes its call on wasm, alone. The state then moves to all of the
 * wasm threads before the next step or prediction, when no step awaits its commit.
 * In overlapped rounds one always does, so the move waits until they begin anew.
 */
export class ReplicaHandle {
  /** The buffer that the ring reduces. It is the same from the last probe on. */
  sums: Float32Array;
  /** What computes, as of the latest result. */
  device?: Device;
  private group: Promise<ThreadGroup>;
  private threadCount: number;
  private onWasm?: () => Promise<ThreadGroup>;
  private reason?: string;
  /** The wasm threads that take over from a lost GPU, until they have its state. */
  private successor?: Promise<ThreadGroup>;
  private gpuProfile: Profile = new Map();
  private overlapping = false;

  constructor(group: ThreadGroup, { onWasm, reason }: Placement) {
    this.group = Promise.resolve(group);
    this.sums = group.sums;
    this.threadCount = group.threadCount;
    this.onWasm = onWasm;
    this.reason = reason;
  }

  /** Must come before any state is loaded. */
  async probe(probe: JobSpec['probe']): Promise<Omit<Probed, 'engine'> & { readonly device: Device }> {
    const { engine, ...result } = await (await this.group).probe(probe);
    if (engine.backend === 'webgpu' || !this.onWasm) return { ...result, device: this.describe(engine) };
    await this.leaveGpu(engine.reason);
    return this.probe(probe);
  }

  /** Starts again on wasm, with no state. A probe must follow. */
  async leaveGpu(reason?: string): Promise<void> {
    const { onWasm } = this;
    if (!onWasm) return;
    this.onWasm = undefined;
    this.reason = reason;
    (await this.group).close();
    const group = await onWasm();
    this.group = Promise.resolve(group);
    this.sums = group.sums;
    this.threadCount = group.threadCount;
  }

  load(state: Uint8Array, hash: string, inner: Uint8Array): void {
    this.overlapping = false;
    this.tell((group) => group.load(state, hash, inner));
  }

  /** `round` holds the micro-batches of each step. `onFinal` hears of sums that are ready early. */
  async compute(
    step: number,
    round: readonly (readonly Batch[])[],
    alone: boolean,
    rates: readonly number[],
    onFinal: (offset: number) => void,
  ): Promise<Computed> {
    this.overlapping = false;
    this.moveIfDue();
    const group = await this.group;
    // The ring keeps its buffer when the replica moves. The sums are then copied once they are whole.
    const copies = group.sums !== this.sums;
    const computed = await group.compute(step, round, alone, rates, copies ? (): void => undefined : onFinal);
    if (copies) this.sums.set(group.sums);
    await this.observe(computed.engine);
    return computed;
  }

  commit(step: number): void {
    this.tell((group) => {
      if (group.sums !== this.sums) group.sums.set(this.sums);
      group.commit(step);
    });
  }

  /** Starts overlapped rounds from the committed parameters, which are those of `step`. */
  beginOverlap(step: number): void {
    this.moveIfDue();
    this.overlapping = true;
    this.tell((group) => group.beginOverlap(step));
  }

  async trainLocally(steps: readonly LocalStep[]): Promise<Trained> {
    const trained = await (await this.group).trainLocally(steps);
    await this.observe(trained.engine);
    return trained;
  }

  async cut(): Promise<Cut> {
    return (await this.group).cut();
  }

  /** The caller may write to `sums` again once a later call has given its result. */
  merge(sums: Float32Array, momentum: number): void {
    this.tell((group) => group.merge(sums, momentum));
  }

  async read(withState: boolean): Promise<ReplicaState> {
    const state = await (await this.group).read(withState);
    return { ...state, profile: sumProfiles([this.gpuProfile, state.profile]) };
  }

  async predict(rows: InputRows): Promise<Float32Array> {
    if (!this.overlapping) this.moveIfDue();
    const { outputs, engine } = await (await this.group).predict(rows);
    await this.observe(engine);
    return outputs;
  }

  /** If the move has failed, so does the next call that gives a result. */
  private tell(call: (group: ThreadGroup) => void): void {
    this.group.then(call, () => undefined);
  }

  private describe(engine: EngineReport): Device {
    this.device = describeDevice({ ...engine, reason: this.reason }, this.threadCount);
    return this.device;
  }

  /** The successor compiles within the call that lost the GPU, which still has a GPU's long deadline. */
  private async observe(engine: EngineReport): Promise<void> {
    const { onWasm } = this;
    if (engine.backend === 'webgpu' || !onWasm) return;
    this.onWasm = undefined;
    this.reason = engine.reason;
    this.successor = onWasm();
    this.threadCount = (await this.successor).threadCount;
    this.describe(engine);
  }

  private moveIfDue(): void {
    const { successor } = this;
    if (!successor) return;
    this.successor = undefined;
    this.group = this.group.then(async (old) => {
      const [{ state, hash, inner, profile }, next] = await Promise.all([old.read(true), successor]);
      old.close();
      this.gpuProfile = profile;
      next.load(state, hash, inner);
      return next;
    });
  }
}
