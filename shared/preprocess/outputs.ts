import {
  Bool,
  Field,
  FixedSizeList,
  Float32,
  makeData,
  makeVector,
  Utf8,
  vectorFromArray,
  type Vector,
} from 'apache-arrow';
import type { NamedVector } from '../frame/table.ts';
import type { Metrics } from '../protocol/updates.ts';
import { outputsFor, type Label, type Target } from './recipe.ts';

/** An inference Program's row: the model's outputs, then the row's loss. */
export function resultWidth(target: Target): number {
  return outputsFor(target) + 1;
}

function outputsAt(results: Float32Array, row: number, target: Target): Float32Array {
  const width = resultWidth(target);
  return results.subarray(row * width, (row + 1) * width - 1);
}

function bestClass(logits: Float32Array): number {
  return logits.reduce((best, logit, index) => (logit > logits[best] ? index : best), 0);
}

/** The loss is in the units that training sees. The other measures are in the label's own. */
export function metricsOf(target: Target, results: Float32Array, targets: Float32Array): Metrics {
  const width = resultWidth(target);
  const meanOf = (value: (row: number) => number): number =>
    targets.reduce((sum, _, row) => sum + value(row), 0) / targets.length;
  const loss = meanOf((row) => results[(row + 1) * width - 1]);
  if (target.task === 'classify') {
    return {
      loss,
      accuracy: meanOf((row) => Number(bestClass(outputsAt(results, row, target)) === targets[row])),
    };
  }
  const error = (row: number): number => results[row * width] - targets[row];
  const [squares, centre] = [meanOf((row) => error(row) ** 2), meanOf((row) => targets[row])];
  const variance = meanOf((row) => (targets[row] - centre) ** 2);
  return {
    loss,
    rmse: Math.sqrt(squares) * target.scale,
    mae: meanOf((row) => Math.abs(error(row))) * target.scale,
    // As in scikit-learn, for labels that are all alike.
    r2: variance > 0 ? 1 - squares / variance : Number(squares === 0),
  };
}

function labelVector(labels: readonly Label[], classes: readonly Label[]): Vector {
  if (typeof classes[0] !== 'number')
    return vectorFromArray(labels, typeof classes[0] === 'string' ? new Utf8() : new Bool());
  const whole = classes.every((label) => label === (Number(label) | 0));
  return makeVector(whole ? Int32Array.from(labels, Number) : Float64Array.from(labels, Number));
}

/** `prediction` in the label's own values, and for a classifier the `probability` of each class. */
export function predictionColumns(target: Target, results: Float32Array): NamedVector[] {
  const rows = Array.from({ length: results.length / resultWidth(target) }, (_, row) =>
    outputsAt(results, row, target),
  );
  const named = (name: string, vector: Vector): NamedVector => [new Field(name, vector.type, true), vector];
  if (target.task === 'regress') {
    return [
      named(
        'prediction',
        makeVector(Float64Array.from(rows, ([value]) => value * target.scale + target.mean)),
      ),
    ];
  }
  const { classes } = target;
  const probabilities = new Float32Array(rows.length * classes.length);
  rows.forEach((logits, row) => {
    const peak = logits[bestClass(logits)];
    const powers = logits.map((logit) => Math.exp(logit - peak));
    const total = powers.reduce((sum, power) => sum + power, 0);
    probabilities.set(
      powers.map((power) => power / total),
      row * classes.length,
    );
  });
  const type = new FixedSizeList(classes.length, new Field('item', new Float32(), true));
  const child = makeData({ type: new Float32(), data: probabilities });
  return [
    named(
      'prediction',
      labelVector(
        rows.map((logits) => classes[bestClass(logits)]),
        classes,
      ),
    ),
    named('probability', makeVector(makeData({ type, length: rows.length, child }))),
  ];
}
