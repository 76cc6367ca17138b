import { concatBytes } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import { floatsOf, type Elements } from '../../base/tensor.ts';
import { classify } from './outputs.ts';
import { UNKNOWN_CLASS, type Target } from './recipe.ts';

/** `top5` is the share of rows whose class is among the five likeliest, and so on. */
export type MetricName =
  'loss' | 'accuracy' | `top${number}` | 'auc' | 'mae' | 'mape' | 'mse' | 'rmse' | 'r2';

const ERRORS = ['mae', 'mape', 'mse', 'rmse'];
const OF_VALUES = [...ERRORS, 'r2'];
/** `mape` is in percent, and divides by at least this, as in Keras. */
const LEAST_LABEL = 1e-7;

/** Takes an inference Program's results with their labels, a batch at a time. */
export interface Scorer {
  add(results: Float32Array, labels: Elements, rows: number): void;
  /** `note` hears why a metric is undefined. */
  finish(note?: (text: string) => void): Metrics;
}

export const isBetterWhenHigher = (name: string): boolean => !['loss', ...ERRORS].includes(name);

/** The size of the output that is measured, and of the labels of a row. */
function sizesOf(target: Target): [outputs: number, labels: number] {
  if (target.task === 'values') return [target.outputs.at(0) ?? 0, target.size];
  return [target.task === 'classify' ? target.classes.length : 1, 1];
}

export function defaultMetrics(target: Target): MetricName[] {
  const [outputs, labels] = sizesOf(target);
  if (target.task === 'classify' || (target.task === 'values' && target.indicesBelow && labels === 1))
    return ['loss', 'accuracy'];
  return outputs === labels ? ['loss', 'rmse', 'mae', 'r2'] : ['loss'];
}

export function requireMetrics(names: readonly string[], target: Target): void {
  const [outputs, labels] = sizesOf(target);
  const classes = target.task !== 'regress' && outputs > 0 && (labels === 1 || labels === outputs);
  for (const name of names) {
    if (!/^(loss|accuracy|top[1-9]\d*|auc|mae|mape|mse|rmse|r2)$/.test(name))
      throw new InputError(
        `${quote(name)} is not a metric; give loss, accuracy, top5 or another top-k, auc, mae, mape, mse, rmse or r2.`,
      );
    const fits = OF_VALUES.includes(name)
      ? target.task !== 'classify' && outputs === labels
      : classes && (name !== 'auc' || outputs <= 2);
    if (name !== 'loss' && !fits)
      throw new InputError(
        `The metric ${name} does not fit a model with ${outputs} outputs and these labels; use ${defaultMetrics(target).join(', ')}.`,
      );
  }
}

/** The chance that a positive row scores above a negative one. Ties count half. */
function areaUnderCurve([negatives, positives]: readonly Float32Array[]): number {
  let below = 0;
  let notAbove = 0;
  let wins = 0;
  for (const score of positives) {
    while (below < negatives.length && negatives[below] < score) below++;
    while (notAbove < negatives.length && negatives[notAbove] <= score) notAbove++;
    wins += (below + notAbove) / 2;
  }
  return wins / (negatives.length * positives.length);
}

function whyNoArea(target: Target, scores: readonly Float32Array[]): string {
  const side = scores.findIndex(({ length }) => length > 0);
  const label = target.task === 'classify' ? target.classes.at(side) : side;
  const present = side < 0 ? 'neither' : `only the class ${quote(String(label))}`;
  return `AUC is undefined, since it needs both classes and the rows have ${present}.`;
}

const sumOf = (values: Float64Array): number => values.reduce((a, b) => a + b, 0);

/** R², with scikit-learn's values for labels that are all alike. */
const determination = (squares: number, variance: number): number =>
  variance > 0 ? 1 - squares / variance : Number(squares === 0);

function scalesOf(target: Target, outputs: number): readonly number[] {
  if (target.task === 'regress') return [target.scale];
  return (target.task === 'values' ? target.scales : undefined) ?? new Array<number>(outputs).fill(1);
}

function offsetsOf(target: Target, outputs: number): readonly number[] {
  if (target.task === 'regress') return [target.mean];
  return (target.task === 'values' ? target.means : undefined) ?? new Array<number>(outputs).fill(0);
}

