import { Float32, Float64, Int64, makeData } from 'apache-arrow';
import { dataOf, inferType, vectorData } from '../frame/build.ts';
import { named, type NamedData } from '../frame/chunk.ts';
import type { Target } from './recipe.ts';

export interface OutputNames {
  readonly prediction: string;
  readonly probability: string;
}

export const OUTPUT_NAMES: OutputNames = { prediction: 'prediction', probability: 'probability' };

/** Writes the softmax of `scores`, and gives the class that is predicted. */
export function classify(scores: Float32Array, probabilities: Float32Array, threshold = 0.5): number {
  let best = 0;
  let total = 0;
  for (let index = 1; index < scores.length; index++) if (scores[index] > scores[best]) best = index;
  for (let index = 0; index < scores.length; index++) {
    const power = Math.exp(scores[index] - scores[best]);
    probabilities[index] = power;
    total += power;
  }
  for (let index = 0; index < scores.length; index++) probabilities[index] /= total;
  return scores.length === 2 && threshold !== 0.5 ? Number(probabilities[1] > threshold) : best;
}

export function outputNamesOf(target: Target, { prediction, probability }: OutputNames): string[] {
  if (target.task !== 'values') return target.task === 'classify' ? [prediction, probability] : [prediction];
  return target.outputs.map((_, index) => (index === 0 ? prediction : `${prediction}_${index + 1}`));
}

/**
 * `results` has a row of the model's outputs and then its loss. The prediction is in the label's own
 * values, and a classifier adds the probability of each class.
 */
export function predictionColumns(
  target: Target,
  results: Float32Array,
  rows: number,
  outputNames: OutputNames,
): NamedData[] {
  const width = results.length / rows;
  const names = outputNamesOf(target, outputNames);
  const floats = (data: Float32Array): ReturnType<typeof dataOf> => makeData({ type: new Float32(), data });
  if (target.task === 'regress') {
    const data = new Float64Array(rows).map((_, row) => results[row * width] * target.scale + target.mean);
    return [named(names[0], makeData({ type: new Float64(), data }))];
  }
  if (target.task === 'values' && target.means && target.scales) {
    const { means, scales, size } = target;
    const data = new Float64Array(rows * size).map(
      (_, at) => results[Math.floor(at / size) * width + (at % size)] * scales[at % size] + means[at % size],
    );
    return [named(names[0], vectorData(makeData({ type: new Float64(), data }), size))];
  }
  if (target.task === 'values') {
    let end = 0;
    return target.outputs.map((size, index) => {
      const start = end;
      end += size;
      const data = floats(
        new Float32Array(rows * size).map(
          (_, at) => results[Math.floor(at / size) * width + start + (at % size)],
        ),
      );
      return named(names[index], target.scalar && size === 1 ? data : vectorData(data, size));
    });
  }
  const { classes, threshold } = target;
  const count = classes.length;
  const probabilities = new Float32Array(rows * count);
  const chosen = Array.from({ length: rows }, (_, row) => {
    const scores = results.subarray(row * width, row * width + count);
    return classify(scores, probabilities.subarray(row * count, (row + 1) * count), threshold);
  });
  return [classColumn(names[0], target, chosen), named(names[1], vectorData(floats(probabilities), count))];
}

function classColumn(
  name: string,
  { classes, int64, spellings }: Extract<Target, { task: 'classify' }>,
  chosen: readonly number[],
): NamedData {
  const values = int64 ? classes.map(BigInt) : classes;
  const type = int64 ? new Int64() : inferType({ source: 'the classes', firstRow: 0 }, name, classes, true);
  const data = dataOf(
    chosen.map((place) => values[place]),
    type,
  );
  const written = spellings && {
    notation: {},
    textAt: (row: number): string => spellings[chosen[row]],
    verbatim: true,
  };
  return { ...named(name, data), written };
}
