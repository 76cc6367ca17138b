import assert from 'node:assert/strict';
import { bytesOf, floatsOf } from '../../shared/base/tensor.ts';
import type { MicroBatch } from '../../shared/data/rows/cursor.ts';
import type { JobEffect } from '../../shared/mesh/coordinator/effects.ts';
import { EXACT } from '../../shared/mesh/exchange/codec.ts';
import { decodeChunk } from '../../shared/mesh/exchange/frame.ts';
import {
  NO_BYTES,
  NO_PRIVATE_STATE,
  type FromWorker,
  type Overlap,
  type Received,
  type ToWorker,
} from '../../shared/mesh/protocol/messages.ts';
import { SKETCH_LENGTH } from '../../shared/mesh/protocol/sketch.ts';
import { TRAILER } from '../../shared/mesh/protocol/spec.ts';
import { WorkerMachine, type Reduction, type WorkerEffect } from '../../shared/mesh/worker/machine.ts';
import { LocalSteps } from './local-steps.ts';
import { parametersOf, stateOf } from './toy-model.ts';
import type { World } from './world.ts';

export const SKETCH = Array.from({ length: SKETCH_LENGTH }, () => 1);
export const JOB_ID = 1;

export interface Traits {
  /** For one micro-batch. */
  readonly milliseconds: number;
  /** On the coordinator's machine. */
  readonly local?: boolean;
  /** Of a version that cannot take part in overlapped rounds. */
  readonly old?: boolean;
}

/** The real worker machine and ring, with toy arithmetic and a virtual compute thread. */
export class SimulatedWorker {
  /** The committed parameters. */
  state: Float32Array;
  /** The optimizer's state. Local steps move it in a way of this worker's own. */
  slot = 0;
  /** Set if its last plan ended an overlapped round. */
  overlap?: Overlap;
  dead = false;
  /** The first step for which its numbers are not finite. */
  poisonedFrom = Infinity;
  /** While it is frozen, all that it would do waits. */
  frozenUntil = 0;
  private readonly sums: Float32Array;
  private readonly machine: WorkerMachine<readonly MicroBatch[]>;
  private readonly localSteps: LocalSteps;
  private threadFreeAt = 0;

  constructor(
    readonly id: number,
    readonly traits: Traits,
    private readonly world: World,
  ) {
    const { model, hash } = world;
    this.sums = model.newSums();
    this.state = new Float32Array(model.length);
    this.machine = new WorkerMachine({ id, hash, ...this.reductionOf(this.sums) });
    this.localSteps = new LocalSteps(this, world, (plan, result) =>
      this.carryOut(this.machine.computed(plan, result, world.clock.now)),
    );
    this.beatEverySecond();
  }

  /** Runs `action` now, or when the worker thaws. Order is kept. */
  act(action: () => void): void {
    const { clock } = this.world;
    if (this.dead) return;
    if (clock.now <= this.frozenUntil) clock.at(this.frozenUntil, () => this.dead || action());
    else action();
  }

  offer(): void {
    const device = { backend: 'wasm', description: 'simulated', threads: 1 } as const;
    const seconds = this.traits.milliseconds / 1000;
    this.onThread(50, () => this.send({ type: 'ready', job: JOB_ID, device, sketch: SKETCH, seconds }));
  }

  takeRows(rows: Extract<JobEffect, { type: 'rows' }>): void {
    if (rows.localSteps) this.localSteps.add(rows, rows.pieces);
    else this.machine.receiveRows(rows, rows.pieces);
  }

  chunk(from: number, frame: Uint8Array): void {
    this.carryOut(this.machine.chunk(from, decodeChunk(frame), this.world.clock.now));
  }

  receive(message: ToWorker): void {
    if (['load', 'pull', 'stand-by'].includes(message.type)) this.carryOut(this.machine.abandon());
    if (message.type === 'load' || message.type === 'stand-by') this.localSteps.clear();
    if (message.type === 'plan') this.takePlan(message);
    else if (message.type === 'commit') this.carryOut(this.machine.commit(message));
    else if (message.type === 'ping') this.beat();
    else if (message.type === 'relay') this.chunk(message.peer, message.frame);
    else if (message.type === 'load')
      this.onThread(1, () => {
        this.state = parametersOf(message.state);
        this.slot = floatsOf(message.state)[this.state.length];
      });
    else if (message.type === 'measure')
      this.send({ type: 'measured', peer: message.peer, ...this.world.network.speed() });
    else if (message.type === 'pull') this.onThread(1, () => this.report(message));
    else if (message.type === 'predict') {
      const { ticket, partition } = message;
      this.onThread(this.traits.milliseconds, () =>
        this.send({
          type: 'predicted',
          ticket,
          partition,
          outputs: bytesOf(Float32Array.of(partition, this.state[1])),
        }),
      );
    }
  }

