import { JobError } from '../../base/errors.ts';
import { loadHasher, type Hasher } from '../../base/hash.ts';
import type { Share } from '../../base/share.ts';
import { bytesOf, floatsOf, type Elements } from '../../base/tensor.ts';
import { flatLength } from '../../compiler/program/program.ts';
import type { Batch, Executor, Profile } from '../../compiler/runtime/executor.ts';
import { Heap, subspan, type Span } from '../../compiler/runtime/heap.ts';
import { sketchOf } from '../protocol/sketch.ts';
import type { Engine, EngineReport } from './engine.ts';
import { layOut, type ReplicaJob, type ReplicaLayout } from './layout.ts';
import { LocalModel, type LocalStep } from './local-model.ts';
import { predictRows } from './predict-rows.ts';
import { ThreadSync } from './thread-sync.ts';
import { createTrainer, type Trainer } from './trainer.ts';

/** The engine optimises a kernel only after it has run for a while. */
const WARM_UP = { leastRuns: 2, mostRuns: 6, milliseconds: 120 };

export interface ReplicaSetup {
  readonly job: ReplicaJob;
  readonly share: Share;
  /** Missing where the platform has no shared memory. There is then only one thread. */
  readonly shared?: { readonly memory: WebAssembly.Memory; readonly layout: ReplicaLayout };
}

export interface Probed {
  readonly sketch: number[];
  readonly seconds: number;
  readonly engine: EngineReport;
}

export interface Computed {
  readonly losses: number[];
  readonly finite: boolean;
  readonly parametersHash: string;
  readonly seconds: number;
  readonly engine: EngineReport;
  /** A copy, where memory is not shared. */
  readonly sums?: Float32Array;
}

/** What some local steps gave. */
export type Trained = Pick<Computed, 'losses' | 'finite' | 'seconds' | 'engine'>;

/** A worker's part in the average of an overlapped round. */
export interface Cut {
  readonly sums: Float32Array;
  /** Of the average that the round began with. */
  readonly parametersHash: string;
}

export interface Predicted {
  readonly outputs: Float32Array;
  readonly engine: EngineReport;
}

export interface ReplicaState {
  readonly hash: string;
  readonly parametersHash: string;
  readonly state: Uint8Array;
  readonly inner: Uint8Array;
  readonly profile: Profile;
}

interface Predictor {
  readonly executor: Executor;
  readonly outputs: Span;
}

/** One thread's view of a worker's copy of the model. Calls must not overlap. */
export class Replica {
  private trainer?: Trainer;
  private localModel?: LocalModel;
  /** By the address of the parameters that each reads. */
  private readonly predictors = new Map<number, Predictor>();
  private readonly heap: Heap;
  private readonly layout: ReplicaLayout;
  private readonly job: ReplicaJob;
  private readonly profile: Profile = new Map();
  readonly sync: ThreadSync;

  private constructor(
    { job, share, shared }: ReplicaSetup,
    private readonly engine: Engine,
    private readonly hash: Hasher,
  ) {
    this.job = job;
    this.heap = new Heap(shared?.memory);
    this.layout = shared?.layout ?? layOut(this.heap, job, 1);
    this.sync = new ThreadSync(share, this.heap, this.layout.sync);
  }

  static async create(setup: ReplicaSetup, engine: Engine): Promise<Replica> {
    const replica = new Replica(setup, engine, await loadHasher());
    const { job, heap, layout, sync } = replica;
    const profile = job.profile ? replica.profile : undefined;
    if (job.training) {
      const context = { job, training: job.training, heap, layout, sync, profile };
      replica.trainer = await createTrainer(context, engine);
      replica.localModel = new LocalModel(context, replica.trainer);
    }
    return replica;
  }

  /** Runs the job's probe until the kernels are warm, and reports its result and its time. */
  async probe(parameters: Float32Array, batch: Batch): Promise<Probed> {
    const { trainer, heap, layout, sync } = this;
    const { executor, outputs } = trainer
      ? { ...trainer, outputs: layout.sums[sync.part] }
      : await this.inference();
    sync.exclusively(() => heap.floats(trainer?.parameters ?? layout.state).set(parameters));
    const times: number[] = [];
    const begun = performance.now();
    const cold = (): boolean =>
      times.length < WARM_UP.mostRuns && performance.now() - begun < WARM_UP.milliseconds;
    while (times.length < WARM_UP.leastRuns || cold()) {
      const start = performance.now();
      executor.parametersChanged();
      await executor.run([batch]);
      times.push(performance.now() - start);
    }
    return {
      sketch: sketchOf(heap.floats(outputs)),
      seconds: Math.min(...times) / 1000,
      engine: this.engine.report,
    };
  }

