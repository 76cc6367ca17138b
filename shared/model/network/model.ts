import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import type { Shape } from '../../base/tensor.ts';
import {
  applyWithoutActivation,
  hasConstraint,
  outputActivationsOf,
  topologyOf,
  type OutputActivation,
} from '../../compiler/tfjs/layers.ts';
import type { Parameter } from '../../compiler/tfjs/record.ts';
import { weightsFirst } from '../../compiler/trace/training.ts';

/** A network on the driver. Workers never see it: they get the Programs traced from it. */
export interface Model {
  readonly parameters: readonly Parameter[];
  /** The shape of one row of each input. A length of -1 is open, and follows the data. */
  readonly inputShapes: readonly Shape[];
  /** What `forward` leaves off each output. */
  readonly outputActivations: readonly (OutputActivation | undefined)[];
  /** The model as TF.js layers, for export. */
  readonly topology?: Record<string, unknown>;
  /** The inputs are floats, whatever the model takes. */
  forward(inputs: tf.Tensor[], training: boolean): tf.Tensor[];
  /** Regularisation terms, added to the loss. */
  penalties(): tf.Tensor[];
}

/** One tensor of an imported model. */
export interface WeightInfo {
  /** As the other framework has it. */
  name: string;
  /** In the other framework's order of axes. */
  shape: number[];
  /** Whether the optimizer updates it. */
  trainable: boolean;
}

/** A model from another framework. */
export abstract class ImportedModel {
  /** Nothing but an imported model may pass for one. */
  declare private readonly brand: never;

  protected constructor(
    /** The name of its file. */
    readonly name: string,
    /** @internal */ readonly model: Model,
  ) {}

  /** Under the names that the other framework gave them. What is not listed is constant. */
  get weights(): WeightInfo[] {
    return this.model.parameters.map(({ name, variable: { shape, trainable }, axes }) => ({
      name,
      shape: shape.map((length, axis) => (axes ? shape[axes.indexOf(axis)] : length)),
      trainable,
    }));
  }
}

export interface Output {
  readonly raw: tf.Tensor;
  readonly outputActivation?: OutputActivation;
}

export function outputsOf(model: Model, inputs: tf.Tensor[], training: boolean): Output[] {
  return model
    .forward(inputs, training)
    .map((raw, index) => ({ raw, outputActivation: model.outputActivations.at(index) }));
}

/** The output as the model's author wrote it. */
export function valueOf({ raw, outputActivation }: Output): tf.Tensor {
  if (outputActivation === undefined) return raw;
  return outputActivation === 'sigmoid'
    ? tf.sigmoid(raw)
    : outputActivation === 'softmax'
      ? tf.softmax(raw)
      : tf.logSoftmax(raw);
}

export function parametersOf(layers: Pick<tf.LayersModel, 'layers'>): Parameter[] {
  // A frozen model's own `weights` leaves some out, and a shared layer appears twice.
  const weights = [...new Set(layers.layers.flatMap((layer) => layer.weights))];
  return weights.flatMap((weight) => {
    const variable = weight.read();
    return variable instanceof tf.Variable ? [{ name: weight.originalName, variable }] : [];
  });
}

/** Each variable's `trainable` then says what the model means. */
export function markedParametersOf(layers: tf.LayersModel): Parameter[] {
  // A Sequential builds itself on first use, and that marks every weight as trainable.
  if (!layers.built) layers.build(layers.inputs[0].shape);
  // A layer that was made or loaded as frozen leaves its variables marked as trainable.
  const trained = new Set(layers.trainableWeights);
  for (const weight of layers.layers.flatMap((layer) => layer.weights))
    if (!trained.has(weight)) weight.trainable = false;
  return parametersOf(layers);
}

export function fromLayers(layers: tf.LayersModel): Model {
  if (layers.layers.length === 0) throw new InputError('The model has no layers; add some.');
  if (layers.weights.some(hasConstraint)) {
    throw new InputError('The model has a weight constraint, which gradmesh would not apply; remove it.');
  }
  return {
    parameters: weightsFirst(markedParametersOf(layers)),
    inputShapes: layers.inputs.map(({ shape }) => shape.slice(1).map((length) => length ?? -1)),
    outputActivations: outputActivationsOf(layers),
    topology: topologyOf(layers),
    forward: (inputs, training) =>
      applyWithoutActivation(
        layers,
        inputs.map((input, index) => tf.cast(input, layers.inputs[index].dtype)),
        training,
      ),
    penalties: () => layers.calculateLosses(),
  };
}

/** What a saved model keeps of this one for `export`. */
export function keptForExport({ topology: layers, parameters }: Model): {
  layers?: Model['topology'];
  axes?: Record<string, number[]>;
} {
  const turned = parameters.flatMap(({ name, axes }) => (axes ? [[name, Array.from(axes)] as const] : []));
  return { layers, axes: turned.length > 0 ? Object.fromEntries(turned) : undefined };
}

/** A TF.js layers model, a `TorchModel` or a `KerasModel`. */
export type ModelLike = tf.LayersModel | ImportedModel;

/** A model, or variables by name or in a list. */
export type ModelOrVariables = ModelLike | Readonly<Record<string, tf.Variable>> | readonly tf.Variable[];

export function parametersIn(given: ModelOrVariables): readonly Parameter[] {
  if (given instanceof tf.LayersModel) return markedParametersOf(given);
  if (given instanceof ImportedModel) return given.model.parameters;
  const entries = Object.entries<tf.Variable>(given as Record<string, tf.Variable>);
  if (entries.some(([, variable]) => !(variable instanceof tf.Variable)))
    throw new InputError('That holds no weights; give a model, or TF.js variables.');
  return entries.map(([name, variable]) => ({ name, variable }));
}
