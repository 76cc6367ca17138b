import * as tf from '@tensorflow/tfjs';
import { sameShape } from '../../base/tensor.ts';
import { outputActivationsOf } from '../../compiler/tfjs/layers.ts';
import { isBuiltIn } from '../network/catalogue.ts';
import { parametersOf } from '../network/model.ts';
import type { SavedNetwork } from '../saved/saved.ts';
import { remaindersOf, type LabelScaling, type Preprocessing, type Scaling } from './scaling.ts';
import { storedWeights } from './weights.ts';

const EPSILON = 2 ** -10;
/** Times this, the least step past a bound closes a gate. */
const STEEP = 1e20;
/** A hard sigmoid gives 1 from 2.5 on. */
const OPEN = 3;

const through = (x: tf.SymbolicTensor, layers: readonly tf.layers.Layer[]): tf.SymbolicTensor =>
  layers.reduce((given, layer) => layer.apply(given) as tf.SymbolicTensor, x);
const reshape = (name: string, targetShape: number[]): tf.layers.Layer =>
  tf.layers.reshape({ name: `gradmesh_${name}`, targetShape });

/** `(value - mean) * factor + shift`. A frozen batch norm is the one stock layer that scales each input by itself. */
function affineLayer(
  name: string,
  means: readonly number[],
  factors: readonly number[],
  shifts: readonly number[],
): tf.layers.Layer {
  const weights = [factors, shifts, means, means.map(() => 1 - EPSILON)].map((values) =>
    tf.tensor1d([...values]),
  );
  return tf.layers.batchNormalization({
    name: `gradmesh_${name}`,
    epsilon: EPSILON,
    weights,
    trainable: false,
  });
}

/** 1 for a value on the inner side of its bound, and 0 for any other. `inwards` is the sign of that side. */
function gate(
  x: tf.SymbolicTensor,
  name: string,
  bounds: readonly number[],
  inwards: number,
): tf.SymbolicTensor {
  const edges = bounds.map((bound) => (Number.isFinite(Math.fround(bound)) ? bound : 0));
  const slopes = bounds.map((bound) => (Number.isFinite(Math.fround(bound)) ? inwards * STEEP : 0));
  return through(x, [
    affineLayer(
      name,
      edges,
      slopes,
      bounds.map(() => OPEN),
    ),
    tf.layers.activation({ name: `gradmesh_${name}_gate`, activation: 'hardSigmoid' }),
  ]);
}

function scaled(input: tf.SymbolicTensor, { means, factors, bounds }: Scaling): tf.SymbolicTensor {
  const x = through(input, [reshape('flat', [means.length])]);
  const shifts = remaindersOf(means).map((remainder, at) => -remainder * factors[at]);
  const unit = through(x, [affineLayer('scaling', means, factors, shifts)]);
  if (!bounds) return unit;
  const gates = [gate(x, 'lows', bounds.lows, 1), gate(x, 'highs', bounds.highs, -1)];
  return tf.layers.multiply({ name: 'gradmesh_bounded' }).apply([unit, ...gates]) as tf.SymbolicTensor;
}

function inLabelUnits(model: tf.LayersModel, { means, scales }: LabelScaling): tf.layers.Layer[] {
  if (means.length === 1)
    return [tf.layers.rescaling({ name: 'gradmesh_output', scale: scales[0], offset: means[0] })];
  const shape = model.outputs[0].shape.slice(1).map((length) => length ?? -1);
  return [
    reshape('flat_output', [means.length]),
    affineLayer(
      'units',
      means.map(() => 0),
      scales,
      means,
    ),
    reshape('output', shape),
  ];
}

function ending(model: tf.LayersModel, { recipe: { target }, origin }: SavedNetwork): tf.layers.Layer[] {
  const name = 'gradmesh_output';
  const [outputActivation] = outputActivationsOf(model);
  const givesLogits =
    outputActivation === 'log-softmax' ||
    (!outputActivation && (isBuiltIn(origin.model) || /entropy|own|none/.test(origin.loss)));
  if (target.task !== 'classify' || !givesLogits) return [];
  const independent = origin.loss === 'binary-cross-entropy' || model.outputs[0].shape.at(-1) === 1;
  return [tf.layers.activation({ name, activation: independent ? 'sigmoid' : 'softmax' })];
}

/** For `tf.loadLayersModel`. Nothing if the model has several inputs or outputs, and needs layers around it. */
export async function layersArtifactsOf(
  network: SavedNetwork,
  topology: object,
  { scaling, labels }: Preprocessing,
): Promise<tf.io.ModelArtifacts | undefined> {
  const model = await tf.models.modelFromJSON({ modelTopology: topology as tf.serialization.ConfigDict });
  const stored = new Map(storedWeights(network).map((tensor) => [tensor.name, tensor]));
  for (const { name, variable } of parametersOf(model)) {
    const { data } = stored.get(name) ?? {};
    if (!data) return undefined;
    tf.tidy(() => variable.assign(tf.tensor(data, variable.shape)));
  }
  const { inputShape } = network.recipe;
  const own = model.inputs[0].shape.slice(1).map((length) => length ?? -1);
  const after = labels ? inLabelUnits(model, labels) : ending(model, network);
  let whole = model;
  if (scaling ?? after.length > 0) {
    if (model.inputs.length > 1 || model.outputs.length > 1) return undefined;
    const input = tf.input({ name: 'gradmesh_features', shape: [...inputShape] });
    const layers = [
      ...(scaling || !sameShape(own, inputShape) ? [reshape('shaped', own)] : []),
      model,
      ...after,
    ];
    whole = tf.model({
      inputs: input,
      outputs: through(scaling ? scaled(input, scaling) : input, layers),
    });
  }
  let saved: tf.io.ModelArtifacts | undefined;
  await whole.save(
    tf.io.withSaveHandler((artifacts) => {
      saved = artifacts;
      return Promise.resolve({ modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON(saved) });
    }),
  );
  whole.dispose();
  return saved;
}
