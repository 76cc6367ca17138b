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

export interface MethodOptions {
  /** 0.001 by default. */
  readonly learningRate?: number;
  /** Divides the rate by `1 + learningRateDecay * step`. */
  readonly learningRateDecay?: number;
  readonly schedule?: Schedule;
  /** 0 by default, and 0.01 in `AdamW`. */
  readonly weightDecay?: number;
  /** Climbs the loss instead of descending it. False by default. */
  readonly maximize?: boolean;
}

export interface SGDOptions extends MethodOptions {
  /** 0 by default. */
  readonly momentum?: number;
  /** The share of each gradient after the first that the momentum leaves out. 0 by default. */
  readonly dampening?: number;
  readonly nesterov?: boolean;
}

export interface AdamOptions extends MethodOptions {
  /** 0.9 by default. */
  readonly beta1?: number;
  /** 0.999 by default. */
  readonly beta2?: number;
  /** 1e-8 by default. */
  readonly epsilon?: number;
  /** Divides by the largest mean square so far. False by default. */
  readonly amsgrad?: boolean;
}

export interface RMSpropOptions extends MethodOptions {
  /** The decay of the mean square. 0.99 by default. */
  readonly alpha?: number;
  /** 1e-8 by default. */
  readonly epsilon?: number;
  /** 0 by default. */
  readonly momentum?: number;
  /** Divides by the gradient's deviation, and not by its root mean square. False by default. */
  readonly centered?: boolean;
}

export interface AdagradOptions extends MethodOptions {
  /** 1e-10 by default. */
  readonly epsilon?: number;
  /** 0 by default. */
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

export class SGD extends OptimMethod {
  constructor(options: number | SGDOptions = {}) {
    super('sgd', options, SGD_OPTIONS);
    if (this.settings.nesterov && this.settings.dampening)
      throw new InputError('Nesterov takes no dampening; drop one of the two.');
    if (this.settings.nesterov && !this.settings.momentum)
      throw new InputError('Nesterov needs momentum; give one such as 0.9.');
  }
}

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

export class RMSprop extends OptimMethod {
  constructor(options: number | RMSpropOptions = {}) {
    super('rmsprop', options, RMSPROP_OPTIONS);
  }
}

export class Adagrad extends OptimMethod {
  constructor(options: number | AdagradOptions = {}) {
    super('adagrad', options, ADAGRAD_OPTIONS);
  }
}
