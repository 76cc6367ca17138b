import * as tf from '@tensorflow/tfjs';
import { hasSpread } from '../ops/normalisation.ts';

/** The fields of TF.js's layers that its types keep private. */
interface Internals {
  activation?: { getClassName(): string; apply(x: tf.Tensor): tf.Tensor } | null;
  axis?: number;
  /** Of a wrapper, such as `timeDistributed`. */
  layer?: tf.layers.Layer;
  call(inputs: tf.Tensor | tf.Tensor[], settings: object): tf.Tensor | tf.Tensor[];
}

const ACTIVATED = ['Dense', 'Activation', 'Conv1D', 'Conv2D'];
const OUTPUT_ACTIVATIONS = new Map<string | undefined, OutputActivation>([
  ['softmax', 'softmax'],
  ['sigmoid', 'sigmoid'],
  ['logSoftmax', 'log-softmax'],
]);

const internalsOf = (layer: tf.layers.Layer): Internals => layer;
const allLayers = (layer: tf.layers.Layer): tf.layers.Layer[] =>
  layer instanceof tf.LayersModel ? layer.layers.flatMap(allLayers) : [layer];

/** The layer that makes an output, if nothing else in the model depends on that layer. */
function lastLayerOf(model: tf.LayersModel, output: tf.SymbolicTensor): tf.layers.Layer | undefined {
  const layer = output.sourceLayer;
  const feeds = model.layers.some(({ inboundNodes }) =>
    inboundNodes.some(({ inboundLayers }) => inboundLayers.includes(layer)),
  );
  if (feeds) return undefined;
  return layer instanceof tf.LayersModel
    ? layer.outputs.length === 1
      ? lastLayerOf(layer, layer.outputs[0])
      : undefined
    : layer;
}

function outputActivationOf(layer?: tf.layers.Layer): OutputActivation | undefined {
  if (!layer) return undefined;
  const kind = layer.getClassName();
  const { activation, axis } = internalsOf(layer);
  if (kind === 'Softmax')
    return axis === -1 || (axis === 1 && (layer.outputShape as tf.Shape).length === 2)
      ? 'softmax'
      : undefined;
  return ACTIVATED.includes(kind) ? OUTPUT_ACTIVATIONS.get(activation?.getClassName()) : undefined;
}

/** For each output, the function that ends it. A Sequential's outputs are those of its last layer. */
export function outputActivationsOf(model: tf.LayersModel): (OutputActivation | undefined)[] {
  return model.outputs.map((output) => outputActivationOf(lastLayerOf(model, output)));
}

/**
 * Applies the model without its output activation, and leaves it as it was. As in Keras, a frozen
 * batch norm uses its stored statistics and does not update them. So does one that sees a single value.
 */
export function applyWithoutActivation(
  model: tf.LayersModel,
  inputs: tf.Tensor[],
  training: boolean,
): tf.Tensor[] {
  const undo: (() => unknown)[] = [];
  const replace = <Key extends keyof Internals>(
    layer: tf.layers.Layer,
    key: Key,
    value: Internals[Key],
  ): void => {
    const own = Object.getOwnPropertyDescriptor(layer, key);
    internalsOf(layer)[key] = value;
    undo.unshift(() => (own ? Object.defineProperty(layer, key, own) : Reflect.deleteProperty(layer, key)));
  };
  for (const layer of model.outputs.map((output) => lastLayerOf(model, output))) {
    if (!layer || !outputActivationOf(layer)) continue;
    if (layer.getClassName() === 'Softmax') replace(layer, 'call', (given) => [given].flat()[0].clone());
    else replace(layer, 'activation', { getClassName: () => 'linear', apply: (x) => x });
  }
  for (const outer of allLayers(model)) {
    const layer = internalsOf(outer).layer ?? outer;
    const { weights } = layer;
    const frozen =
      weights.length > 2
        ? weights.every((weight) => !(weight.read() as tf.Variable).trainable)
        : !layer.trainable;
    if (layer.getClassName() !== 'BatchNormalization') continue;
    const call = internalsOf(layer).call.bind(layer);
    replace(layer, 'call', (given, settings) => {
      const [x] = [given].flat();
      const learns = !frozen && hasSpread(x, x.shape.at(internalsOf(layer).axis ?? -1) ?? 1);
      return call(given, learns ? settings : { ...settings, training: false });
    });
  }
  try {
    return [model.apply(inputs, { training }) as tf.Tensor | tf.Tensor[]].flat();
  } finally {
    for (const step of undo) step();
  }
}

export function hasConstraint(weight: tf.LayerVariable): boolean {
  return Boolean(Reflect.get(weight, 'constraint'));
}

/** Taken when this file loads, before a program can add classes of its own. */
const STOCK_CLASSES = new Set(Object.keys(tf.serialization.SerializationMap.getMap().classNameMap));

/** Nothing if a layer is not one of TF.js's own, since stock TF.js could not load that. */
export function topologyOf(model: tf.LayersModel): Record<string, unknown> | undefined {
  const stock = (layer: tf.layers.Layer): boolean => STOCK_CLASSES.has(layer.getClassName());
  return allLayers(model).every(stock)
    ? (model.toJSON(undefined, false) as Record<string, unknown>)
    : undefined;
}

/** A final function that turns logits into probabilities. Losses are exact only from the logits. */
export type OutputActivation = 'softmax' | 'log-softmax' | 'sigmoid';
