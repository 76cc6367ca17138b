/** The optimizer, the learning rates and the end that a job's options come to. */
import { InputError, setting } from '../../base/errors.ts';
import { Adam, requireOptimizer } from '../../compiler/optim/methods.ts';
import { functionOf } from '../../compiler/optim/schedules.ts';
import type { OptimizerSettings } from '../../compiler/optim/settings.ts';
import type { TrainingOptions } from './options.ts';
import { MaxEpoch, type Trigger } from './triggers.ts';

export function endOf({ endWhen, maxEpoch }: TrainingOptions): Trigger | undefined {
  return endWhen ?? (maxEpoch === undefined ? undefined : new MaxEpoch(maxEpoch));
}

export function optimizerOf(options: TrainingOptions): OptimizerSettings {
  const { optimMethod = new Adam(), clipValue, clipNorm } = options;
  const { settings } = optimMethod;
  const learningRate = options.learningRate ?? settings.learningRate;
  return requireOptimizer({ ...settings, learningRate, clipNorm, clipValue: clipValue && [...clipValue] });
}

/** Nothing if the rate never changes. */
export function ratesOf(
  options: TrainingOptions,
  stepsPerEpoch: number,
  totalSteps: number,
): ((step: number) => number) | undefined {
  const { pace } = options.optimMethod ?? {};
  const { schedule = pace?.schedule, learningRateDecay = pace?.learningRateDecay ?? 0 } = options;
  if (!schedule && learningRateDecay === 0) return undefined;
  const { learningRate } = optimizerOf(options);
  return (step) => {
    const factor = schedule
      ? functionOf(schedule)({ step, epoch: Math.floor(step / stepsPerEpoch), totalSteps })
      : 1;
    const rate = (learningRate * factor) / (1 + learningRateDecay * step);
    if (rate >= 0 && rate < Infinity) return rate;
    throw new InputError(
      `The learning rate of step ${step + 1} would be ${rate}; check ${setting('--schedule')}.`,
    );
  };
}
