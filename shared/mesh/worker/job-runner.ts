import { loadHasher } from '../../base/hash.ts';
import { deriveKey, Stream } from '../../base/random.ts';
import { bytesOf, floatsOf } from '../../base/tensor.ts';
import type { Batch } from '../../compiler/runtime/executor.ts';
import { decodeRows } from '../../data/rows/rows.ts';
import type { Scheme } from '../exchange/exchange.ts';
import { decodeChunk } from '../exchange/frame.ts';
import { schemeFor } from '../exchange/schemes.ts';
import type { AttemptId, Device, FromWorker, Received, ToWorker } from '../protocol/messages.ts';
import type { JobSpec } from '../protocol/spec.ts';
import { ProtocolError } from '../protocol/wire.ts';
import type { ThreadPool } from '../replica/pool.ts';
import { sliceRows } from '../replica/predict-rows.ts';
import type { ReplicaHandle } from '../replica/replica-handle.ts';
import type { Links } from './links.ts';
import { WorkerMachine, type OwnResult, type WorkerEffect } from './machine.ts';
import { OverlapRunner } from './overlap-runner.ts';
import { RowReceiver } from './row-receiver.ts';
import type { OwnRows, Shard } from './shard.ts';

type StepBatch = Batch & { readonly step: number };
const JOB_MESSAGES = ['load', 'pull', 'rows', 'plan', 'commit', 'predict', 'stand-by'] as const;
export type JobMessage = Received<(typeof JOB_MESSAGES)[number]>;

export interface RunnerPorts {
  readonly id: number;
  readonly links: Pick<Links, 'send' | 'dropChunks' | 'kindOf'>;
  readonly shard?: Shard;
  /** How much of the job's rows it may keep. Default: none. */
  readonly rowCacheBytes?: number;
  send(message: FromWorker): void;
  fail(error: unknown): void;
}

/** Carries out one job on a worker: it joins the protocol's machine to the threads and the links. */
export class JobRunner {
  private training?: {
    readonly machine: WorkerMachine<StepBatch[]>;
    readonly scheme: Scheme;
    readonly overlap: OverlapRunner;
    readonly seed: number;
    readonly ownRows?: OwnRows;
  };
  private readonly rows: RowReceiver;
  private next = -1;
  private device?: Device;
  /** Kept while a GPU's result may still be refused. */
  private onTrial?: JobSpec;

  private constructor(
    private readonly replica: ReplicaHandle,
    private readonly ports: RunnerPorts,
  ) {
    this.rows = new RowReceiver(ports.rowCacheBytes ?? 0);
  }

  /** Compiles the job and warms up, outside the ring. Gives the message that says so. */
  static async open(spec: JobSpec, pool: ThreadPool, ports: RunnerPorts): Promise<[JobRunner, FromWorker]> {
    const runner = new JobRunner(await pool.open(spec), ports);
    return [runner, await runner.prepare(spec)];
  }

  static handles(message: ToWorker): message is JobMessage {
    return JOB_MESSAGES.some((type) => type === message.type);
  }

  get computing(): AttemptId | undefined {
    return this.training?.machine.computing;
  }

  receive(message: JobMessage): void {
    // None of these can come during an attempt that is still alive.
    if (['load', 'pull', 'stand-by'].includes(message.type))
      this.carryOut(this.training?.machine.abandon() ?? []);
    if (message.type === 'load' || message.type === 'stand-by') this.training?.overlap.clear();
    if (message.type === 'load') {
      this.onTrial = undefined;
      this.replica.load(message.state, message.hash, message.own.inner);
      this.training?.scheme.restore(floatsOf(message.own.residual));
    } else if (message.type === 'pull') this.later(this.report(message));
    else if (message.type === 'stand-by' && message.useWasm) this.later(this.prepareOnWasm(message.reason));
    else if (message.type === 'predict') this.later(this.predict(message));
    else if (message.type === 'rows') this.takeRows(message);
    else if (message.type === 'plan') this.takePlan(message);
    else if (message.type === 'commit') this.carryOut(this.trainer().machine.commit(message));
  }

  chunk(from: number, frame: Uint8Array): void {
    try {
      this.carryOut(this.training?.machine.chunk(from, decodeChunk(frame), performance.now()) ?? []);
    } catch (error) {
      if (error instanceof ProtocolError)
        this.carryOut([{ kind: 'blame', peer: from, reason: error.message }]);
      else this.ports.fail(error);
    }
  }

  private async prepare(spec: JobSpec): Promise<FromWorker> {
    const { replica, ports } = this;
    const [probed, hash] = await Promise.all([replica.probe(spec.probe), loadHasher()]);
    if (spec.training) {
      const { sums } = replica;
      const scheme = schemeFor(spec.training, sums);
      const machine = new WorkerMachine<StepBatch[]>({ id: ports.id, sums, scheme, hash });
      const { seed, shardPlan } = spec.training;
      const ownRows = this.training?.ownRows ?? (shardPlan && (await ports.shard?.rowsFor(shardPlan)));
      const overlap = new OverlapRunner(spec.training, replica, {
        computed: (plan, result) => this.computed(plan, result),
        later: (work) => this.later(work),
      });
      this.training = { machine, scheme, overlap, seed, ownRows };
    }
    this.device = probed.device;
    const canUseWasm = probed.device.backend === 'webgpu';
    this.onTrial = canUseWasm ? spec : undefined;
    return { type: 'ready', job: spec.id, ...probed, canUseWasm, rowCacheBytes: this.rows.bound };
  }

