import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { DataFrame, tf } from '../../node/index.ts';
import { fixture, writeScratch } from './cli.ts';
import { dice } from './dice.ts';

export const storedJson = (...path) => JSON.parse(readFileSync(fixture(...path), 'utf8'));
export const readScratch = (name, contents, options) =>
  DataFrame.read(writeScratch(name, contents), { onNotice: () => undefined, ...options });
export const columnOf = async (frame, name) => (await frame.select(name).collect()).map((row) => row[name]);
export const fourRows = (a, b) => DataFrame.fromRows([a, b, a, b], ['features', 'label']);
export const near = (values, digits = 4) => values.map((value) => expect.closeTo(value, digits));
export const weightsIn = (model) =>
  (model.layers ?? [model])
    .flatMap((layer) => layer.getWeights())
    .flatMap((weight) => [...weight.dataSync()]);

/** The same weights in every run, where TF.js's initialisers would draw their own. */
export function withSeededWeights(model, seed = 1) {
  const { floats } = dice(seed);
  for (const weight of model.trainableWeights) {
    const reach = weight.shape.length > 1 ? Math.sqrt(3 / (weight.read().size / weight.shape.at(-1))) : 0.1;
    weight.write(tf.tensor(floats(weight.shape, -reach, reach).data, weight.shape));
  }
  return model;
}

/** Dense layers, each given as its number of units or as its settings. */
export function dense(inputs, ...layers) {
  const settings = layers.map((layer) => (typeof layer === 'number' ? { units: layer } : layer));
  return withSeededWeights(
    tf.sequential({
      layers: settings.map((layer, index) =>
        tf.layers.dense({ ...layer, ...(index === 0 && { inputShape: [inputs] }) }),
      ),
    }),
  );
}

/** Points of the plane, with a class and a value that depend on them. */
export function points(rows, seed = 1) {
  const { next } = dice(seed);
  return DataFrame.fromRows(
    Array.from({ length: rows }, () => {
      const x = 2 * next() - 1;
      const y = 2 * next() - 1;
      return { features: [x, y], label: x + y > 0 ? 'above' : 'below', value: 3 * x - y };
    }),
  );
}

/** Fits, and also gives the events. */
export async function watchFit(estimator, frame, options) {
  const events = [];
  const model = await estimator.fit(frame, {
    ...options,
    onProgress: (event) => (events.push(event), options?.onProgress?.(event)),
  });
  return { model, events, all: (name) => events.filter(({ event }) => event === name) };
}
