import * as tf from '@tensorflow/tfjs';
import { magicOf } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import { isZip } from '../../base/zip.ts';
import { isJson, reading, type ModelSource } from '../../model/files/model-source.ts';
import { readArtifacts } from '../../model/files/tfjs-files.ts';
import { fromLayers, type Model } from '../../model/network/model.ts';
import { KerasModel } from './keras-model.ts';
import { TFNet } from './tf-net.ts';
import { TorchModel } from './torch-model.ts';

function refuseKerasWeights(weights?: string): void {
  if (weights !== undefined)
    throw new InputError(
      `${quote(weights)} would be Keras weights, and this is no Keras model; give a .safetensors file.`,
    );
}

async function fromJson(source: ModelSource, weights?: string): Promise<Model> {
  const artifacts = await readArtifacts(source);
  const topology = artifacts.modelTopology as object;
  if (weights !== undefined && 'module' in topology)
    return (await KerasModel.from(source, { weights })).model;
  refuseKerasWeights(weights);
  if ('node' in topology)
    return fromLayers(tf.sequential({ layers: [await TFNet.from(source, { trainable: true })] }));
  if ('module' in topology)
    throw new InputError(
      `${quote(source.name)} is a Keras 3 configuration, and holds no weights; add --weights, or name the .keras file.`,
    );
  return fromLayers(await tf.loadLayersModel(tf.io.fromMemory(artifacts)));
}

/** A model in any format that we read, whatever its file is called. `weights` names a Keras weights file. */
export async function readAnyModel(
  source: ModelSource,
  onNotice: (text: string) => void,
  weights?: string,
): Promise<Model> {
  const { bytes } = source;
  if (isZip(bytes) || magicOf(bytes, 1, 4) === 'HDF')
    return (await KerasModel.from(source, { weights })).model;
  if (isJson(source)) return reading(source, 'a TF.js model', () => fromJson(source, weights));
  refuseKerasWeights(weights);
  return (await TorchModel.from(source, { onNotice })).model;
}
