import assert from 'node:assert/strict';
import type { Hasher } from '../../shared/base/hash.ts';
import { floatsOf } from '../../shared/base/tensor.ts';
import type { Cursor, MicroBatch } from '../../shared/data/rows/cursor.ts';
import type { JobResult, JobEffect } from '../../shared/mesh/coordinator/effects.ts';
import type { JobInput } from '../../shared/mesh/coordinator/job-machine.ts';
import type { Recurring } from '../../shared/mesh/coordinator/progress.ts';
import { TrainingMachine } from '../../shared/mesh/coordinator/training-machine.ts';
import { WorkerRegistry, type RegistryEffect } from '../../shared/mesh/coordinator/worker-registry.ts';
import { HEADER_BYTES, MOST_FRAME_BYTES } from '../../shared/mesh/exchange/frame.ts';
import { NO_BYTES, OVERLAP_FEATURE } from '../../shared/mesh/protocol/messages.ts';
import type { AttemptId, FromWorker, ToWorker, Vote } from '../../shared/mesh/protocol/messages.ts';
import { ROW_NUMBER_BYTES } from '../../shared/mesh/protocol/packed-rows.ts';
import type { SyncMode } from '../../shared/mesh/protocol/updates.ts';
import { Clock, Pipe } from './clock.ts';
import { COORDINATOR, createNetwork, type Network, type NetworkSettings } from './network.ts';
import { parametersOf, stateOf, ToyModel } from './toy-model.ts';
import { JOB_ID, SimulatedWorker, SKETCH, type Traits } from './worker.ts';

/** How long a real link takes to notice that its channel is dead. */
const LINK_SILENCE = 7000;
/** Until the socket of a host that has lost power closes. TCP takes longer, which would change nothing. */
const SOCKET_SILENCE = 30_000;
/** A byte for each float, and a scale for every 128. */
const INT8_SIZE = 1 / 4 + 1 / 128;
const SMALL_MESSAGE_BYTES = 50;
const MOST_MILLISECONDS = 3_600_000;

export interface WorldSettings {
  readonly cursor: Cursor;
  readonly minWorkers: number;
  readonly useAll: boolean;
  readonly partitions: number;
  readonly length: number;
  readonly chunkLength: number;
  /** Half of the sums are exchanged while the rest are computed. */
  readonly twoPhases: boolean;
  /** With `switched`, the job is exact until the admin switches it. */
  readonly sync: SyncMode | 'switched';
  /** The sizes that the toy's buffer and its state stand for. */
  readonly gradientBytes: number;
  readonly stateBytes: number;
  readonly bytesPerRow: number;
  readonly network: NetworkSettings;
  /** The coordinator's time for each message that it sends or receives. */
  readonly messageMilliseconds: number;
  /** A worker's time for the arithmetic of an overlapped round. */
  readonly roundMilliseconds: number;
  /** In steps. */
  readonly checkpointEvery?: number;
}

/** The real coordinator machines and workers on a virtual network. It checks each promise as it goes. */
export class World {
  readonly clock = new Clock();
  readonly model: ToyModel;
  readonly network: Network;
  readonly workers = new Map<number, SimulatedWorker>();
  readonly notices: string[] = [];
  /** When each step was committed. */
  readonly commits: number[] = [];
  /** A corrupted replica may apply a commit before the next vote finds it out. */
  readonly corrupted = new Set<SimulatedWorker>();
  largestRing = 0;
  onDisconnect: (worker: SimulatedWorker) => void = () => undefined;
  private readonly registry = new WorkerRegistry(() => NO_BYTES);
  private readonly machine: TrainingMachine;
  private readonly pipes = new Map<string, Pick<Pipe, 'send'>>();
  /** By worker: the rows that it was sent. */
  private readonly heldRows = new Map<number, Set<number>>();
  /** By attempt at an exact round: the optimizer's state of the first worker to start it. */
  private readonly slots = new Map<string, number>();
  private readonly cuts = new Map<string, number>();
  private readonly processor: Pipe;
  private outputs: number[][] = [];
  private ending?: JobResult;

