import type { Batch } from '../../compiler/runtime/executor.ts';
import type { Scheme } from '../exchange/exchange.ts';
import { schemeFor } from '../exchange/schemes.ts';
import type { Overlap, Received } from '../protocol/messages.ts';
import type { TrainingSpec } from '../protocol/spec.ts';
import type { LocalStep } from '../replica/local-model.ts';
import type { ReplicaHandle } from '../replica/replica-handle.ts';
import type { OwnResult, Reduction } from './machine.ts';
import { StepQueue, type QueueEffect } from './step-queue.ts';

export interface OverlapPorts {
  /** The round's sums are ready to be reduced. */
  computed(plan: Received<'plan'>, result: OwnResult): void;
  /** Work that goes on after the call has returned. */
  later(work: Promise<void>): void;
}

/** Carries out a worker's overlapped rounds: it joins the queue of steps to the threads. */
export class OverlapRunner {
  private readonly queue = new StepQueue<LocalStep>();
  private readonly schemes = new Map<Overlap['compression'], Scheme>();
  /** The threads compute on while the ring reduces, so the ring has a buffer of its own. */
  private sums?: Float32Array;
  /** Results are taken in the order of their work, whichever thread answers last. */
  private lastResult: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly spec: TrainingSpec,
    private readonly replica: ReplicaHandle,
    private readonly ports: OverlapPorts,
  ) {}

  reductionFor({ compression }: Overlap): Reduction {
    const sums = this.buffer();
    const scheme = this.schemes.get(compression) ?? schemeFor({ ...this.spec, compression }, sums);
    this.schemes.set(compression, scheme);
    return { sums, scheme };
  }

  addSteps(message: Received<'rows'>, batches: readonly (Batch & { readonly step: number })[]): void {
    const steps: (LocalStep & { readonly batches: Batch[] })[] = [];
    for (const { step, ...batch } of batches) {
      if (steps.at(-1)?.step !== step)
        steps.push({ step, batches: [], rate: message.localSteps?.rates?.at(steps.length) });
      steps[steps.length - 1].batches.push(batch);
    }
    this.carryOut(this.queue.add(message, steps));
  }

  endRound(plan: Received<'plan'>): void {
    this.carryOut(this.queue.endRound(plan));
  }

  commit({ momentum }: Overlap): void {
    this.replica.merge(this.buffer(), momentum);
  }

  /** Drops the queued steps, and the error that compression still owes. */
  clear(): void {
    this.queue.clear();
    this.schemes.clear();
  }

  private buffer(): Float32Array {
    this.sums ??= new Float32Array(this.replica.sums.length);
    return this.sums;
  }

  private carryOut(effects: readonly QueueEffect<LocalStep>[]): void {
    for (const effect of effects) {
      if (effect.kind === 'begin') this.replica.beginOverlap(effect.step);
      else if (effect.kind === 'train') this.ports.later(this.train(effect.generation, effect.steps));
      else this.ports.later(this.cut(effect.plan));
    }
  }

  private inOrder<Result>(work: Promise<Result>): Promise<Result> {
    const result = Promise.all([this.lastResult, work]).then(([, value]) => value);
    this.lastResult = result;
    return result;
  }

  private async train(generation: number, steps: readonly LocalStep[]): Promise<void> {
    const trained = await this.inOrder(this.replica.trainLocally(steps));
    this.carryOut(this.queue.trained(generation, steps, trained));
  }

  private async cut(plan: Received<'plan'>): Promise<void> {
    const { sums, parametersHash } = await this.inOrder(this.replica.cut());
    const results = this.queue.resultsOf(plan);
    if (!results) return;
    this.buffer().set(sums);
    this.ports.computed(plan, { ...results, parametersHash });
  }
}