  load(state: Uint8Array, hash: string, inner: Uint8Array): void {
    const { heap, layout } = this;
    this.sync.exclusively(() => {
      if (this.hash(state) !== hash) throw new JobError('the weights that it was sent are damaged');
      heap.floats(layout.state).fill(0).set(floatsOf(state));
      heap.floats(layout.committedSlots).fill(0).set(floatsOf(inner));
    });
    this.localModel?.forget();
    this.trainer?.executor.parametersChanged();
    this.committedChanged();
  }

  /** `alone` skips what only a ring needs: the hash, and word of sums that are ready early. */
  async compute(
    step: number,
    batches: readonly (readonly Batch[])[],
    alone: boolean,
    rates: readonly number[],
    onFinal: (offset: number) => void,
  ): Promise<Computed> {
    const { heap, layout, sync } = this;
    const start = performance.now();
    this.localModel?.end();
    if (sync.leads) sync.flag = false;
    // The last thread has the fewest micro-batches.
    const hashes = !alone && sync.part === sync.parts - 1;
    const parametersHash = hashes ? this.hash(heap.floats(subspan(layout.state, 0, this.job.changing))) : '';
    const losses = await this.training().compute(
      step,
      batches,
      rates,
      heap.isShared && !alone ? onFinal : undefined,
    );
    const sums = heap.isShared ? undefined : heap.floats(layout.sums[0]).slice();
    const seconds = (performance.now() - start) / 1000;
    return { losses, finite: !sync.flag, parametersHash, seconds, engine: this.engine.report, sums };
  }

  commit(step: number, sums?: Float32Array): void {
    if (sums) this.heap.floats(this.layout.sums[0]).set(sums);
    this.training().commit(step);
    this.committedChanged();
  }

  beginOverlap(step: number): void {
    this.local().begin(step);
    this.committedChanged();
  }

  async trainLocally(steps: readonly LocalStep[]): Promise<Trained> {
    const start = performance.now();
    const losses = await this.local().train(steps);
    const seconds = (performance.now() - start) / 1000;
    return { losses, finite: !this.sync.flag, seconds, engine: this.engine.report };
  }

  cut(): Cut {
    const sums = this.local().cut();
    const average = this.heap.floats(subspan(this.layout.average, 0, this.job.changing));
    return { sums, parametersHash: this.sync.leads ? this.hash(average) : '' };
  }

  merge(sums: Float32Array, momentum: number): void {
    this.local().merge(sums, momentum);
    this.committedChanged();
  }

  /** The committed parameters, with the optimizer's slots as they are now. */
  read(withState: boolean): ReplicaState {
    const { heap, layout, profile } = this;
    const none = new Uint8Array();
    if (!this.sync.leads) return { hash: '', parametersHash: '', state: none, inner: none, profile };
    const parameters = heap.floats(this.committed());
    const slots = heap.floats(layout.state).subarray(parameters.length);
    const state = new Float32Array(withState ? layout.state.length : 0);
    if (withState) {
      state.set(parameters);
      state.set(slots, parameters.length);
    }
    return {
      hash: this.hash(parameters, slots),
      parametersHash: this.hash(parameters),
      state: bytesOf(state),
      inner: bytesOf(heap.floats(layout.committedSlots)).slice(),
      profile,
    };
  }

  async predict(rowCount: number, columns: readonly Elements[]): Promise<Predicted> {
    const { executor, outputs } = await this.inference();
    const predicted = await predictRows(this.job.inference, { rowCount, columns }, async (batch) => {
      await executor.run([batch], { profile: this.job.profile && !this.trainer ? this.profile : undefined });
      return this.heap.floats(outputs);
    });
    return { outputs: predicted, engine: this.engine.report };
  }

  dispose(): void {
    this.trainer?.executor.dispose();
    for (const { executor } of this.predictors.values()) executor.dispose();
  }

  private committed(): Span {
    return this.localModel?.active ? this.layout.average : subspan(this.layout.state, 0, this.job.parameters);
  }

  private committedChanged(): void {
    for (const { executor } of this.predictors.values()) executor.parametersChanged();
  }

  private local(): LocalModel {
    if (!this.localModel) throw new JobError('it was asked to train in a job that only predicts');
    return this.localModel;
  }

  private training(): Trainer {
    if (!this.trainer) throw new JobError('it was asked to train in a job that only predicts');
    return this.trainer;
  }

  /** Compiled on first use, so that it does not delay the first step. */
  private async inference(): Promise<Predictor> {
    const { heap, job } = this;
    const parameters = this.committed();
    const known = this.predictors.get(parameters.address);
    if (known) return known;
    const outputs = heap.allocate(flatLength(job.inference, job.inference.outputs));
    const executor = await this.engine.executor([job.inference], { heap, parameters, outputs });
    this.predictors.set(parameters.address, { executor, outputs });
    return { executor, outputs };
  }
}