  constructor(
    readonly settings: WorldSettings,
    readonly hash: Hasher,
  ) {
    const { cursor, length, partitions, sync, checkpointEvery } = settings;
    this.model = new ToyModel(length, cursor, sync !== 'exact');
    this.network = createNetwork(this.clock, settings.network);
    this.processor = new Pipe(this.clock, () => 0, 1);
    const state = stateOf(this.model.states[0], 0);
    const every = (period: number): Recurring => ({
      holdsAt: (step) => step % period === 0,
      stepsToNext: (step) => period - (step % period),
    });
    this.machine = new TrainingMachine({
      ...settings,
      sync: sync === 'auto' ? sync : 'exact',
      overlapSizes: { values: settings.gradientBytes / 4, stateBytes: settings.stateBytes },
      rowBytes: (id, step) => {
        const lacking = 1 - (this.heldRows.get(id)?.size ?? 0) / cursor.batching.rowCount;
        return cursor.rowsAt(step) * (ROW_NUMBER_BYTES + lacking * settings.bytesPerRow);
      },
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
      checkpoints: checkpointEvery ? every(checkpointEvery) : undefined,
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
    const { local = false, old } = traits;
    const features = old ? [] : [OVERLAP_FEATURE];
    this.fromRegistry(this.registry.join({ id, name: String(id), runtime: 'node', local, features }));
    return worker;
  }

  switchToAuto(): void {
    this.feed({ type: 'sync-auto' });
  }

  /** A killed process closes its socket. That of a machine that loses power stays open for long. */
  crash(worker: SimulatedWorker, silently: boolean): void {
    worker.dead = true;
    const close = (): void => this.fromRegistry(this.registry.leave(worker.id, 'it crashed'));
    if (silently) this.clock.after(SOCKET_SILENCE, close);
    else this.pipe(worker.id, COORDINATOR).send(0, close);
  }

  /** Frames between the two vanish until they notice, and are relayed from then on. */
  cut(a: SimulatedWorker, b: SimulatedWorker): void {
    if (this.cuts.has([a.id, b.id].join())) return;
    for (const [from, to] of [
      [a, b],
      [b, a],
    ]) {
      const noticed = this.clock.now + LINK_SILENCE + 100 * this.settings.network.latency();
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
    const { cursor } = this.settings;
    assert.equal(this.commits.length, cursor.totalSteps, 'a step was not reported');
    assert.deepEqual(parametersOf(snapshot.state), this.model.states.at(-1), 'the final weights are wrong');
    assert.equal(this.ending.rows, cursor.rowsBefore(cursor.totalSteps), 'rows were miscounted');
    // After overlapped rounds, workers agree on the parameters alone.
    const finalHash = workers.at(0)?.report?.hash ?? snapshot.hash;
    assert.ok([snapshot.hash, snapshot.parametersHash].includes(finalHash), 'the final hash is wrong');
    for (const { id, report, current } of workers) {
      // Under auto, one that stands by behind a slow link may go without the final weights.
      if (!report && !current && this.settings.sync === 'auto') continue;
      assert.equal(report?.hash, finalHash, 'the hashes differ at the end');
      assert.deepEqual(
        this.workers.get(id)?.state,
        this.model.states.at(-1),
        'the replicas differ at the end',
      );
    }
    return this.ending;
  }

  toCoordinator({ id }: SimulatedWorker, message: FromWorker): void {
    const pipe = this.pipe(id, COORDINATOR);
    // The coordinator hears a long message arrive.
    for (let left = this.bytesOf(message); left > 0; left -= MOST_FRAME_BYTES)
      pipe.send(Math.min(left, MOST_FRAME_BYTES), () => this.registry.heardFrom(id));
    pipe.send(0, () =>
      this.processor.send(this.settings.messageMilliseconds, () =>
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
    const share = (frame.length - HEADER_BYTES) / (4 * length);
    this.pipe(from.id, peer).send(
      share * gradientBytes * (from.overlap?.compression === 'int8' ? INT8_SIZE : 1),
      () => {
        if (!isCut()) to?.act(() => to.chunk(from.id, frame));
      },
    );
  }

  checkCommit(worker: SimulatedWorker, step: number): void {
    if (this.corrupted.has(worker)) return;
    assert.deepEqual(
      worker.state,
      this.model.states[step + 1],
      `worker ${worker.id} is wrong after step ${step}`,
    );
  }

  /** The coordinator would only plan such a round again, which hides the fault. Poison makes a worker skip steps. */
  checkOverlappedVote({ step, losses, rows }: Omit<Vote, 'link'>): void {
    const { cursor } = this.settings;
    if ([...this.workers.values()].some(({ poisonedFrom }) => poisonedFrom < Infinity)) return;
    const planned = cursor.rowsBefore(step + losses.length) - cursor.rowsBefore(step);
    assert.equal(rows, planned, 'an average has other rows than its round');
  }

  checkSlot({ slot }: SimulatedWorker, { generation, step }: AttemptId): void {
    const key = `${generation} ${step}`;
    assert.equal(slot, this.slots.get(key) ?? slot, 'an exact step began with different optimizer states');
    this.slots.set(key, slot);
  }

  private pipe(from: number, to: number): Pick<Pipe, 'send'> {
    const key = `${from} ${to}`;
    const isHere = (id: number): boolean => id === COORDINATOR || this.workers.get(id)?.traits.local === true;
    const pipe =
      this.pipes.get(key) ??
      (isHere(from) && isHere(to) ? new Pipe(this.clock, () => 0) : this.network.connect(from));
    this.pipes.set(key, pipe);
    return pipe;
  }

  private bytesOf(message: ToWorker | FromWorker): number {
    const hasState = (message.type === 'load' || message.type === 'state') && message.state.length > 0;
    if (hasState) return this.settings.stateBytes;
    return message.type === 'plan' ? 3 * message.ring.length : SMALL_MESSAGE_BYTES;
  }

  /** A worker keeps the rows that it is sent. */
  private bytesOfRows(id: number, microBatches: readonly MicroBatch[]): number {
    const { cursor, bytesPerRow } = this.settings;
    const held = this.heldRows.get(id) ?? new Set();
    this.heldRows.set(id, held);
    const before = held.size;
    const rows = microBatches.flatMap((microBatch) => [...cursor.rowsOf(microBatch)]);
    for (const row of rows) held.add(row);
    return rows.length * ROW_NUMBER_BYTES + (held.size - before) * bytesPerRow;
  }

  private toWorker(id: number, bytes: number, action: (worker: SimulatedWorker) => void): void {
    const worker = this.workers.get(id);
    this.processor.send(this.settings.messageMilliseconds, () =>
      this.pipe(COORDINATOR, id).send(bytes, () => worker?.act(() => action(worker))),
    );
  }

  private fromRegistry(effects: readonly RegistryEffect[]): void {
    for (const effect of effects) {
      if (effect.type === 'event') this.clock.after(0, () => this.feed(effect.event));
      else if (effect.type === 'send') {
        const bytes = effect.messages.reduce((total, message) => total + this.bytesOf(message), 0);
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
      const epochs = new Set(
        effect.pieces.map(({ step }) => Math.floor(step / this.settings.cursor.stepsPerEpoch)),
      );
      assert.ok(epochs.size <= 1, 'one message has rows of two epochs');
      this.toWorker(effect.id, this.bytesOfRows(effect.id, effect.pieces), (worker) =>
        worker.takeRows(effect),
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
        parametersOf(effect.snapshot.state),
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
      this.largestRing = Math.max(this.largestRing, effect.update.workers);
    }
  }
}