  send(message: FromWorker): void {
    this.world.toCoordinator(this, message);
  }

  onThread(milliseconds: number, action: () => void): void {
    const { clock } = this.world;
    this.threadFreeAt = Math.max(this.threadFreeAt, clock.now) + milliseconds;
    clock.at(this.threadFreeAt, () => this.act(action));
  }

  private reductionOf(sums: Float32Array): Reduction {
    const { chunkLength, twoPhases } = this.world.settings;
    const codec = { ...EXACT, chunkLength };
    const middle = twoPhases ? sums.length >> 1 : 0;
    const phases = [
      { buffer: sums, start: middle, end: sums.length, codec, needs: middle },
      { buffer: sums, start: 0, end: middle, codec, needs: 0 },
    ];
    const scheme = {
      phases,
      commit: (): void => undefined,
      residual: () => new Float32Array(),
      restore: (): void => undefined,
    };
    return { sums, scheme };
  }

  private beat(): void {
    this.send({ type: 'beat', computing: this.machine.computing ?? null });
  }

  /** A ping may wait behind a long message. */
  private beatEverySecond(): void {
    this.world.clock.after(1000, () =>
      this.act(() => {
        this.beat();
        this.beatEverySecond();
      }),
    );
  }

  private report({ ticket, withState }: Received<'pull'>): void {
    const { hash } = this.world;
    const state = stateOf(this.state, this.slot);
    this.send({
      type: 'state',
      ticket,
      hash: hash(state),
      parametersHash: this.traits.old ? undefined : hash(this.state),
      state: withState ? state : NO_BYTES,
      own: NO_PRIVATE_STATE,
      profile: [],
    });
  }

  private takePlan(plan: Received<'plan'>): void {
    const { machine, localSteps } = this;
    this.overlap = plan.overlap;
    if (plan.overlap) {
      assert.ok(!this.traits.old, 'an old worker was given an overlapped round');
      this.carryOut(machine.planOverlapped(plan, this.reductionOf(localSteps.sums)));
      localSteps.endRound(plan);
    } else {
      localSteps.clear();
      this.carryOut(machine.plan(plan));
    }
  }

  private compute(plan: Received<'plan'>, microBatches: readonly MicroBatch[]): void {
    const { model, clock, hash } = this.world;
    const { sums, machine } = this;
    const milliseconds = microBatches.length * this.traits.milliseconds;
    const losses: number[] = [];
    let finite = true;
    let parametersHash = '';
    this.onThread(0.8 * milliseconds, () => {
      parametersHash = hash(this.state);
      this.world.checkSlot(this, plan);
      for (let step = plan.step; step < plan.step + plan.steps && finite; step++) {
        if (step > plan.step) model.apply(this.state, sums);
        model.sum(
          this.state,
          microBatches.filter((microBatch) => microBatch.step === step),
          sums,
        );
        finite = step < this.poisonedFrom;
        if (!finite) sums[0] = NaN;
        losses.push(sums[sums.length + TRAILER.loss]);
      }
      this.carryOut(machine.sumsFinalFrom(plan, sums.length >> 1));
    });
    this.onThread(0.2 * milliseconds, () => {
      const own = {
        losses,
        finite,
        parametersHash,
        computeSeconds: milliseconds / 1000,
      };
      this.carryOut(machine.computed(plan, own, clock.now));
    });
  }

  private carryOut(effects: readonly WorkerEffect<readonly MicroBatch[]>[]): void {
    const { world } = this;
    for (const effect of effects) {
      if (effect.kind === 'compute') this.compute(effect.plan, effect.rows);
      else if (effect.kind === 'frame') world.sendFrame(this, effect.to, effect.frame);
      else if (effect.kind === 'vote') {
        if (this.overlap) world.checkOverlappedVote(effect.vote);
        this.send({ ...effect.vote, link: 'webrtc' });
      } else if (effect.kind === 'blame') throw new Error(`an honest worker was blamed: ${effect.reason}`);
      else if (effect.kind === 'commit') {
        this.onThread(0, () => {
          world.model.apply(this.state, effect.overlap ? this.localSteps.sums : this.sums);
          world.checkCommit(this, effect.step);
        });
      }
    }
  }
}