  private async prepareOnWasm(reason: string): Promise<void> {
    const spec = this.onTrial;
    if (!spec) throw new ProtocolError('wasm was asked of a worker that is not waiting on a GPU');
    this.onTrial = undefined;
    await this.replica.leaveGpu(reason);
    this.ports.send(await this.prepare(spec));
  }

  private reportDevice(): void {
    const { device } = this.replica;
    if (!device || device === this.device) return;
    this.device = device;
    this.ports.send({ type: 'device', device });
  }

  private trainer(): NonNullable<JobRunner['training']> {
    if (!this.training) throw new ProtocolError('a step was planned in a job that only predicts');
    return this.training;
  }

  private later(work: Promise<void>): void {
    work.catch((error: unknown) => this.ports.fail(error));
  }

  private takeRows(message: Received<'rows'>): void {
    const { machine, overlap } = this.trainer();
    const batches = this.batchesOf(message);
    if (message.localSteps) overlap.addSteps(message, batches);
    else machine.receiveRows(message, batches);
  }

  private takePlan(plan: Received<'plan'>): void {
    const { machine, overlap } = this.trainer();
    if (plan.overlap) {
      this.carryOut(machine.planOverlapped(plan, overlap.reductionFor(plan.overlap)));
      overlap.endRound(plan);
    } else {
      overlap.clear();
      this.carryOut(machine.plan(plan));
    }
  }

  /** Every `rows` message must come here, in order, since later ones leave out the rows that it brings. */
  private batchesOf(message: Received<'rows'>): StepBatch[] {
    const inputs = this.inputsOf(message);
    return message.pieces.map(({ step, position, rows }, index) => ({
      step,
      rows,
      inputs: inputs[index],
      random: { key: deriveKey(this.trainer().seed, Stream.step, step), position },
    }));
  }

  private inputsOf({ pieces, arrow, packed }: Received<'rows'>): Batch['inputs'][] {
    if (packed) return this.rows.microBatches(packed, pieces);
    if (pieces.length === 0) return [];
    const decoded = this.trainer().ownRows?.(pieces) ?? decodeRows(arrow);
    let end = 0;
    return pieces.map(({ rows }) => {
      const start = end;
      end += rows;
      return sliceRows(decoded, start, rows);
    });
  }

  private carryOut(effects: readonly WorkerEffect<StepBatch[]>[]): void {
    const { links } = this.ports;
    for (const effect of effects) {
      if (effect.kind === 'compute') this.later(this.compute(effect.plan, effect.rows));
      else if (effect.kind === 'commit' && effect.overlap) this.trainer().overlap.commit(effect.overlap);
      else if (effect.kind === 'commit') this.replica.commit(effect.step);
      else if (effect.kind === 'frame') {
        this.next = effect.to;
        links.send(this.next, effect.frame);
      } else if (effect.kind === 'drop-frames') links.dropChunks();
      else if (effect.kind === 'blame')
        this.ports.send({ type: 'link-failed', peer: effect.peer, reason: effect.reason });
      else
        this.ports.send({
          ...effect.vote,
          link: effect.vote.bytesSent > 0 ? links.kindOf(this.next) : 'none',
        });
    }
  }

  private async compute(plan: Received<'plan'>, batches: readonly StepBatch[]): Promise<void> {
    const { machine } = this.trainer();
    const round = Array.from({ length: plan.steps }, (_, index) =>
      batches.filter(({ step }) => step === plan.step + index),
    );
    const onFinal = (offset: number): void => this.carryOut(machine.sumsFinalFrom(plan, offset));
    const computed = await this.replica.compute(
      plan.step,
      round,
      plan.ring.length === 1,
      plan.rates ?? [],
      onFinal,
    );
    const { losses, finite, parametersHash, seconds } = computed;
    this.computed(plan, { losses, finite, parametersHash, computeSeconds: seconds });
  }

  private computed(plan: AttemptId, result: OwnResult): void {
    this.reportDevice();
    this.carryOut(this.trainer().machine.computed(plan, result, performance.now()));
  }

  private async report({ ticket, withState }: Received<'pull'>): Promise<void> {
    const residual = bytesOf(this.training?.scheme.residual() ?? new Float32Array()).slice();
    const { inner, profile, ...state } = await this.replica.read(withState);
    const rows = [...profile].map(([label, entry]): [string, number, number] => [
      label.slice(0, 500),
      entry.calls,
      entry.milliseconds / 1000,
    ]);
    this.ports.send({ type: 'state', ticket, ...state, own: { residual, inner }, profile: rows });
  }

  private async predict({ ticket, partition, arrow, packed }: Received<'predict'>): Promise<void> {
    const outputs = await this.replica.predict(packed ? this.rows.partition(packed) : decodeRows(arrow));
    this.reportDevice();
    this.ports.send({ type: 'predicted', ticket, partition, outputs: bytesOf(outputs) });
  }
}