/** The loss is in the units that training sees. The other measures are in the label's own. */
export function scorerFor(target: Target, names: readonly MetricName[] = defaultMetrics(target)): Scorer {
  const [outputs, labelSize] = sizesOf(target);
  const ranks = new Float64Array(Math.max(outputs, 2));
  const ranked: [Uint8Array[], Uint8Array[]] = [[], []];
  const probabilities = new Float32Array(outputs);
  const [means, spreads] = [0, 1].map(() => new Float64Array(outputs));
  const absolutes = new Float64Array(outputs);
  const squares = new Float64Array(outputs);
  const scales = scalesOf(target, outputs);
  const offsets = offsetsOf(target, outputs);
  const ignored = target.task === 'values' ? target.ignoreIndex : undefined;
  const sums = { rows: 0, unknown: 0, loss: 0, correct: 0, relative: 0 };
  const wantsErrors = names.some((name) => OF_VALUES.includes(name));
  const wantsClasses = names.some((name) => /^(accuracy|top|auc)/.test(name));

  const addErrors = (values: Float32Array, labels: Elements): void => {
    values.forEach((value, at) => {
      const error = value - labels[at];
      const shift = labels[at] - means[at];
      absolutes[at] += Math.abs(error);
      squares[at] += error * error;
      const label = Math.abs(labels[at] * scales[at] + offsets[at]);
      sums.relative += Math.abs(error * scales[at]) / Math.max(label, LEAST_LABEL);
      means[at] += shift / sums.rows;
      spreads[at] += shift * (labels[at] - means[at]);
    });
  };
  /** Gives the row's class, and its score for the second of two. */
  const addClass = (scores: Float32Array, labels: Elements): [number, number] => {
    const label = labelSize === 1 ? Math.round(labels[0]) : labels.indexOf(Math.max(...labels));
    const chosen =
      outputs === 1
        ? Number(scores[0] > 0.5)
        : classify(scores, probabilities, target.task === 'classify' ? target.threshold : undefined);
    sums.correct += Number(chosen === label);
    ranks[
      outputs === 1
        ? Number(chosen !== label)
        : scores.filter((score, at) => score > scores[label] || (score === scores[label] && at < label))
            .length
    ]++;
    return [label, outputs === 1 ? scores[0] : scores[1] - scores[0]];
  };
  return {
    add(results, labels, rows) {
      const width = results.length / rows;
      const byClass = [[], []] as number[][];
      for (let row = 0; row < rows; row++) {
        const own = labels.subarray(row * labelSize, (row + 1) * labelSize);
        if (ignored !== undefined && own.every((label) => label === ignored)) continue;
        sums.rows++;
        if (target.task === 'classify' && labels[row] === UNKNOWN_CLASS) {
          sums.unknown++;
          continue;
        }
        sums.loss += results[(row + 1) * width - 1];
        const values = results.subarray(row * width, row * width + outputs);
        if (wantsErrors) addErrors(values, own);
        const [label, score] = wantsClasses ? addClass(values, own) : [0, 0];
        if (names.includes('auc')) byClass[Number(label > 0)].push(score);
      }
      if (names.includes('auc'))
        byClass.forEach((scores, side) => ranked[side].push(new Uint8Array(new Float32Array(scores).buffer)));
    },
    finish(note) {
      const elements = sums.rows * outputs;
      const meanSquare = sumOf(squares.map((sum, at) => sum * scales[at] ** 2)) / elements;
      const scores = ranked.map((parts) => floatsOf(concatBytes(parts)).sort());
      const measure = (name: MetricName): number => {
        if (name === 'loss') return sums.loss / (sums.rows - sums.unknown);
        if (name === 'accuracy') return sums.correct / sums.rows;
        if (name === 'mae') return sumOf(absolutes.map((sum, at) => sum * scales[at])) / elements;
        if (name === 'mape') return (100 * sums.relative) / elements;
        if (name === 'mse') return meanSquare;
        if (name === 'rmse') return Math.sqrt(meanSquare);
        if (name === 'auc') return areaUnderCurve(scores);
        if (name !== 'r2') return sumOf(ranks.subarray(0, Number(name.slice(3)))) / sums.rows;
        // Labels that have their own scales count the same.
        return target.task === 'values' && target.scales
          ? sumOf(squares.map((sum, at) => determination(sum, spreads[at]))) / outputs
          : determination(sumOf(squares), sumOf(spreads));
      };
      const metrics = Object.fromEntries(names.map((name) => [name, measure(name)]));
      if (sums.unknown === sums.rows)
        note?.('The loss is undefined, since no row has a class that the model has.');
      else if (!Number.isFinite(sums.loss))
        note?.(
          'The loss is undefined, since the loss of a row is infinite or NaN; look for a huge value in the rows.',
        );
      if (names.includes('auc') && scores.some(({ length }) => length === 0))
        note?.(whyNoArea(target, scores));
      if (names.includes('r2') && sumOf(spreads) === 0)
        note?.(
          `r2 is undefined, since ${sums.rows === 1 ? 'there is only one row' : 'all rows have the same label'}. It is given as ${metrics.r2}.`,
        );
      return metrics;
    },
  };
}

/** Scores by the name of their metric. */
export type Metrics = Record<string, number>;
