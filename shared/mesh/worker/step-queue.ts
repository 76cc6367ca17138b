import type { AttemptId, Received } from '../protocol/messages.ts';
import type { OwnResult } from './machine.ts';

/** Steps go to the threads in slices this long, so that a commit or a prediction never waits for many. */
const SLICE_SECONDS = 0.025;
/** The threads have one slice in hand and one waiting. */
const SLICES_AHEAD = 2;

type Plan = Received<'plan'>;

/** Work for the compute threads, which do it in order. */
export type QueueEffect<Step> =
  /** Start from the committed parameters, and drop whatever was learnt since. */
  | { readonly kind: 'begin'; readonly step: number }
  | { readonly kind: 'train'; readonly generation: number; readonly steps: readonly Step[] }
  | { readonly kind: 'cut'; readonly plan: Plan };

export interface SliceResult {
  readonly losses: readonly number[];
  readonly finite: boolean;
  readonly seconds: number;
}

/**
 * A worker's steps in overlapped rounds. Steps are taken as they arrive, and a plan marks where one
 * round ends and the next begins. It does no I/O. A new generation drops all that is queued.
 */
export class StepQueue<Step extends { readonly step: number }> {
  private generation = -1;
  /** The steps before each plan, and last those whose plan has yet to come. */
  private rounds: { readonly steps: Step[]; plan?: Plan }[] = [];
  private slicesOut = 0;
  private stepSeconds = Infinity;
  private losses = new Map<number, number>();
  private finite = true;
  private seconds = 0;

  add(attempt: AttemptId, steps: readonly Step[]): QueueEffect<Step>[] {
    const begin = this.enter(attempt);
    const queued = this.rounds[this.rounds.length - 1].steps;
    for (const step of steps) queued.push(step);
    return [...begin, ...this.feed()];
  }

  endRound(plan: Plan): QueueEffect<Step>[] {
    const begin = this.enter(plan);
    this.rounds[this.rounds.length - 1].plan = plan;
    this.rounds.push({ steps: [] });
    return [...begin, ...this.feed()];
  }

  /** Takes the result of a `train` effect. */
  trained(generation: number, steps: readonly Step[], result: SliceResult): QueueEffect<Step>[] {
    if (generation !== this.generation) return [];
    result.losses.forEach((loss, index) => this.losses.set(steps[index].step, loss));
    this.finite &&= result.finite;
    this.seconds += result.seconds;
    this.stepSeconds = result.seconds / steps.length;
    this.slicesOut--;
    return this.feed();
  }

  /** Call when a `cut` effect is done. Gives the round's results, unless it has been dropped. */
  resultsOf(plan: Plan): Omit<OwnResult, 'parametersHash'> | undefined {
    if (plan.generation !== this.generation) return undefined;
    const losses = Array.from({ length: plan.steps }, (_, index) => this.losses.get(plan.step + index) ?? 0);
    const results = { losses, finite: this.finite, computeSeconds: this.seconds };
    this.losses = new Map();
    this.seconds = 0;
    return results;
  }

  clear(): void {
    this.generation = -1;
    this.rounds = [{ steps: [] }];
    this.slicesOut = 0;
    this.losses = new Map();
    this.finite = true;
    this.seconds = 0;
  }

  private enter({ generation, step }: AttemptId): QueueEffect<Step>[] {
    if (generation === this.generation) return [];
    this.clear();
    this.generation = generation;
    return [{ kind: 'begin', step }];
  }

  private feed(): QueueEffect<Step>[] {
    const effects: QueueEffect<Step>[] = [];
    const length = Math.max(1, Math.floor(SLICE_SECONDS / this.stepSeconds));
    for (;;) {
      const [{ steps, plan }] = this.rounds;
      if (steps.length === 0 && plan) {
        this.rounds.shift();
        effects.push({ kind: 'cut', plan });
      } else if (steps.length > 0 && this.slicesOut < SLICES_AHEAD) {
        this.slicesOut++;
        effects.push({ kind: 'train', generation: this.generation, steps: steps.splice(0, length) });
      } else return effects;
    }
  }
}
