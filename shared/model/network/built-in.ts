import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import { deriveKey, Stream, uniformSource } from '../../base/random.ts';
import { formatShape, sizeOf, type Shape } from '../../base/tensor.ts';
import { withEagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import type { OutputActivation } from '../../compiler/tfjs/layers.ts';
import type { Parameter } from '../../compiler/tfjs/record.ts';
import type { BuiltInName } from './catalogue.ts';
import type { Model } from './model.ts';

export interface BuiltInSettings {
  /** One row: [features], or [height, width, channels] for an image. */
  readonly inputShape: Shape;
  /** The inputs are bytes of an image, to be scaled to 0..1. */
  readonly pixels: boolean;
  readonly outputs: number;
  readonly hidden: readonly number[];
  readonly seed: number;
  /** For a loss that does not take logits. */
  readonly outputActivation?: OutputActivation;
}

type Layer = (x: tf.Tensor) => tf.Tensor;

/** Stacks layers, tracking the shape of one row. Weights depend on the seed alone. */
class Stack {
  readonly parameters: Parameter[] = [];
  readonly layers: Layer[] = [];
  /** The same layers, as TF.js saves its own. */
  readonly described: object[] = [];

  constructor(
    public shape: Shape,
    private readonly seed: number,
  ) {}

  dense(name: string, units: number): this {
    const inputs = sizeOf(this.shape);
    const kernel = this.glorot(`${name}/kernel`, [inputs, units]);
    const bias = this.zeros(`${name}/bias`, units);
    if (this.shape.length > 1) this.describe('Flatten', { name: `${name}_flat` });
    this.describe('Dense', { name, units });
    return this.push([units], (x) => tf.add(tf.matMul(tf.reshape(x, [-1, inputs]), kernel), bias));
  }

  relu(): this {
    this.describe('Activation', { name: `relu${this.described.length}`, activation: 'relu' });
    return this.push(this.shape, tf.relu);
  }

  /** Convolution, ReLU and a 2x2 max pool. The pool goes first: the same result from a quarter of the ReLUs. */
  convolution(name: string, filters: number, size: number, padding: 'same' | 'valid'): this {
    const [height, width, channels] = this.shape;
    const kernel = this.glorot(`${name}/kernel`, [size, size, channels, filters]) as tf.Tensor4D;
    const bias = this.zeros(`${name}/bias`, filters);
    const pooled = [height, width].map((length) =>
      Math.floor((padding === 'same' ? length : length - size + 1) / 2),
    );
    this.describe('Conv2D', { name, filters, kernelSize: [size, size], padding });
    this.describe('MaxPooling2D', { name: `${name}_pool`, poolSize: [2, 2] });
    return this.push([...pooled, filters], (x) =>
      tf.add(tf.maxPool(tf.conv2d(x as tf.Tensor4D, kernel, 1, padding), 2, 2, 'valid'), bias),
    ).relu();
  }

  /** Keras's layout: gates in the order input, forget, cell, output, and a forget bias of 1. */
  lstm(name: string, units: number): this {
    const steps = this.shape[0];
    const inputs = sizeOf(this.shape.slice(1));
    const kernel = this.glorot(`${name}/kernel`, [inputs, 4 * units]);
    const recurrent = this.glorot(`${name}/recurrent_kernel`, [units, 4 * units]);
    const bias = this.add(`${name}/bias`, [4 * units], new Float32Array(4 * units).fill(1, units, 2 * units));
    this.describe('Reshape', { name: `${name}_rows`, targetShape: [steps, inputs] });
    this.describe('LSTM', { name, units, recurrentActivation: 'sigmoid', recurrentInitializer: 'zeros' });
    return this.push([units], (x) => {
      let state: { hidden: tf.Tensor; cell: tf.Tensor } | undefined;
      for (const row of tf.unstack(tf.reshape(x, [-1, steps, inputs]), 1)) {
        const driven = tf.add(tf.matMul(row, kernel), bias);
        const gates = state ? tf.add(driven, tf.matMul(state.hidden, recurrent)) : driven;
        const [input, forget, candidate, output] = tf.split(gates, 4, 1);
        const written = tf.mul(tf.sigmoid(input), tf.tanh(candidate));
        const cell = state ? tf.add(tf.mul(tf.sigmoid(forget), state.cell), written) : written;
        state = { cell, hidden: tf.mul(tf.sigmoid(output), tf.tanh(cell)) };
      }
      return state?.hidden ?? x;
    });
  }

  describe(className: string, config: object): void {
    const first = this.described.length === 0 && { batchInputShape: [null, ...this.shape] };
    this.described.push({ className, config: { ...config, ...first } });
  }

  private push(shape: Shape, layer: Layer): this {
    this.shape = shape;
    this.layers.push(layer);
    return this;
  }

  private glorot(name: string, shape: number[]): tf.Tensor {
    const [inputs, outputs] = shape.slice(-2);
    const limit = Math.sqrt(6 / (sizeOf(shape.slice(0, -2)) * (inputs + outputs)));
    const next = uniformSource(deriveKey(this.seed, Stream.weights, this.parameters.length));
    return this.add(
      name,
      shape,
      new Float32Array(sizeOf(shape)).map(() => (2 * next() - 1) * limit),
    );
  }

  private zeros(name: string, length: number): tf.Tensor {
    return this.add(name, [length], new Float32Array(length));
  }

  private add(name: string, shape: number[], values: Float32Array): tf.Tensor {
    const variable = tf.tidy(() => tf.variable(tf.tensor(values, shape)));
    this.parameters.push({ name, variable });
    return variable;
  }
}

function requireImage(name: string, shape: Shape, least: number): void {
  if (shape.length === 3 && shape[0] >= least && shape[1] >= least) return;
  throw new InputError(
    `The model ${name} needs one column of images of at least ${formatShape([least, least])} pixels, ` +
      `but a row of this data has the shape ${formatShape(shape)}; use the model mlp.`,
  );
}

const ARCHITECTURES: Record<BuiltInName, (stack: Stack, hidden: readonly number[]) => void> = {
  linear: () => undefined,
  mlp: (stack, hidden) => {
    hidden.forEach((units, index) => stack.dense(`dense${index + 1}`, units).relu());
  },
  lenet: (stack) => {
    requireImage('lenet', stack.shape, 12);
    stack.convolution('conv1', 6, 5, 'same').convolution('conv2', 16, 5, 'valid');
    stack.dense('dense1', 120).relu().dense('dense2', 84).relu();
  },
  cnn: (stack) => {
    requireImage('cnn', stack.shape, 4);
    stack.convolution('conv1', 32, 3, 'same').convolution('conv2', 64, 3, 'same').dense('dense1', 128).relu();
  },
  lstm: (stack) => stack.lstm('lstm', 128),
};

export function buildModel(name: BuiltInName, settings: BuiltInSettings): Model {
  const stack = new Stack(settings.inputShape, settings.seed);
  if (settings.pixels) {
    stack.describe('Rescaling', { name: 'pixels', scale: 1 / 255 });
    stack.layers.push((x) => tf.mul(x, 1 / 255));
  }
  withEagerBackend(() => {
    ARCHITECTURES[name](stack, settings.hidden);
    stack.dense('output', settings.outputs);
  });
  return {
    parameters: stack.parameters,
    inputShapes: [settings.inputShape],
    forward: ([input]) => [stack.layers.reduce((x, layer) => layer(x), input)],
    outputActivations: [settings.outputActivation],
    topology: { className: 'Sequential', config: { name, layers: stack.described } },
    penalties: () => [],
  };
}
