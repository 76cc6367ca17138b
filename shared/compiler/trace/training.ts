import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import type { HostTensor } from '../../base/tensor.ts';
import { TraceError } from '../program/trace-error.ts';
import { dryRun } from '../tfjs/dry-run.ts';
import type { Parameter, Traceable } from '../tfjs/record.ts';

/** The mean loss of the rows in `inputs`. It may assign to the variables that are not trainable. */
export type MeanLoss = (inputs: tf.Tensor[]) => tf.Tensor;

/** The order of the flat buffers: weights, then state such as batch-norm statistics. */
export function weightsFirst(parameters: readonly Parameter[]): Parameter[] {
  return parameters.toSorted((a, b) => Number(b.variable.trainable) - Number(a.variable.trainable));
}

/** Puts the frozen parameters last, so that they need not travel. `changing` counts those before them. */
export function arrangeParameters(
  parameters: readonly Parameter[],
  loss: MeanLoss,
  inputs: readonly HostTensor[],
): { variables: Parameter[]; changing: number } {
  const { assigned } = parameters.every(({ variable }) => variable.trainable)
    ? { assigned: new Set() }
    : dryRun(inputs, (tensors) => void loss(tensors));
  const changes = ({ variable }: Parameter): boolean => variable.trainable || assigned.has(variable);
  const changing = weightsFirst(parameters.filter(changes));
  return {
    variables: [...changing, ...parameters.filter((parameter) => !changes(parameter))],
    changing: changing.length,
  };
}

/**
 * One training step as a function. Its outputs mirror the `changing` parameters (the gradient of each
 * weight, the change of each state), and end with the loss and the row count. All are multiplied by the
 * row count, so that summing over micro-batches and workers and dividing once gives the mean.
 */
export function trainingStep(
  parameters: readonly Parameter[],
  objective: MeanLoss,
  changing = parameters.length,
): Traceable {
  const weights = parameters.map(({ variable }) => variable).filter((variable) => variable.trainable);
  if (weights.length === 0)
    throw new InputError('The model has no trainable weights; there is nothing to train.');
  const run: Traceable['run'] = (inputs) => {
    const [rows] = inputs[0].shape;
    const before = parameters.map(({ variable }) => variable.clone());
    const total = (): tf.Scalar => tf.mul(tf.mean(objective(inputs)), rows);
    const { value, grads } = tf.variableGrads(total, weights);
    const changes = parameters.slice(0, changing).map(({ name, variable }, index) => {
      const assigned = variable.dataId !== before[index].dataId;
      if (assigned && variable.trainable)
        throw new TraceError(`it assigns to its trainable weight "${name}"`);
      const change = assigned
        ? tf.mul(tf.sub(variable, before[index]), rows)
        : (grads[variable.name] as tf.Tensor | undefined);
      return [name, change ?? tf.zerosLike(variable)] as const;
    });
    return [...changes, ['loss', value], ['rows', tf.scalar(rows)]];
  };
  return { parameters, run };
}
