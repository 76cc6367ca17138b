/** The metrics that a layers model was compiled with. */
import * as tf from '@tensorflow/tfjs';
import { concatBytes } from '../../base/bytes.ts';
import { bytesOf, floatsOf, sizeOf, type Shape } from '../../base/tensor.ts';
import type { MetricName, Scorer } from '../../data/preprocess/metrics.ts';
import { withEagerBackend } from './eager-backend.ts';

type MetricFunction = (labels: tf.Tensor, outputs: tf.Tensor) => tf.Tensor;

export interface CompiledMetrics {
  /** Those that gradmesh has too. */
  readonly known: readonly MetricName[];
  /** The others, which TF.js computes. */
  readonly functions: ReadonlyMap<string, MetricFunction>;
  /** Those of the outputs after the first, which are not measured. */
  readonly others: readonly string[];
}

const ALIASES = {
  accuracy: ['acc', 'binaryAccuracy', 'categoricalAccuracy', 'sparseCategoricalAccuracy'],
  mae: ['mae', 'MAE', 'meanAbsoluteError'],
  mse: ['mse', 'MSE', 'meanSquaredError'],
  mape: ['mape', 'MAPE', 'meanAbsolutePercentageError'],
};

/** `model` is the one that holds what `compile` was given. */
export function metricsOf(model: tf.LayersModel): CompiledMetrics {
  const { outputNames, metricsNames, metricsTensors } = model;
  const given: unknown = model.metrics;
  const asked = typeof given === 'object' && given ? Object.values(given).flat() : [given];
  const stock: unknown[] = Object.values(tf.metrics);
  const known = new Set<MetricName>();
  const functions = new Map<string, MetricFunction>();
  const others: string[] = [];
  metricsTensors.forEach(([compute, output], index) => {
    const fullName = metricsNames[index + 1];
    // With several outputs, TF.js lists each one's loss as a metric, and puts the output's name first.
    if (outputNames.length > 1 && index < outputNames.length) return;
    if (output > 0) {
      others.push(fullName);
      return;
    }
    const name = outputNames.length > 1 ? fullName.slice(outputNames[0].length + 1) : fullName;
    const isUsers = asked.includes(compute) && !stock.includes(compute);
    const ours = Object.entries(ALIASES).find(([, aliases]) => aliases.includes(name))?.[0];
    if (ours && !isUsers) known.add(ours as MetricName);
    else
      functions.set(
        ['', 'loss'].includes(name) || functions.has(name) ? `metric_${index + 1}` : name,
        compute,
      );
  });
  return { known: [...known], functions, others };
}

/** Adds the functions' means. Each sees all rows at once, so its value does not depend on how they were assigned. */
export function withMetricFunctions(
  scorer: Scorer,
  functions: CompiledMetrics['functions'],
  shapes: { readonly output: Shape; readonly label: Shape },
): Scorer {
  const size = sizeOf(shapes.output);
  const outputs: Uint8Array[] = [];
  const labels: Uint8Array[] = [];
  const whole = (parts: Uint8Array[], shape: Shape): tf.Tensor =>
    tf.reshape(tf.tensor1d(floatsOf(concatBytes(parts))), [-1, ...(shape.length > 0 ? shape : [1])]);
  return {
    add(results, given, rows) {
      scorer.add(results, given, rows);
      const width = results.length / rows;
      const first = new Float32Array(rows * size);
      for (let row = 0; row < rows; row++)
        first.set(results.subarray(row * width, row * width + size), row * size);
      outputs.push(bytesOf(first));
      labels.push(bytesOf(Float32Array.from(given)));
    },
    finish(note) {
      const metrics = { ...scorer.finish(note) };
      withEagerBackend(() =>
        tf.tidy(() => {
          const output = whole(outputs, shapes.output);
          const label = whole(labels, sizeOf(shapes.label) === size ? shapes.output : shapes.label);
          for (const [name, compute] of functions)
            metrics[name] = tf.mean(compute(label, output)).dataSync()[0];
        }),
      );
      return metrics;
    },
  };
}
