import * as tf from '@tensorflow/tfjs';

interface ActivatedLayer {
  activation?: { getClassName(): string } | null;
}

const SQUASHING = ['softmax', 'sigmoid'];

/**
 * The model without a final softmax or sigmoid. Cross-entropy is exact only from logits, and
 * prediction turns them into probabilities itself.
 */
export function withLogits(model: tf.LayersModel): tf.LayersModel {
  const last = model.outputs[0].sourceLayer;
  const activated = last as ActivatedLayer;
  if (last.getClassName() === 'Softmax') {
    return tf.model({ inputs: model.inputs, outputs: [last.input, ...model.outputs.slice(1)].flat() });
  }
  if (SQUASHING.includes(activated.activation?.getClassName() ?? '')) {
    activated.activation = (tf.layers.activation({ activation: 'linear' }) as ActivatedLayer).activation;
  }
  return model;
}

export function hasConstraint(weight: tf.LayerVariable): boolean {
  return Boolean(Reflect.get(weight, 'constraint'));
}
