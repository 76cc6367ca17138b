import assert from 'node:assert/strict';
import type { Hasher } from '../../shared/base/hash.ts';
import { bytesOf, floatsOf } from '../../shared/base/tensor.ts';
import type { Cursor } from '../../shared/data/rows/cursor.ts';
import type { JobResult, JobEffect } from '../../shared/mesh/coordinator/effects.ts';
import type { JobInput } from '../../shared/mesh/coordinator/job-machine.ts';
import type { Recurring } from '../../shared/mesh/coordinator/progress.ts';
import { TrainingMachine } from '../../shared/mesh/coordinator/training-machine.ts';
import { WorkerRegistry, type RegistryEffect } from '../../shared/mesh/coordinator/worker-registry.ts';
import { HEADER_BYTES } from '../../shared/mesh/exchange/frame.ts';
import { NO_BYTES, type FromWorker } from '../../shared/mesh/protocol/messages.ts';
import { Clock, Pipe } from './clock.ts';
import { ToyModel } from './toy-model.ts';
import { JOB_ID, SimulatedWorker, SKETCH, type Traits } from './worker.ts';

/** How long a real link takes to notice that its channel is dead. */
const LINK_SILENCE = 7000;
/** Until the socket of a host that has lost power closes. TCP takes longer, which would change nothing. */
const SOCKET_SILENCE = 30_000;
const MOST_MILLISECONDS = 3_600_000;

export interface WorldSettings {
  readonly cursor: Cursor;
  readonly minWorkers: number;
  readonly useAll: boolean;
  readonly partitions: number;
  readonly length: number;
  readonly chunkLength: number;
  readonly overlap: boolean;
  /** The size that the toy's buffer stands for. */
  readonly gradientBytes: number;
  readonly bytesPerRow: number;
  readonly latency: () => number;
  readonly linkBytesPerMillisecond: number;
  /** The coordinator's own network, and its time for each message that it sends or receives. */
  readonly coordinator: { readonly bytesPerMillisecond: number; readonly millisecondsAMessage: number };
}

/** The real coordinator machines and workers on a virtual network. It checks each promise as it goes. */
export class World {
  readonly clock = new Clock();
  readonly model: ToyModel;
  readonly workers = new Map<number, SimulatedWorker>();
  readonly notices: string[] = [];
  /** When each step was committed. */
  readonly commits: number[] = [];
  /** A corrupted replica may apply a commit before the next vote finds it out. */
  readonly corrupted = new Set<SimulatedWorker>();
  onDisconnect: (worker: SimulatedWorker) => void = () => undefined;
  private readonly registry = new WorkerRegistry(() => NO_BYTES);
  private readonly machine: TrainingMachine;
  private readonly pipes = new Map<string, Pipe>();
  private readonly cuts = new Map<string, number>();
  private readonly processor: Pipe;
  private readonly uplink: Pipe;
  private outputs: number[][] = [];
  private ending?: JobResult;

  constructor(
    readonly settings: WorldSettings,
    readonly hash: Hasher,
  ) {
    const { cursor, length, partitions, coordinator } = settings;
    this.model = new ToyModel(length, cursor);
    this.processor = new Pipe(this.clock, () => 0, 1);
    this.uplink = new Pipe(this.clock, () => 0, coordinator.bytesPerMillisecond);
    const state = bytesOf(this.model.states[0]);
    const every = (period: number): Recurring => ({
      holdsAt: (step) => step % period === 0,
      stepsToNext: (step) => period - (step % period),
    });
    this.machine = new TrainingMachine({
      ...settings,
      id: JOB_ID,
      reference: SKETCH,
      localWorkers: 0,
      workload: {
        microBatchesPerStep: cursor.microBatchesAt(0).length,
        steps: 1,
        bytes: settings.gradientBytes,
      },
      start: { step: 0, epoch: { loss: 0, rows: 0 }, state, hash: hash(state), own: [] },
      isWhole: (bytes, claimed) => hash(bytes) === claimed,
      validation:
        partitions > 0 ? { ...every(cursor.stepsPerEpoch), count: partitions, bytesOf: () => 8 } : undefined,
      checkpoints: every(7),
    });
    this.clock.every(1000, () => this.fromRegistry(this.registry.tick()));
    this.clock.every(250, () => this.feed({ type: 'tick' }));
  }

  alive(): SimulatedWorker[] {
    return [...this.workers.values()].filter((worker) => !worker.dead);
  }

  join(traits: Traits): SimulatedWorker {
    const id = this.workers.size + 1;
    const worker = new SimulatedWorker(id, traits, this);
    this.workers.set(id, worker);
    this.fromRegistry(this.registry.join({ id, name: String(id), runtime: 'node', local: false }));
    return worker;
  }

  /** A killed process closes its socket. That of a machine that loses power stays open for long. */
  crash(worker: SimulatedWorker, silently: boolean): void {
    worker.dead = true;
    const close = (): void => this.fromRegistry(this.registry.leave(worker.id, 'it crashed'));
    if (silently) this.clock.after(SOCKET_SILENCE, close);
    else this.pipe(worker.id, 0).send(0, close);
  }

  /** Frames between the two vanish until they notice, and are relayed from then on. */
  cut(a: SimulatedWorker, b: SimulatedWorker): void {
    if (this.cuts.has([a.id, b.id].join())) return;
    for (const [from, to] of [
      [a, b],
      [b, a],
    ]) {
      const noticed = this.clock.now + LINK_SILENCE + 100 * this.settings.latency();
      this.cuts.set([from.id, to.id].join(), noticed);
      this.clock.at(noticed, () =>
        from.act(() => from.send({ type: 'link-failed', peer: to.id, reason: 'it was cut' })),
      );
    }
  }

