import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../errors.ts';
import { inOriginalOrder, withOwnNames } from '../export/weights.ts';
import { diskFor, host, type DataInput } from '../host.ts';
import { ImportedModel, markedParametersOf } from '../models/model.ts';
import { decodeSafetensors, encodeSafetensors, type NamedTensor } from '../models/safetensors.ts';
import { formatShape, sameShape } from '../program/tensor.ts';
import type { Parameter } from '../tfjs/record.ts';
import type { ModelLike } from './model-like.ts';

/** A model, or variables by name or in a list. */
export type WeightHolder = ModelLike | Readonly<Record<string, tf.Variable>> | readonly tf.Variable[];

export function parametersIn(holder: WeightHolder): readonly Parameter[] {
  if (holder instanceof tf.LayersModel) return markedParametersOf(holder);
  if (holder instanceof ImportedModel) return holder.model.parameters;
  const entries = Object.entries<tf.Variable>(holder as Record<string, tf.Variable>);
  if (entries.some(([, variable]) => !(variable instanceof tf.Variable)))
    throw new InputError('That holds no weights; give a model, or TF.js variables.');
  return entries.map(([name, variable]) => ({ name, variable }));
}

/** Writes the weights as a safetensors file. */
export async function saveWeights(holder: WeightHolder, path: string): Promise<void> {
  const parameters = parametersIn(holder);
  const tensors = parameters.map(async ({ name, variable, axes }) =>
    inOriginalOrder({ name, shape: variable.shape, data: new Float32Array(await variable.data()) }, axes),
  );
  await diskFor('saveWeights', "use the model's own save").write(path, [
    encodeSafetensors(withOwnNames(await Promise.all(tensors))),
  ]);
}

/** By name if the file has every name, and else by position, since TF.js numbers its layers anew in each program. */
export function assignWeights(
  parameters: readonly Parameter[],
  tensors: readonly NamedTensor[],
  source: string,
): void {
  const byName = new Map(tensors.map((tensor) => [tensor.name, tensor]));
  const named =
    new Set(parameters.map(({ name }) => name)).size === parameters.length &&
    parameters.every(({ name }) => byName.has(name));
  if (!named && tensors.length !== parameters.length)
    throw new InputError(
      `${quote(source)} has ${tensors.length} weights and the model has ${parameters.length}; load them into the model that they came from.`,
    );
  const chosen = parameters.map(({ name, variable, axes }, index) => {
    const tensor = (named ? byName.get(name) : undefined) ?? tensors[index];
    if (sameShape(axes?.map((axis) => tensor.shape[axis]) ?? tensor.shape, variable.shape)) return tensor;
    throw new InputError(
      `In ${quote(source)}, ${quote(tensor.name)} is ${formatShape(tensor.shape)} and the model's ${quote(name)} is ${formatShape(variable.shape)}; load the weights into the model that they came from.`,
    );
  });
  tf.tidy(() =>
    parameters.forEach(({ variable, axes }, index) => {
      const tensor = tf.tensor(chosen[index].data, [...chosen[index].shape]);
      variable.assign(axes ? tf.transpose(tensor, [...axes]) : tensor);
    }),
  );
}

/** Reads a safetensors file, such as `saveWeights` writes or a `state_dict` is saved as. Nothing changes unless every weight fits. */
export async function loadWeights(holder: WeightHolder, input: DataInput): Promise<void> {
  const { source, files } = await host().open([input]);
  assignWeights(
    parametersIn(holder),
    decodeSafetensors(await files[0].slice(0, files[0].size), source),
    source,
  );
}
