import { unzipSync } from 'fflate';
import * as gm from '../../node/index.ts';
import { readScratch, watchFit } from './library.ts';

/** A header and rows as CSV. No cell may need quotes. */
export const csvOf = (header, rows) => `${[header, ...rows.map((row) => row.join())].join('\n')}\n`;
export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
export const textOf = async (frame, format = 'csv') => new TextDecoder().decode(await frame.toBytes(format));
export const manifestOf = async (model) =>
  JSON.parse(new TextDecoder().decode(unzipSync(await model.toBytes())['model.json']));

/** Fits a line to a frame, or to the text of a file. Gives the model, its recipe and its notices. */
export async function fitLine(data, { name = 'train.csv', classify = false, steps = 150, ...options } = {}) {
  const frame = typeof data === 'string' ? await readScratch(name, data) : data;
  const settings = {
    learningRate: 0.1,
    schedule: new gm.Cosine(),
    endWhen: new gm.MaxIteration(steps),
    threads: 1,
    ...options,
  };
  const estimator = classify
    ? new gm.NNClassifier('linear', undefined, settings)
    : new gm.NNEstimator('linear', 'mse', settings);
  const { model, all } = await watchFit(estimator, frame);
  const { recipe } = await manifestOf(model);
  return {
    model,
    recipe,
    notices: all('notice')
      .map(({ message }) => message)
      .filter((text) => !text.startsWith('Worker')),
  };
}

export async function predictionsOf(model, frame, notices = []) {
  const rows = await model.transform(frame, { onNotice: (text) => notices.push(text) }).collect();
  return rows.map(({ prediction }) => prediction);
}
