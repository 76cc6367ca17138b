import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import { shapesOf, type Sizes } from '../../base/shapes.ts';
import type { Shape } from '../../base/tensor.ts';
import {
  preprocessingOf,
  Reshaping,
  type Preprocessing,
  type PreprocessingLike,
} from '../../data/preprocess/preprocessing.ts';
import { BUILT_IN_MODELS } from '../../model/network/catalogue.ts';
import { fromLayers, ImportedModel, type Model, type ModelLike } from '../../model/network/model.ts';

/** The sizes of the tensors that a column is cut into, or the steps that make them. */
export type TensorForm = Sizes | PreprocessingLike;

export function modelOf(given: ModelLike): { readonly name: string; readonly model: Model } {
  if (given instanceof ImportedModel) return { name: given.name, model: given.model };
  if (given instanceof tf.LayersModel) return { name: given.name, model: fromLayers(given) };
  const foreign = typeof given === 'object' && 'layers' in (given as object);
  throw new InputError(
    foreign
      ? "The model was built with another copy of TF.js; build it with the one that gradmesh exports: import { tf } from 'gradmesh'."
      : `That is not a model; give a TF.js layers model, an imported one, or to an estimator one of ${BUILT_IN_MODELS.join(', ')}.`,
  );
}

export const isTensorForm = (given: unknown): given is TensorForm =>
  Array.isArray(given) ||
  typeof given === 'function' ||
  (typeof given === 'object' && given !== null && 'apply' in given);

/** A step that only reshapes is the same as its sizes. */
export function splitForm(form?: TensorForm): {
  readonly shapes?: readonly Shape[];
  readonly steps?: Preprocessing;
} {
  if (form === undefined) return {};
  if (Array.isArray(form)) return { shapes: shapesOf(form as Sizes) };
  const steps = preprocessingOf(form as PreprocessingLike);
  const ours = steps instanceof Reshaping && steps.specs()[0].name !== 'custom';
  return ours ? { shapes: steps.shapes } : { steps };
}
