import { InputError } from '../../base/errors.ts';
import { FINITE, requireValue, requireWhole } from '../../base/options.ts';

/** Where a job stands, after a step. */
export interface TrainingState {
  /** The steps done. */
  readonly iteration: number;
  readonly stepsPerEpoch: number;
  /** The mean loss of the last step's batch. */
  readonly loss?: number;
  /** The first metric of the last validation. */
  readonly score?: number;
}

/** Says when to end a job, to validate or to write a checkpoint. It fires at the same step on any mesh. */
export abstract class Trigger {
  /** Without a private member, the published type would be empty, and anything would pass for it. */
  declare private readonly brand: never;

  /** @internal */
  abstract fires(state: TrainingState): boolean;

  /** @internal It cannot start to fire sooner than this many steps on, except after a validation. */
  abstract stepsToNext(state: TrainingState): number;

  /** @internal A step from which on it is sure to fire, or Infinity. */
  settlesAt(stepsPerEpoch: number): number {
    return Infinity * stepsPerEpoch;
  }

  /** @internal A step by which it is sure to have fired once, or Infinity. */
  firesBy(stepsPerEpoch: number): number {
    return this.settlesAt(stepsPerEpoch);
  }

  /** @internal */
  get needsScore(): boolean {
    return false;
  }
}

abstract class AtStep extends Trigger {
  /** @internal */
  fires({ iteration, stepsPerEpoch }: TrainingState): boolean {
    return iteration >= this.settlesAt(stepsPerEpoch);
  }

  /** @internal */
  stepsToNext(state: TrainingState): number {
    return this.fires(state) ? Infinity : this.settlesAt(state.stepsPerEpoch) - state.iteration;
  }
}

export class MaxEpoch extends AtStep {
  constructor(private readonly epochs: number) {
    super();
    requireWhole('MaxEpoch', epochs);
  }

  /** @internal */
  override settlesAt(stepsPerEpoch: number): number {
    return this.epochs * stepsPerEpoch;
  }
}

export class MaxIteration extends AtStep {
  constructor(private readonly steps: number) {
    super();
    requireWhole('MaxIteration', steps);
  }

  /** @internal */
  override settlesAt(): number {
    return this.steps;
  }
}

abstract class Periodic extends Trigger {
  /** @internal */
  fires({ iteration, stepsPerEpoch }: TrainingState): boolean {
    return iteration % this.firesBy(stepsPerEpoch) === 0;
  }

  /** @internal */
  stepsToNext({ iteration, stepsPerEpoch }: TrainingState): number {
    const period = this.firesBy(stepsPerEpoch);
    return period - (iteration % period);
  }
}

export class EveryEpoch extends Periodic {
  /** @internal */
  override firesBy(stepsPerEpoch: number): number {
    return stepsPerEpoch;
  }
}

export class SeveralIteration extends Periodic {
  constructor(private readonly interval: number) {
    super();
    requireWhole('SeveralIteration', interval);
  }

  /** @internal */
  override firesBy(): number {
    return this.interval;
  }
}

/** Fires when a step's loss is below `loss`. */
export class MinLoss extends Trigger {
  constructor(private readonly loss: number) {
    super();
    requireValue('MinLoss', loss, FINITE);
  }

  /** @internal */
  fires({ loss = Infinity }: TrainingState): boolean {
    return loss < this.loss;
  }

  /** @internal */
  stepsToNext(): number {
    return 1;
  }
}

/** Fires when the first validation metric is above `score`. */
export class MaxScore extends Trigger {
  constructor(private readonly score: number) {
    super();
    requireValue('MaxScore', score, FINITE);
  }

  /** @internal */
  fires({ score = -Infinity }: TrainingState): boolean {
    return score > this.score;
  }

  /** @internal */
  stepsToNext(): number {
    return Infinity;
  }

  /** @internal */
  override get needsScore(): boolean {
    return true;
  }
}

abstract class Combined extends Trigger {
  /** @internal */
  protected readonly parts: readonly Trigger[];

  constructor(first: Trigger, ...others: readonly Trigger[]) {
    super();
    this.parts = [first, ...others];
    this.parts.forEach(requireTrigger);
  }

  /** @internal */
  stepsToNext(state: TrainingState): number {
    return Math.min(...this.parts.map((part) => part.stepsToNext(state)));
  }

  /** @internal */
  override get needsScore(): boolean {
    return this.parts.some((part) => part.needsScore);
  }
}

export class And extends Combined {
  /** @internal */
  fires(state: TrainingState): boolean {
    return this.parts.every((part) => part.fires(state));
  }

  /** @internal */
  override settlesAt(stepsPerEpoch: number): number {
    return Math.max(...this.parts.map((part) => part.settlesAt(stepsPerEpoch)));
  }
}

export class Or extends Combined {
  /** @internal */
  fires(state: TrainingState): boolean {
    return this.parts.some((part) => part.fires(state));
  }

  /** @internal */
  override settlesAt(stepsPerEpoch: number): number {
    return Math.min(...this.parts.map((part) => part.settlesAt(stepsPerEpoch)));
  }

  /** @internal */
  override firesBy(stepsPerEpoch: number): number {
    return Math.min(...this.parts.map((part) => part.firesBy(stepsPerEpoch)));
  }
}

export function requireTrigger(value: unknown): Trigger {
  if (value instanceof Trigger) return value;
  throw new InputError('A trigger is needed here; give one such as new MaxEpoch(5) or new EveryEpoch().');
}

/** @internal For a job that ends with its stream. */
export class Never extends AtStep {}
