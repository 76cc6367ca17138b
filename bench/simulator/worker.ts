import { bytesOf, floatsOf } from '../../shared/base/tensor.ts';
import type { MicroBatch } from '../../shared/data/rows/cursor.ts';
import { EXACT } from '../../shared/mesh/exchange/codec.ts';
import { decodeChunk } from '../../shared/mesh/exchange/frame.ts';
import {
  NO_BYTES,
  NO_PRIVATE_STATE,
  type FromWorker,
  type Received,
  type ToWorker,
} from '../../shared/mesh/protocol/messages.ts';
import { SKETCH_LENGTH } from '../../shared/mesh/protocol/sketch.ts';
import { TRAILER } from '../../shared/mesh/protocol/spec.ts';
import { WorkerMachine, type WorkerEffect } from '../../shared/mesh/worker/machine.ts';
import type { World } from './world.ts';

export const SKETCH = Array.from({ length: SKETCH_LENGTH }, () => 1);
export const JOB_ID = 1;

export interface Traits {
  /** For one micro-batch. */
  readonly milliseconds: number;
}

/** The real worker machine and ring, with toy arithmetic and a virtual compute thread. */
export class SimulatedWorker {
  state: Float32Array;
  dead = false;
  /** The first step for which its numbers are not finite. */
  poisonedFrom = Infinity;
  /** While it is frozen, all that it would do waits. */
  frozenUntil = 0;
  private readonly sums: Float32Array;
  private readonly machine: WorkerMachine<readonly MicroBatch[]>;
  private threadFreeAt = 0;

  constructor(
    readonly id: number,
    readonly traits: Traits,
    private readonly world: World,
  ) {
    const { model, hash, settings } = world;
    const sums = model.newSums();
    this.sums = sums;
    this.state = new Float32Array(model.length);
    const codec = { ...EXACT, chunkLength: settings.chunkLength };
    const middle = settings.overlap ? sums.length >> 1 : 0;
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
    this.machine = new WorkerMachine({ id, sums, scheme, hash });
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

  takeRows(attempt: { generation: number; step: number }, microBatches: readonly MicroBatch[]): void {
    this.machine.receiveRows(attempt, microBatches);
  }

  chunk(from: number, frame: Uint8Array): void {
    this.carryOut(this.machine.chunk(from, decodeChunk(frame), this.world.clock.now));
  }

  receive(message: ToWorker): void {
    const { hash, settings } = this.world;
    if (['load', 'pull', 'stand-by'].includes(message.type)) this.carryOut(this.machine.abandon());
    if (message.type === 'plan') this.carryOut(this.machine.plan(message));
    else if (message.type === 'commit') this.carryOut(this.machine.commit(message));
    else if (message.type === 'ping') this.send({ type: 'beat', computing: this.machine.computing ?? null });
    else if (message.type === 'relay') this.chunk(message.peer, message.frame);
    else if (message.type === 'load')
      this.onThread(1, () => {
        this.state = floatsOf(message.state);
      });
    else if (message.type === 'measure') {
      const link = {
        bytesPerSecond: 1000 * settings.linkBytesPerMillisecond,
        roundTrip: (2 * settings.latency()) / 1000,
      };
      this.send({ type: 'measured', peer: message.peer, ...link });
    } else if (message.type === 'pull') {
      this.onThread(1, () => {
        const state = message.withState ? bytesOf(this.state.slice()) : NO_BYTES;
        this.send({
          type: 'state',
          ticket: message.ticket,
          hash: hash(this.state),
          state,
          own: NO_PRIVATE_STATE,
          profile: [],
        });
      });
    } else if (message.type === 'predict') {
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

  private onThread(milliseconds: number, action: () => void): void {
    const { clock } = this.world;
    this.threadFreeAt = Math.max(this.threadFreeAt, clock.now) + milliseconds;
    clock.at(this.threadFreeAt, () => this.act(action));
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
      else if (effect.kind === 'vote') this.send({ ...effect.vote, link: 'webrtc' });
      else if (effect.kind === 'blame') throw new Error(`an honest worker was blamed: ${effect.reason}`);
      else if (effect.kind === 'commit') {
        this.onThread(0, () => {
          world.model.apply(this.state, this.sums);
          world.checkCommit(this, effect.step);
        });
      }
    }
  }
}
