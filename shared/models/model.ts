import * as tf from '@tensorflow/tfjs';
import { InputError } from '../errors.ts';
import type { Shape } from '../program/tensor.ts';
import { weightsFirst } from '../program/training.ts';
import { hasConstraint } from '../tfjs/layers.ts';
import type { Parameter } from '../tfjs/record.ts';

/** A network on the driver. Workers never see it: they get the Programs traced from it. */
export interface Model {
  readonly parameters: readonly Parameter[];
  /** The shape of one row of each input. */
  readonly inputShapes: readonly Shape[];
  forward(inputs: tf.Tensor[], training: boolean): tf.Tensor[];
  /** Regularisation terms, added to the loss. */
  penalties(): tf.Tensor[];
}

export function fromLayers(layers: tf.LayersModel): Model {
  const inputShapes = layers.inputs.map(({ shape }) => {
    const lengths = shape.slice(1).filter((length) => length !== null);
    if (lengths.length === shape.length - 1) return lengths;
    throw new InputError('The model has an input of open length; give its input layer a fixed shape.');
  });
  if (layers.weights.some(hasConstraint)) {
    throw new InputError('The model has a weight constraint, which gradmesh would not apply; remove it.');
  }
  const parameters = layers.weights.flatMap((weight) => {
    const variable = weight.read();
    return variable instanceof tf.Variable ? [{ name: weight.originalName, variable }] : [];
  });
  return {
    parameters: weightsFirst(parameters),
    inputShapes,
    forward: (inputs, training) => [layers.apply(inputs, { training }) as tf.Tensor | tf.Tensor[]].flat(),
    penalties: () => layers.calculateLosses(),
  };
}
