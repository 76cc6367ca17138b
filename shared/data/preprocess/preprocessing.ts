import { InputError } from '../../base/errors.ts';
import { shapesOf, type Sizes } from '../../base/shapes.ts';
import { formatShape, sizeOf, totalSize, type Shape } from '../../base/tensor.ts';
import type { StepSpec } from './recipe.ts';
import { tensorOf, type TensorData, type TensorLike } from './tensor-data.ts';

/** What a step is told besides its value. */
export interface PreprocessingContext {
  /** False in validation and prediction, where augmentation should do nothing. */
  readonly training: boolean;
  /** Numbers in [0, 1) that follow the seed, the epoch and the row, so a job can be repeated. */
  readonly random: () => number;
}

/** One row as a model takes it. A step given to `setSamplePreprocessing` makes it. */
export interface Sample {
  /** The model's input. */
  readonly features: TensorLike;
  /** By default, the label as it is. For a classifier it is one class, or a one-hot vector. */
  readonly labels?: TensorLike | string;
}

/** A step of your own. A saved model cannot hold it, so give it to the loaded model again. */
export type PreprocessingFunction<In = never, Out = unknown> = (
  value: In,
  context: PreprocessingContext,
) => Out;
/** A step, or a function that acts as one. */
export type PreprocessingLike<In = never, Out = unknown> =
  Preprocessing<In, Out> | PreprocessingFunction<In, Out>;

/**
 * One step from a cell towards a tensor. It runs where the job is submitted, each time that the row is used.
 *
 * @example
 * ```js
 * import { ImageHFlip, ImageMatToTensor, ImageRandomPreprocessing, ImageResize } from 'gradmesh';
 *
 * const steps = new ImageResize(32, 32)
 *   .chain(new ImageRandomPreprocessing(new ImageHFlip()))
 *   .chain(new ImageMatToTensor({ toRGB: true }));
 * ```
 */
export abstract class Preprocessing<In = unknown, Out = unknown> {
  /** What this step makes of one value. */
  abstract apply(value: In, context: PreprocessingContext): Out;

  /** This step, and then `next`. */
  chain<Next>(next: PreprocessingLike<Out, Next>): Preprocessing<In, Next> {
    return new ChainedPreprocessing([this, next]);
  }

  /** @internal What a saved model holds of it. */
  specs(): StepSpec[] {
    return [{ name: 'custom', settings: [] }];
  }
}

/** A step of ours, which is saved as its name and its constructor's arguments. */
export abstract class StoredStep<In, Out> extends Preprocessing<In, Out> {
  /** @internal `own` is the class that the name stands for. */
  protected constructor(
    private readonly own: object,
    private readonly name: string,
    private readonly settings: readonly unknown[],
  ) {
    super();
  }

  /** @internal A user's subclass may do anything, so it counts as custom. */
  override specs(): StepSpec[] {
    if (this.constructor !== this.own) return super.specs();
    return [{ name: this.name, settings: JSON.parse(JSON.stringify(this.settings)) as StepSpec['settings'] }];
  }
}

class FunctionStep extends Preprocessing {
  constructor(readonly apply: PreprocessingFunction<unknown>) {
    super();
  }
}

export function preprocessingOf(given: PreprocessingLike): Preprocessing {
  if (given instanceof Preprocessing) return given;
  if (typeof given === 'function') return new FunctionStep(given as PreprocessingFunction<unknown>);
  throw new InputError(
    'That is neither sizes nor a Preprocessing; give a list of numbers, a step such as new SeqToTensor(), or a function.',
  );
}

/** Several steps as one. Each gets what the one before it gave. */
export class ChainedPreprocessing<In = unknown, Out = unknown> extends Preprocessing<In, Out> {
  private readonly steps: readonly Preprocessing[];

  constructor(steps: readonly PreprocessingLike[]) {
    super();
    this.steps = steps.map(preprocessingOf);
  }

  /** Passes the value through all of the steps. */
  apply(value: In, context: PreprocessingContext): Out {
    return this.steps.reduce<unknown>((current, step) => step.apply(current, context), value) as Out;
  }

  /** @internal */
  override specs(): StepSpec[] {
    return this.steps.flatMap((step) => step.specs());
  }
}

function cutInto(value: unknown, shapes?: readonly Shape[]): TensorData | TensorData[] {
  const { data } = tensorOf(value);
  if (!shapes) return { shape: [data.length], data };
  if (data.length !== totalSize(shapes))
    throw new TypeError(`its ${data.length} values do not make ${shapes.map(formatShape).join(' and ')}`);
  let end = 0;
  const parts = shapes.map((shape) => {
    const start = end;
    end += sizeOf(shape);
    return {
      shape,
      data: Array.prototype.slice.call(data, start, end) as number[],
    };
  });
  return parts.length > 1 ? parts : parts[0];
}

/** Only reshapes. Alone, such a step costs nothing: the column is read straight into the batch. */
export abstract class Reshaping extends StoredStep<TensorLike, TensorData | TensorData[]> {
  /** @internal */
  readonly shapes?: readonly Shape[];

  /** @internal */
  protected constructor(own: object, name: string, size?: Sizes) {
    super(own, name, size ? [size] : []);
    this.shapes = size && shapesOf(size);
  }

  /** The value's numbers in this step's sizes, which they must fill exactly. */
  apply(value: TensorLike): TensorData | TensorData[] {
    return cutInto(value, this.shapes);
  }
}

/** A number, a list or a vector as a tensor of `size`, or of one axis. Several sizes cut it into several tensors. */
export class SeqToTensor extends Reshaping {
  constructor(size?: Sizes) {
    super(SeqToTensor, 'SeqToTensor', size);
  }
}

/** A list or a vector as a tensor of `size`: {@link SeqToTensor} with a size that must be given. */
export class ArrayToTensor extends Reshaping {
  constructor(size: Sizes) {
    super(ArrayToTensor, 'ArrayToTensor', size);
  }
}

/** A number as a tensor of size `[1]`. */
export class ScalarToTensor extends Reshaping {
  constructor() {
    super(ScalarToTensor, 'ScalarToTensor', [1]);
  }
}
