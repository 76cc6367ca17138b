import { InputError } from '../../base/errors.ts';
import {
  AMOUNT,
  BELOW_ONE,
  BOOLEAN,
  checkOptions,
  FINITE,
  POSITIVE,
  PROBABILITY,
  type Option,
  type OptionTable,
} from '../../base/options.ts';
import { SCHEDULE, type Schedule } from './schedules.ts';
import { optimizerSchema, type OptimizerSettings } from './settings.ts';

/** The options that every optimizer takes. */
export interface MethodOptions {
  /** The rate before any decay or schedule. 0.001 by default. */
  readonly learningRate?: number;
  /** Divides the rate by `1 + learningRateDecay * step`. 0 by default. */
  readonly learningRateDecay?: number;
  /** Multiplies the rate by a factor for each step. None by default. */
  readonly schedule?: Schedule;
  /** Pulls the weights towards zero, as PyTorch's `weight_decay` does. 0 by default, and 0.01 in `AdamW`. */
  readonly weightDecay?: number;
  /** Climbs the loss instead of descending it. False by default. */
  readonly maximize?: boolean;
}

/** The options of {@link SGD}. */
export interface SGDOptions extends MethodOptions {
  /** The decay of the running sum of gradients, below 1. 0 by default. */
  readonly momentum?: number;
  /** The share of each gradient after the first that the momentum leaves out. 0 by default. */
  readonly dampening?: number;
  /** Uses Nesterov's momentum, which needs `momentum` and takes no `dampening`. False by default. */
  readonly nesterov?: boolean;
}

/** The options of {@link Adam} and {@link AdamW}. */
export interface AdamOptions extends MethodOptions {
  /** The decay of the mean gradient. 0.9 by default. */
  readonly beta1?: number;
  /** The decay of the mean square. 0.999 by default. */
  readonly beta2?: number;
  /** Added to the divisor. 1e-8 by default. */
  readonly epsilon?: number;
  /** Divides by the largest mean square so far. False by default. */
  readonly amsgrad?: boolean;
}

/** The options of {@link RMSprop}. */
export interface RMSpropOptions extends MethodOptions {
  /** The decay of the mean square. 0.99 by default. */
  readonly alpha?: number;
  /** Added to the divisor. 1e-8 by default. */
  readonly epsilon?: number;
  /** The decay of the running sum of updates, below 1. 0 by default. */
  readonly momentum?: number;
  /** Divides by the gradient's deviation, and not by its root mean square. False by default. */
  readonly centered?: boolean;
}

/** The options of {@link Adagrad}. */
export interface AdagradOptions extends MethodOptions {
  /** Added to the divisor. 1e-10 by default. */
  readonly epsilon?: number;
  /** Where the sum of squares starts. 0 by default. */
  readonly initialAccumulator?: number;
}

const METHOD_OPTIONS: OptionTable<MethodOptions> = {
  learningRate: POSITIVE,
  learningRateDecay: AMOUNT,
  schedule: SCHEDULE,
  weightDecay: AMOUNT,
  maximize: BOOLEAN,
};

const SGD_OPTIONS: OptionTable<SGDOptions> = {
  ...METHOD_OPTIONS,
  momentum: FINITE,
  dampening: PROBABILITY,
  nesterov: BOOLEAN,
};

const ADAM_OPTIONS: OptionTable<AdamOptions> = {
  ...METHOD_OPTIONS,
  beta1: BELOW_ONE,
  beta2: BELOW_ONE,
  epsilon: AMOUNT,
  amsgrad: BOOLEAN,
};

const RMSPROP_OPTIONS: OptionTable<RMSpropOptions> = {
  ...METHOD_OPTIONS,
  alpha: BELOW_ONE,
  epsilon: AMOUNT,
  momentum: FINITE,
  centered: BOOLEAN,
};

const ADAGRAD_OPTIONS: OptionTable<AdagradOptions> = {
  ...METHOD_OPTIONS,
  epsilon: AMOUNT,
  initialAccumulator: AMOUNT,
};

/** The ranges that the workers hold an optimizer to. */
export function requireOptimizer(settings: OptimizerSettings): OptimizerSettings {
  const name = String(optimizerSchema.safeParse(settings).error?.issues[0].path[0] ?? '');
  if (name === '') return settings;
  const ranges: Partial<Record<string, Option>> = {
    momentum: BELOW_ONE,
    learningRate: POSITIVE,
    clipNorm: POSITIVE,
  };
  const { wanted } = ranges[name] ?? { wanted: 'a value of the right type, or leave it out' };
  throw new InputError(`The optimizer's ${name} is ${String(Reflect.get(settings, name))}; give ${wanted}.`);
}

/** How weights are updated. The rules and their defaults are PyTorch's. A number stands for the learning rate. */
export abstract class OptimMethod {
  /** Without a private member, the published type would be empty, and anything would pass for it. */
  declare private readonly brand: never;

  /** @internal */
  readonly settings: OptimizerSettings;
  /** @internal */
  readonly pace: Pick<MethodOptions, 'learningRateDecay' | 'schedule'>;

  /** @internal */
  protected constructor(
    name: OptimizerSettings['name'],
    given: number | MethodOptions,
    table: OptionTable<MethodOptions>,
  ) {
    const options = typeof given === 'number' ? { learningRate: given } : given;
    checkOptions(options, table, `the optimizer ${name}`);
    const {
      learningRate = 0.001,
      learningRateDecay,
      schedule,
      alpha,
      ...rest
    } = options as MethodOptions & { alpha?: number };
    this.settings = requireOptimizer({
      name,
      learningRate,
      ...(alpha === undefined ? {} : { beta2: alpha }),
      ...rest,
    });
    this.pace = { learningRateDecay, schedule };
  }
}

/** Stochastic gradient descent, with momentum if asked. A number stands for the learning rate. */
export class SGD extends OptimMethod {
  constructor(options: number | SGDOptions = {}) {
    super('sgd', options, SGD_OPTIONS);
    if (this.settings.nesterov && this.settings.dampening)
      throw new InputError('Nesterov takes no dampening; drop one of the two.');
    if (this.settings.nesterov && !this.settings.momentum)
      throw new InputError('Nesterov needs momentum; give one such as 0.9.');
  }
}

/**
 * Adam, which estimators use by default. A number stands for the learning rate.
 *
 * @example
 * ```js
 * import { Adam, Cosine, NNClassifier, Warmup } from 'gradmesh';
 *
 * const adam = new Adam({ learningRate: 0.003, schedule: new Warmup(100, new Cosine()) });
 * const classifier = new NNClassifier('mlp').setOptimMethod(adam);
 * ```
 */
export class Adam extends OptimMethod {
  constructor(options: number | AdamOptions = {}) {
    super('adam', options, ADAM_OPTIONS);
  }
}

/** Adam, with a weight decay (0.01 by default) that does not pass through the moments. */
export class AdamW extends OptimMethod {
  constructor(options: number | AdamOptions = {}) {
    super('adamw', options, ADAM_OPTIONS);
  }
}

/** Divides each gradient by its running root mean square. A number stands for the learning rate. */
export class RMSprop extends OptimMethod {
  constructor(options: number | RMSpropOptions = {}) {
    super('rmsprop', options, RMSPROP_OPTIONS);
  }
}

/** Divides each gradient by the root of the sum of its squares so far. A number stands for the learning rate. */
export class Adagrad extends OptimMethod {
  constructor(options: number | AdagradOptions = {}) {
    super('adagrad', options, ADAGRAD_OPTIONS);
  }
}
