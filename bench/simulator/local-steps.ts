import type { MicroBatch } from '../../shared/data/rows/cursor.ts';
import type { AttemptId, Received } from '../../shared/mesh/protocol/messages.ts';
import { TRAILER } from '../../shared/mesh/protocol/spec.ts';
import type { OwnResult } from '../../shared/mesh/worker/machine.ts';
import { StepQueue, type QueueEffect } from '../../shared/mesh/worker/step-queue.ts';
import type { SimulatedWorker } from './worker.ts';
import type { World } from './world.ts';

interface Step {
  readonly step: number;
  readonly microBatches: MicroBatch[];
}

/** A worker's overlapped rounds: the real queue of steps, with toy arithmetic. */
export class LocalSteps {
  /** The buffer that the ring reduces. */
  readonly sums: Float32Array;
  private readonly queue = new StepQueue<Step>();
  /** The sums of the steps since the last round's end. */
  private readonly learnt: Float32Array;
  private finite = true;

  constructor(
    private readonly worker: SimulatedWorker,
    private readonly world: World,
    private readonly onComputed: (plan: AttemptId, result: OwnResult) => void,
  ) {
    this.sums = world.model.newSums();
    this.learnt = world.model.newSums();
  }

  add(attempt: AttemptId, microBatches: readonly MicroBatch[]): void {
    const steps: Step[] = [];
    for (const microBatch of microBatches) {
      if (steps.at(-1)?.step !== microBatch.step) steps.push({ step: microBatch.step, microBatches: [] });
      steps[steps.length - 1].microBatches.push(microBatch);
    }
    this.carryOut(this.queue.add(attempt, steps));
  }

  endRound(plan: Received<'plan'>): void {
    this.carryOut(this.queue.endRound(plan));
  }

  clear(): void {
    this.queue.clear();
  }

  private carryOut(effects: readonly QueueEffect<Step>[]): void {
    const { worker } = this;
    for (const effect of effects) {
      if (effect.kind === 'train') this.train(effect.generation, effect.steps);
      else if (effect.kind === 'cut')
        worker.onThread(this.world.settings.roundMilliseconds, () => this.cut(effect.plan));
      else
        worker.onThread(0, () => {
          this.learnt.fill(0);
          this.finite = true;
        });
    }
  }

  private train(generation: number, steps: readonly Step[]): void {
    const { worker, learnt } = this;
    const { model } = this.world;
    const milliseconds =
      steps.flatMap(({ microBatches }) => microBatches).length * worker.traits.milliseconds;
    worker.onThread(milliseconds, () => {
      const sums = model.newSums();
      const losses: number[] = [];
      for (const { step, microBatches } of steps) {
        if (!this.finite) break;
        model.sum(worker.state, microBatches, sums);
        this.finite = step < worker.poisonedFrom;
        if (!this.finite) sums[0] = NaN;
        for (let index = 0; index < sums.length; index++) learnt[index] += sums[index];
        losses.push(sums[sums.length + TRAILER.loss]);
        worker.slot += worker.id;
      }
      const result = { losses, finite: this.finite, seconds: milliseconds / 1000 };
      this.carryOut(this.queue.trained(generation, steps, result));
    });
  }

  private cut(plan: Received<'plan'>): void {
    const results = this.queue.resultsOf(plan);
    if (results) this.sums.set(this.learnt);
    this.learnt.fill(0);
    if (results) this.onComputed(plan, { ...results, parametersHash: this.world.hash(this.worker.state) });
  }
}
