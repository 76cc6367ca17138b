import { InputError } from '../../base/errors.ts';
import { AMOUNT, either, FUNCTION, instanceOf, listOf, POSITIVE, requireValue } from '../../base/options.ts';

/** Where a job stands when a schedule is asked for its factor. */
export interface SchedulePosition {
  /** The steps done before this one. */
  readonly step: number;
  /** The epochs done before this step's. */
  readonly epoch: number;
  /** The steps of the whole job. Infinity if its end depends on its loss or its score. */
  readonly totalSteps: number;
}

/** The factor on the learning rate. It runs where the job is submitted, and workers are sent the result. */
export type ScheduleFunction = (position: SchedulePosition) => number;
/** A schedule such as {@link Cosine}, or a function that gives the factor on the learning rate. */
export type Schedule = ScheduleFunction | LearningRateSchedule;

/** What the built-in schedules extend. */
export abstract class LearningRateSchedule {
  /** Without a private member, the published type would be empty, and anything would pass for it. */
  declare private readonly brand: never;

  protected constructor(/** @internal */ readonly factorAt: ScheduleFunction) {}
}

export const SCHEDULE = either(instanceOf(LearningRateSchedule, 'a schedule such as new Cosine()'), FUNCTION);

export const functionOf = (schedule: Schedule): ScheduleFunction =>
  typeof schedule === 'function' ? schedule : schedule.factorAt;

function spanOf(name: string, steps: number | undefined, { totalSteps }: SchedulePosition): number {
  if (Number.isFinite(steps ?? totalSteps)) return steps ?? totalSteps;
  throw new InputError(`The schedule ${name} cannot know when this job ends; give it a number of steps.`);
}

/** Multiplies by `gamma` every `stepSize` steps. */
export class Step extends LearningRateSchedule {
  constructor(stepSize: number, gamma: number) {
    super(({ step }) => gamma ** Math.floor(step / stepSize));
    requireValue("Step's stepSize", stepSize, POSITIVE);
    requireValue("Step's gamma", gamma, AMOUNT);
  }
}

/** Multiplies by `gamma` every `epochs` epochs. */
export class EpochStep extends LearningRateSchedule {
  constructor(epochs: number, gamma: number) {
    super(({ epoch }) => gamma ** Math.floor(epoch / epochs));
    requireValue("EpochStep's epochs", epochs, POSITIVE);
    requireValue("EpochStep's gamma", gamma, AMOUNT);
  }
}

/** Multiplies by `gamma` at each of the listed steps. */
export class MultiStep extends LearningRateSchedule {
  constructor(steps: readonly number[], gamma: number) {
    super(({ step }) => gamma ** steps.filter((milestone) => milestone <= step).length);
    requireValue("MultiStep's steps", steps, listOf(AMOUNT));
    requireValue("MultiStep's gamma", gamma, AMOUNT);
  }
}

/** Falls smoothly, by `decayRate` over each `decayStep` steps. */
export class Exponential extends LearningRateSchedule {
  constructor(decayStep: number, decayRate: number) {
    super(({ step }) => decayRate ** (step / decayStep));
    requireValue("Exponential's decayStep", decayStep, POSITIVE);
    requireValue("Exponential's decayRate", decayRate, AMOUNT);
  }
}

/** Falls to zero at `steps` (the job's end by default), as a power of the share that is left. */
export class Poly extends LearningRateSchedule {
  constructor(power: number, steps?: number) {
    super((position) => Math.max(0, 1 - position.step / spanOf('Poly', steps, position)) ** power);
    requireValue("Poly's power", power, AMOUNT);
    requireValue("Poly's steps", steps ?? 1, POSITIVE);
  }
}

/** Half a cosine, down to the factor `floor` (0 by default) at `steps` (the job's end by default). */
export class Cosine extends LearningRateSchedule {
  constructor(steps?: number, floor = 0) {
    super((position) => {
      const done = Math.min(1, position.step / spanOf('Cosine', steps, position));
      return floor + ((1 - floor) * (1 + Math.cos(Math.PI * done))) / 2;
    });
    requireValue("Cosine's steps", steps ?? 1, POSITIVE);
    requireValue("Cosine's floor", floor, AMOUNT);
  }
}

/**
 * Rises in a line to the full rate at step number `steps`. The schedule `after` then starts from its
 * beginning. By default the rate stays full.
 */
export class Warmup extends LearningRateSchedule {
  constructor(steps: number, after: Schedule = () => 1) {
    super(({ step, epoch, totalSteps }) =>
      step < steps
        ? (step + 1) / steps
        : functionOf(after)({ step: step - steps, epoch, totalSteps: totalSteps - steps }),
    );
    requireValue("Warmup's steps", steps, AMOUNT);
    requireValue("Warmup's after", after, SCHEDULE);
  }
}
