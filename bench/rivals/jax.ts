import {
  blockUntilReady,
  defaultDevice,
  grad,
  init,
  jit,
  lax,
  nn,
  numpy as np,
  tree,
  type Array as Tensor,
} from '@jax-js/jax';
import { sizeOf } from '../../shared/base/tensor.ts';
import { BATCH, type Implementation } from './implementation.ts';

/** jax-js moves its arguments: a value that is used again is passed as `.ref`. */
type Forward = (weights: Tensor[], images: Tensor) => Tensor;

function dense([kernel, bias, ...rest]: Tensor[], x: Tensor): Tensor {
  const y = np.matmul(x.reshape([BATCH, -1]), kernel).add(bias);
  return rest.length > 0 ? dense(rest, nn.relu(y)) : y;
}

function convolutional(...paddings: ('SAME' | 'VALID')[]): Forward {
  return (weights, images) => {
    const block = (x: Tensor, padding: 'SAME' | 'VALID', layer: number): Tensor => {
      const convolved = lax.conv(x, weights[2 * layer], [1, 1], padding);
      return nn.relu(lax.reduceWindow(convolved, np.max, [2, 2], [2, 2]).add(weights[2 * layer + 1]));
    };
    return dense(weights.slice(4), paddings.reduce(block, images));
  };
}

const recurrent: Forward = ([kernel, loop, bias, ...output], images) => {
  let hidden = np.zeros([BATCH, 128]);
  let cell = np.zeros([BATCH, 128]);
  for (const row of np.split(images.reshape([BATCH, 784]), 28, 1)) {
    const gates = np.matmul(row, kernel.ref).add(np.matmul(hidden, loop.ref)).add(bias.ref);
    const [input, forget, candidate, out] = np.split(gates, 4, 1);
    cell = nn
      .sigmoid(forget)
      .mul(cell)
      .add(nn.sigmoid(input).mul(np.tanh(candidate)));
    hidden = nn.sigmoid(out).mul(np.tanh(cell.ref));
  }
  tree.dispose([kernel, loop, bias, cell]);
  return dense(output, hidden);
};

const layersOf = (...sizes: number[]): number[][] =>
  sizes.slice(1).flatMap((units, at) => [[sizes[at], units], [units]]);
const MODELS: Record<string, [shapes: number[][], Forward]> = {
  mlp: [layersOf(784, 512, 256, 10), dense],
  lenet: [
    [[6, 1, 5, 5], [6, 1, 1], [16, 6, 5, 5], [16, 1, 1], ...layersOf(400, 120, 84, 10)],
    convolutional('SAME', 'VALID'),
  ],
  cnn: [
    [[32, 1, 3, 3], [32, 1, 1], [64, 32, 3, 3], [64, 1, 1], ...layersOf(3136, 128, 10)],
    convolutional('SAME', 'SAME'),
  ],
  lstm: [[[28, 512], [128, 512], [512], ...layersOf(128, 10)], recurrent],
};

/** A built-in model on jax-js's wasm backend, with its gradient and Adam compiled as one function. */
export async function jaxJs(
  name: string,
  pixels: Float32Array<ArrayBuffer>,
  labels: Int32Array<ArrayBuffer>,
): Promise<Implementation> {
  await init('wasm');
  defaultDevice('wasm');
  const [shapes, forward] = MODELS[name];
  const random = (shape: number[]): Tensor =>
    np.array(
      new Float32Array(sizeOf(shape)).map(() => (Math.random() - 0.5) / 10),
      { shape },
    );
  const zeros = (shape: number[]): Tensor => np.array(new Float32Array(sizeOf(shape)), { shape });
  let state = [shapes.map(random), shapes.map(zeros), shapes.map(zeros)];
  const images = (): Tensor => np.array(pixels, { shape: [BATCH, 1, 28, 28] });

  const loss = (weights: Tensor[], x: Tensor, y: Tensor): Tensor =>
    nn
      .logSoftmax(forward(weights, x))
      .mul(nn.oneHot(y, 10))
      .sum()
      .mul(-1 / BATCH);
  const step = jit(([weights, means, squares]: Tensor[][], x: Tensor, y: Tensor): Tensor[][] => {
    const gradients = grad(loss)(tree.ref(weights), x, y);
    const mean = gradients.map((gradient, at) => means[at].mul(0.9).add(gradient.ref.mul(0.1)));
    const square = gradients.map((gradient, at) =>
      squares[at].mul(0.999).add(np.square(gradient).mul(0.001)),
    );
    return [
      weights.map((weight, at) => weight.sub(mean[at].ref.mul(0.001).div(np.sqrt(square[at].ref).add(1e-8)))),
      mean,
      square,
    ];
  });
  const predict = jit(forward);
  return {
    async train() {
      state = await blockUntilReady(step(state, images(), np.array(labels)));
    },
    async infer() {
      await predict(tree.ref(state[0]), images()).data();
    },
  };
}
