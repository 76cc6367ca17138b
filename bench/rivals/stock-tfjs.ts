import * as tf from '@tensorflow/tfjs';
import { BATCH, type Implementation } from './implementation.ts';

const { layers } = tf;
const dense = (...units: number[]): tf.layers.Layer[] => [
  layers.flatten(),
  ...units.map((count) => layers.dense({ units: count, activation: 'relu' })),
];
const convolution = (filters: number, kernelSize: number, padding: 'same' | 'valid'): tf.layers.Layer[] => [
  layers.conv2d({ filters, kernelSize, padding }),
  layers.maxPooling2d({ poolSize: 2 }),
  layers.reLU(),
];

const BODIES: Record<string, () => tf.layers.Layer[]> = {
  mlp: () => dense(512, 256),
  lenet: () => [...convolution(6, 5, 'same'), ...convolution(16, 5, 'valid'), ...dense(120, 84)],
  cnn: () => [...convolution(32, 3, 'same'), ...convolution(64, 3, 'same'), ...dense(128)],
  lstm: () => [
    layers.reshape({ targetShape: [28, 28] }),
    layers.lstm({ units: 128, recurrentActivation: 'sigmoid', recurrentInitializer: 'glorotUniform' }),
  ],
};

/** A built-in model as a TF.js user would write it, on whichever backend is set. */
export function stockTfjs(name: string, pixels: Float32Array, labels: Int32Array): Implementation {
  const input = layers.inputLayer({ inputShape: [28, 28, 1] });
  const model = tf.sequential({ layers: [input, ...BODIES[name](), layers.dense({ units: 10 })] });
  const optimizer = tf.train.adam();
  const forward = (): tf.Tensor => model.apply(tf.tensor(pixels, [BATCH, 28, 28, 1])) as tf.Tensor;
  const loss = (): tf.Scalar =>
    tf.losses.softmaxCrossEntropy(tf.oneHot(tf.tensor1d(labels, 'int32'), 10), forward());
  const finish = async (result: tf.Tensor | null): Promise<void> => {
    await result?.data();
    result?.dispose();
  };
  return { train: () => finish(optimizer.minimize(loss, true)), infer: () => finish(tf.tidy(forward)) };
}
