import * as tf from '@tensorflow/tfjs';
import { expect, test } from 'vitest';
import { lowerProgram } from '../../../../shared/compiler/lower/program.ts';
import { WASM_RULES } from '../../../../shared/compiler/lower/rules.ts';
import { Heap } from '../../../../shared/compiler/runtime/heap.ts';
import { createWasmExecutor, scheduleForWasm } from '../../../../shared/compiler/wasm/executor.ts';
import { allocateBuffers } from '../../../../shared/compiler/wasm/replay.ts';
import { dice } from '../../../support/dice.ts';
import { expectClose, oracle, recordProgram, replay, withGradients } from '../../../support/oracle.ts';

/** Each move makes a square matrix from earlier ones, so that any of them can follow any other. */
const MOVES = [
  (a, b) => tf.add(a, b),
  (a, b) => tf.mul(tf.tanh(a), b),
  (a, b) => tf.sub(a, tf.sigmoid(b)),
  (a, b) => tf.tanh(tf.matMul(a, b)),
  (a, b) => tf.mul(tf.matMul(a, b, true, true), 0.2),
  (a) => tf.transpose(a),
  (a) => tf.reverse(a, 1),
  (a) => tf.softmax(a),
  (a, b) => tf.sub(a, tf.mean(b, 0)),
  (a, b) => tf.mul(a, tf.mean(tf.square(tf.tanh(b)), 1, true)),
  (a, b) => tf.slice(tf.concat([a, b], 1), [0, 1], a.shape),
  (a, b) => tf.addN(tf.split(tf.tanh(tf.concat([a, b], 0)), 2)),
  (a) =>
    tf.slice(
      tf.pad(a, [
        [1, 0],
        [0, 2],
      ]),
      [0, 2],
      a.shape,
    ),
  (a) => tf.reshape(tf.tanh(tf.reshape(tf.transpose(a), [-1])), a.shape),
  (a) =>
    tf.reshape(
      tf.avgPool(
        tf.expandDims(
          tf.pad(a, [
            [0, 1],
            [0, 1],
          ]),
          2,
        ),
        2,
        1,
        'valid',
      ),
      a.shape,
    ),
  (a) => tf.sin(a),
];

function randomGraph(seed) {
  const d = dice(seed);
  const size = d.int(2, 11);
  const moves = Array.from({ length: d.int(3, 14) }, (_, made) => [
    d.pick(...MOVES),
    d.int(Math.max(0, made - 1), made + 1),
    d.int(0, made + 1),
  ]);
  const run = (...values) => {
    for (const [move, a, b] of moves) values.push(move(values[a], values[b]));
    return tf.add(tf.add(values.at(-1), values.at(-2)), tf.mul(values[0], values[1]));
  };
  return { inputs: [d.floats([size, size]), d.floats([size, size])], run: withGradients(run) };
}

test.each([
  ['wasm', 300],
  ['webgpu', 12],
])(
  'on random graphs, the optimised Program on %s agrees with the unoptimised one',
  async (backend, graphs) => {
    for (let seed = 0; seed < graphs; seed++) {
      const { inputs, run } = randomGraph(seed);
      const { program } = recordProgram(run, inputs);
      const plain = await replay(program, inputs, 'unoptimised');
      expectClose(plain, oracle(run, inputs), 1e-3, `seed ${seed}, unoptimised`);
      expectClose(
        await replay(program, inputs, backend),
        plain,
        backend === 'wasm' ? 1e-4 : 2e-3,
        `seed ${seed}`,
      );
    }
  },
);

function kernelsOf(run, ...shapes) {
  const { program } = recordProgram(
    run,
    shapes.map((shape) => dice(1).floats(shape)),
  );
  const { prologue, body } = scheduleForWasm(lowerProgram(program, WASM_RULES));
  return [...prologue, ...body].filter((step) => step.label !== 'Pack');
}

test.each([
  ['an elementwise chain', 1, (x) => tf.exp(tf.mul(tf.add(tf.relu(x), 1), x)), [8, 8]],
  [
    'dead, identity and constant ops',
    1,
    (x) => [tf.log(x), tf.add(tf.clone(x), tf.exp(tf.range(0, 8)))][1],
    [8, 8],
  ],
  [
    'a transposed product with bias and activation',
    1,
    (x, w, b) => tf.relu(tf.add(tf.matMul(tf.transpose(x), w), b)),
    [8, 8],
    [8, 16],
    [16],
  ],
  [
    'a convolution with bias and activation',
    1,
    (x, w, b) => tf.relu(tf.add(tf.conv2d(x, w, 1, 'valid'), b)),
    [2, 6, 6, 3],
    [3, 3, 3, 8],
    [8],
  ],
  ['a variance', 2, (x) => tf.moments(x, 0).variance, [8, 8]],
])('%s takes %d kernels', (_, count, run, ...shapes) => {
  expect(kernelsOf(run, ...shapes)).toHaveLength(count);
});

test('what a product reads is never denormal', async () => {
  const inputs = [dice(1).floats([4, 4], 1e-20, 2e-20), dice(2).floats([4, 4], 1e30, 2e30)];
  const run = (tiny, huge) => tf.matMul(tf.square(tiny), huge);
  expect(Math.min(...oracle(run, inputs))).toBeGreaterThan(0);
  expect(Math.max(...(await replay(recordProgram(run, inputs).program, inputs, 'wasm')))).toBe(0);
});

test("the last layers' gradients are announced as final while the first's are still to come", async () => {
  const inputs = [
    [4, 6],
    [6, 5],
    [5, 3],
  ].map((shape) => dice(1).floats(shape));
  const run = (x, ...weights) =>
    tf.grads((a, b) => tf.sum(tf.square(tf.matMul(tf.tanh(tf.matMul(x, a)), b))))(weights);
  const { program, outputs } = recordProgram(run, inputs);
  const buffers = allocateBuffers(program, new Heap());
  const executor = await createWasmExecutor([program], buffers);
  const seen = new Map();
  const finalFrom = (offset) => seen.set(offset, buffers.heap.floats(buffers.outputs).slice());
  await executor.run([{ rows: 1, inputs: inputs.map(({ data }) => data) }], { finalFrom });
  expect([...seen.keys()]).toEqual([30, 0]);
  expectClose(seen.get(30), outputs.slice().fill(0, 0, 30));
  expectClose(seen.get(0), outputs);
});
