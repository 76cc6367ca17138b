import * as tf from '@tensorflow/tfjs';
import { magicOf } from '../../base/bytes.ts';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import { diskFor, host, type DataInput } from '../../base/host.ts';
import { requireValue, TEXT, warnOnConsole } from '../../base/options.ts';
import { formatShape, sameShape } from '../../base/tensor.ts';
import type { Parameter } from '../../compiler/tfjs/record.ts';
import { inOriginalOrder, withOwnNames } from '../../model/export/weights.ts';
import { decodeSafetensors, encodeSafetensors, type NamedTensor } from '../../model/files/safetensors.ts';
import { parametersIn, type ModelOrVariables } from '../../model/network/model.ts';

const HDF5_NAME = /\.(h5|hdf5)$/i;
/** Endings that promise a format which is not written here. */
const OTHER_NAME = /\.(weights\.h5|keras|pt|pth|ckpt|onnx|npy|npz|pb|pkl|tflite|json|zip)$/i;

/** A weight belongs to the outermost layer that has it, or else to the one that its name starts with. */
function byLayer(model: ModelOrVariables, tensors: readonly NamedTensor[]): Map<string, NamedTensor[]> {
  const layers = model instanceof tf.LayersModel ? model.layers : [];
  const groups = new Map<string, NamedTensor[]>();
  parametersIn(model).forEach(({ name, variable }, index) => {
    const owner = layers.find(({ weights }) => weights.some((weight) => weight.read() === variable));
    const layer = owner?.name ?? name.split('/').find(Boolean) ?? 'weights';
    groups.set(layer, [...(groups.get(layer) ?? []), tensors[index]]);
  });
  return groups;
}

/** Writes the weights as Keras's HDF5 if the name ends with `.h5` or `.hdf5`, and else as safetensors. */
export async function saveWeights(model: ModelOrVariables, path: string): Promise<void> {
  const disk = diskFor('saveWeights', "use the model's own save");
  const isHdf5 = HDF5_NAME.test(requireValue('saveWeights', path, TEXT));
  const promised = OTHER_NAME.exec(path)?.[0];
  if (promised)
    warnOnConsole(
      `${quote(path)} is written as ${isHdf5 ? "Keras's older HDF5" : 'safetensors'}, which loadWeights reads and a reader of ${promised} files does not; end the name with ${isHdf5 ? 'a plain .h5' : '.safetensors'}.`,
    );
  const read = parametersIn(model).map(async ({ name, variable, axes }) =>
    inOriginalOrder({ name, shape: variable.shape, data: new Float32Array(await variable.data()) }, axes),
  );
  const tensors = withOwnNames(await Promise.all(read));
  const bytes = isHdf5
    ? await (await import('../../model/keras/weights-file.ts')).encodeKerasWeights(byLayer(model, tensors))
    : encodeSafetensors(tensors);
  await disk.write(path, [bytes]);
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

async function decodeWeights(bytes: Uint8Array, name: string): Promise<readonly NamedTensor[]> {
  if (magicOf(bytes, 0, 4) !== '\x89HDF') return decodeSafetensors(bytes, name);
  const { decodeKerasWeights } = await import('../../model/keras/weights-file.ts');
  return decodeKerasWeights(bytes).catch((error: unknown) => {
    throw new InputError(
      `${quote(name)} does not load as weights: ${causeOf(error)}; give a file from saveWeights, or for Keras 3's use KerasModel.load.`,
      { cause: error },
    );
  });
}

/**
 * Reads what `saveWeights` writes, whatever its name, or a `state_dict` that is saved as safetensors.
 * Nothing changes unless every weight fits.
 */
export async function loadWeights(model: ModelOrVariables, input: DataInput): Promise<void> {
  const { source, files } = await host().open([input]);
  const tensors = await decodeWeights(await files[0].slice(0, files[0].size), source);
  assignWeights(parametersIn(model), tensors, source);
}
