import * as tf from '@tensorflow/tfjs';
import type { SavedNetwork } from '../estimator/saved.ts';
import { isBuiltIn } from '../models/catalogue.ts';
import { parametersOf } from '../models/model.ts';
import { sameShape, sizeOf } from '../program/tensor.ts';
import { squashingOf } from '../tfjs/layers.ts';
import type { Scaling } from './scaling.ts';
import { storedWeights } from './weights.ts';

/** A frozen batch norm is the one stock layer that scales each input by itself. */
function scalingLayer({ means, factors }: Scaling): tf.layers.Layer {
  const epsilon = 2 ** -10;
  const weights = [factors, means.map(() => 0), means, means.map(() => 1 - epsilon)].map((values) =>
    tf.tensor1d([...values]),
  );
  return tf.layers.batchNormalization({ name: 'gradmesh_scaling', epsilon, weights, trainable: false });
}

function ending(model: tf.LayersModel, { recipe: { target }, origin }: SavedNetwork): tf.layers.Layer[] {
  const [name, [squash]] = ['gradmesh_output', squashingOf(model)];
  if (target.task === 'regress')
    return [tf.layers.rescaling({ name, scale: target.scale, offset: target.mean })];
  const givesLogits =
    squash === 'log-softmax' ||
    (!squash && (isBuiltIn(origin.model) || /entropy|own|none/.test(origin.loss)));
  if (target.task !== 'classify' || !givesLogits) return [];
  const independent = origin.loss === 'binary-cross-entropy' || model.outputs[0].shape.at(-1) === 1;
  return [tf.layers.activation({ name, activation: independent ? 'sigmoid' : 'softmax' })];
}

/** For `tf.loadLayersModel`. Nothing if the model has several inputs or outputs, and needs layers around it. */
export async function layersArtifactsOf(
  network: SavedNetwork,
  topology: object,
  scaling?: Scaling,
): Promise<tf.io.ModelArtifacts | undefined> {
  const model = await tf.models.modelFromJSON({ modelTopology: topology as tf.serialization.ConfigDict });
  const stored = new Map(storedWeights(network).map((tensor) => [tensor.name, tensor]));
  for (const { name, variable } of parametersOf(model)) {
    const { data } = stored.get(name) ?? {};
    if (!data) return undefined;
    tf.tidy(() => variable.assign(tf.tensor(data, variable.shape)));
  }
  const [{ inputShape }, own] = [
    network.recipe,
    model.inputs[0].shape.slice(1).map((length) => length ?? -1),
  ];
  const reshape = (name: string, targetShape: number[]): tf.layers.Layer =>
    tf.layers.reshape({ name: `gradmesh_${name}`, targetShape });
  const before = scaling ? [reshape('flat', [sizeOf(inputShape)]), scalingLayer(scaling)] : [];
  const after = ending(model, network);
  let whole = model;
  if (before.length + after.length > 0) {
    if (model.inputs.length > 1 || model.outputs.length > 1) return undefined;
    const input = tf.input({ name: 'gradmesh_features', shape: [...inputShape] });
    const layers = [
      ...before,
      ...(scaling || !sameShape(own, inputShape) ? [reshape('shaped', own)] : []),
      model,
      ...after,
    ];
    whole = tf.model({
      inputs: input,
      outputs: layers.reduce((x, layer) => layer.apply(x) as tf.SymbolicTensor, input),
    });
  }
  let saved: tf.io.ModelArtifacts | undefined;
  await whole.save(
    tf.io.withSaveHandler((artifacts) =>
      Promise.resolve({ modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON((saved = artifacts)) }),
    ),
  );
  whole.dispose();
  return saved;
}
