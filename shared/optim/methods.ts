import { InputError } from '../errors.ts';
import { requireKnown } from '../options.ts';
import type { Schedule } from './schedules.ts';
import { optimizerSchema, type OptimizerSettings } from './settings.ts';

export interface MethodOptions {
  /** 0.001 by default. */
  readonly learningRate?: number;
  /** Divides the rate by `1 + learningRateDecay * step`. */
  readonly learningRateDecay?: number;
  readonly schedule?: Schedule;
  readonly weightDecay?: number;
}

export interface AdamOptions extends MethodOptions {
  readonly beta1?: number;
  readonly beta2?: number;
  readonly epsilon?: number;
}

export function requireOptimizer(settings: OptimizerSettings): OptimizerSettings {
  const name = String(optimizerSchema.safeParse(settings).error?.issues[0].path[0] ?? '');
  if (name === '') return settings;
  const range = /^(momentum|beta)/.test(name)
    ? 'from 0 to below 1'
    : /^(learning|clip)/.test(name)
      ? 'above 0'
      : 'of at least 0';
  throw new InputError(
    `The optimizer's ${name} is ${String(Reflect.get(settings, name))}; give a number ${range}.`,
  );
}

/** How weights are updated. The rules and their defaults are PyTorch's. A number stands for the learning rate. */
export abstract class OptimMethod {
  /** @internal */
  readonly settings: OptimizerSettings;
  /** @internal */
  readonly pace: Pick<MethodOptions, 'learningRateDecay' | 'schedule'>;

  /** @internal */
  protected constructor(
    name: OptimizerSettings['name'],
    given: number | MethodOptions,
    own: readonly string[],
  ) {
    const options = typeof given === 'number' ? { learningRate: given } : given;
    requireKnown(
      options,
      ['learningRate', 'learningRateDecay', 'schedule', 'weightDecay', ...own],
      `the optimizer ${name}`,
    );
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
  constructor(
    options: number | (MethodOptions & { readonly momentum?: number; readonly nesterov?: boolean }) = {},
  ) {
    super('sgd', options, ['momentum', 'nesterov']);
    if (this.settings.nesterov && !this.settings.momentum)
      throw new InputError('Nesterov needs momentum; give one such as 0.9.');
  }
}

export class Adam extends OptimMethod {
  constructor(options: number | AdamOptions = {}) {
    super('adam', options, ['beta1', 'beta2', 'epsilon']);
  }
}

/** Adam, with a weight decay (0.01 by default) that does not pass through the moments. */
export class AdamW extends OptimMethod {
  constructor(options: number | AdamOptions = {}) {
    super('adamw', options, ['beta1', 'beta2', 'epsilon']);
  }
}

export class RMSprop extends OptimMethod {
  constructor(
    options:
      | number
      | (MethodOptions & {
          readonly alpha?: number;
          readonly epsilon?: number;
          readonly momentum?: number;
        }) = {},
  ) {
    super('rmsprop', options, ['alpha', 'epsilon', 'momentum']);
  }
}

export class Adagrad extends OptimMethod {
  constructor(
    options:
      number | (MethodOptions & { readonly epsilon?: number; readonly initialAccumulator?: number }) = {},
  ) {
    super('adagrad', options, ['epsilon', 'initialAccumulator']);
  }
}