  run(): JobResult {
    while (!this.ending) {
      assert.ok(this.clock.now < MOST_MILLISECONDS, 'the job never ends');
      this.clock.advance();
    }
    const { snapshot, workers } = this.ending;
    assert.equal(this.commits.length, this.settings.cursor.totalSteps, 'a step was not reported');
    assert.deepEqual(floatsOf(snapshot.state), this.model.states.at(-1), 'the final weights are wrong');
    assert.ok(
      workers.every((worker) => worker.report?.hash === snapshot.hash),
      'the replicas differ at the end',
    );
    return this.ending;
  }

  toCoordinator({ id }: SimulatedWorker, message: FromWorker): void {
    this.pipe(id, 0).send(0, () =>
      this.processor.send(this.settings.coordinator.millisecondsAMessage, () =>
        this.fromRegistry(this.registry.receive(id, message)),
      ),
    );
  }

  sendFrame(from: SimulatedWorker, peer: number, frame: Uint8Array): void {
    const { gradientBytes, length } = this.settings;
    const isCut = (): boolean => this.cuts.size > 0 && this.cuts.has([from.id, peer].join());
    if (isCut()) {
      if (this.clock.now >= (this.cuts.get([from.id, peer].join()) ?? 0))
        from.send({ type: 'relay', peer, frame });
      return;
    }
    const to = this.workers.get(peer);
    this.pipe(from.id, peer).send(((frame.length - HEADER_BYTES) * gradientBytes) / (4 * length), () => {
      if (!isCut()) to?.act(() => to.chunk(from.id, frame));
    });
  }

  checkCommit(worker: SimulatedWorker, step: number): void {
    if (this.corrupted.has(worker)) return;
    assert.deepEqual(
      worker.state,
      this.model.states[step + 1],
      `worker ${worker.id} is wrong after step ${step}`,
    );
  }

  /** Id 0 is the coordinator. */
  private pipe(from: number, to: number): Pipe {
    const key = `${from} ${to}`;
    const pipe =
      this.pipes.get(key) ??
      new Pipe(this.clock, this.settings.latency, this.settings.linkBytesPerMillisecond);
    this.pipes.set(key, pipe);
    return pipe;
  }

  private toWorker(id: number, bytes: number, action: (worker: SimulatedWorker) => void): void {
    const worker = this.workers.get(id);
    const deliver = (): void => this.pipe(0, id).send(bytes, () => worker?.act(() => action(worker)));
    this.processor.send(this.settings.coordinator.millisecondsAMessage, () =>
      this.uplink.send(bytes, deliver),
    );
  }

  private fromRegistry(effects: readonly RegistryEffect[]): void {
    for (const effect of effects) {
      if (effect.type === 'event') this.clock.after(0, () => this.feed(effect.event));
      else if (effect.type === 'send') {
        const bytes = effect.messages.reduce(
          (total, message) => total + (message.type === 'plan' ? 3 * message.ring.length : 50),
          0,
        );
        this.toWorker(effect.id, bytes, (worker) =>
          effect.messages.forEach((message) => worker.receive(message)),
        );
      } else {
        this.toWorker(effect.id, 0, (worker) => {
          worker.dead = true;
          this.onDisconnect(worker);
        });
      }
    }
  }

  private feed(input: JobInput): void {
    const known = this.notices.length;
    for (const effect of this.machine.handle(input, this.clock.now)) this.fromJob(effect);
    const wentBack = this.notices.slice(known).some((notice) => notice.includes('goes back'));
    const mayGoBack = (input.type === 'left' && input.reason === 'it crashed') || this.corrupted.size > 0;
    assert.ok(mayGoBack || !wentBack, 'steps were lost with a worker that was only slow');
  }

  private fromJob(effect: JobEffect): void {
    const { states, losses } = this.model;
    if (
      effect.type === 'send' ||
      effect.type === 'link' ||
      effect.type === 'expel' ||
      effect.type === 'watch'
    )
      this.fromRegistry(this.registry.command(effect));
    else if (effect.type === 'offer') this.toWorker(effect.id, 0, (worker) => worker.offer());
    else if (effect.type === 'rows') {
      const rows = effect.pieces.reduce((total, microBatch) => total + microBatch.rows, 0);
      this.toWorker(effect.id, rows * this.settings.bytesPerRow, (worker) =>
        worker.takeRows(effect, effect.pieces),
      );
    } else if (effect.type === 'partition') {
      this.toWorker(effect.id, 0, (worker) =>
        worker.receive({ ...effect, type: 'predict', arrow: NO_BYTES }),
      );
    } else if (effect.type === 'outputs') this.outputs.push([...floatsOf(effect.outputs)]);
    else if (effect.type === 'validated') {
      const expected = Array.from({ length: this.settings.partitions }, (_, partition) => [
        partition,
        states[effect.snapshot.step][1],
      ]);
      assert.deepEqual(
        this.outputs.splice(0),
        expected,
        'validation missed, repeated or reordered a partition',
      );
    } else if (effect.type === 'checkpoint') {
      assert.deepEqual(
        floatsOf(effect.snapshot.state),
        states[effect.snapshot.step],
        'a checkpoint is wrong',
      );
    } else if (effect.type === 'fail') assert.fail(`the job failed: ${effect.reason}`);
    else if (effect.type === 'finish') this.ending = effect;
    else if (effect.type === 'publish' && effect.update.type === 'notice')
      this.notices.push(effect.update.text);
    else if (effect.type === 'publish' && effect.update.type === 'step') {
      assert.equal(
        effect.update.step,
        this.commits.push(this.clock.now),
        'a step was reported twice or out of order',
      );
      assert.equal(effect.update.loss, losses[effect.update.step - 1], 'a loss is wrong');
    }
  }
}
