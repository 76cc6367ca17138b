import * as tf from '@tensorflow/tfjs';
import { readParameters, writeParameters } from '../../shared/compiler/tfjs/record.ts';
import { fromLayers } from '../../shared/model/network/model.ts';
import { dice } from './dice.ts';

/** A layers model with seeded weights, in place of its initialisers' unseeded ones. */
export function seeded(layers) {
  const model = fromLayers(layers);
  const { next } = dice(11);
  const values = readParameters(model.parameters);
  const weights = layers.trainableWeights.reduce((total, weight) => total + weight.read().size, 0);
  writeParameters(
    model.parameters,
    values.map((value, index) => (index < weights ? 0.6 * next() - 0.3 : value)),
  );
  return model;
}

export const stack = (...layers) => seeded(tf.sequential({ layers }));
export const recurrent = { recurrentInitializer: 'zeros' };
