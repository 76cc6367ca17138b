import * as tf from '@tensorflow/tfjs';
import { describe, expect, test } from 'vitest';
import { decodeProgram, encodeProgram } from '../../../../shared/compiler/program/codec.ts';
import { readParameters, writeParameters } from '../../../../shared/compiler/tfjs/record.ts';
import { trace } from '../../../../shared/compiler/trace/trace.ts';
import { trainingStep } from '../../../../shared/compiler/trace/training.ts';
import { buildModel } from '../../../../shared/model/network/built-in.ts';
import { BUILT_IN_MODELS } from '../../../../shared/model/network/catalogue.ts';
import { dice } from '../../../support/dice.ts';
import { recurrent, seeded, stack } from '../../../support/models.ts';
import { expectClose, flatten, replay, tensorsOf } from '../../../support/oracle.ts';

const { layers } = tf;
const floatsFor = (model) => (rows, attempt) =>
  model.inputShapes.map((shape) => dice(attempt).floats([rows, ...shape]));
const squares = (model) => (inputs) =>
  tf.addN(model.forward(inputs, true).map((output) => tf.mean(tf.square(output))));

function threeInputs() {
  const [words, numbers, series] = [[4], [3], [5, 2]].map((shape) => tf.input({ shape }));
  const joined = layers
    .concatenate()
    .apply([
      layers.flatten().apply(layers.embedding({ inputDim: 9, outputDim: 3 }).apply(words)),
      layers.dense({ units: 4, activation: 'tanh' }).apply(numbers),
      layers.lstm({ units: 5, ...recurrent }).apply(series),
    ]);
  const outputs = [1, 3].map((units) => layers.dense({ units }).apply(joined));
  const model = seeded(tf.model({ inputs: [words, numbers, series], outputs }));
  return {
    model,
    sample: (rows, attempt) => [
      dice(attempt).ints([rows, 4], 0, 8, 'float32'),
      ...floatsFor(model)(rows, attempt).slice(1),
      dice(attempt + 50).floats([rows, 1]),
    ],
    objective: ([a, b, c, target]) => {
      const [first, second] = model.forward([a, b, c], true);
      return tf.add(tf.losses.huberLoss(target, first), tf.mul(0.3, tf.mean(tf.abs(second))));
    },
  };
}

const plain = (model) => ({ model, sample: floatsFor(model), objective: squares(model) });
const MODELS = {
  'conv with batch norm': () =>
    plain(
      stack(
        layers.conv2d({ inputShape: [7, 6, 2], filters: 5, kernelSize: 3, padding: 'same' }),
        layers.batchNormalization({ momentum: 0.8 }),
        layers.reLU(),
        layers.maxPooling2d({ poolSize: 2 }),
        layers.depthwiseConv2d({ kernelSize: 2, activation: 'relu6' }),
        layers.globalAveragePooling2d({}),
        layers.dense({ units: 2 }),
      ),
    ),
  'GRU with layer norm': () =>
    plain(
      stack(
        layers.gru({ inputShape: [4, 3], units: 6, returnSequences: true, ...recurrent }),
        layers.layerNormalization(),
        layers.bidirectional({ layer: layers.simpleRNN({ units: 3, ...recurrent }) }),
      ),
    ),
  'three inputs, two outputs and a closure as loss': threeInputs,
  ...Object.fromEntries(
    BUILT_IN_MODELS.map((name) => [
      name,
      () =>
        plain(
          buildModel(name, { inputShape: [12, 12, 1], pixels: false, outputs: 3, hidden: [9, 5], seed: 1 }),
        ),
    ]),
  ),
};

/** Gradients, state changes and loss from stock TF.js alone, laid out as a Program gives them. */
function eagerStep({ model, objective }, inputs) {
  const rows = inputs[0].shape[0];
  const variables = model.parameters.map(({ variable }) => variable);
  return tf.tidy(() => {
    const before = variables.map((variable) => tf.tensor(variable.dataSync().slice(), variable.shape));
    const { value, grads } = tf.variableGrads(
      () => objective(tensorsOf(inputs)),
      variables.filter((v) => v.trainable),
    );
    const changes = variables.map(
      (variable, index) => grads[variable.name] ?? tf.sub(variable, before[index]),
    );
    return flatten([...changes, value, tf.scalar(1)]).map((element) => element * rows);
  });
}

describe.each(Object.keys(MODELS))('%s', (name) => {
  test.each(['wasm', 'webgpu'])(
    'replays on %s as TF.js cpu runs it, on new inputs and weights',
    async (backend) => {
      const job = MODELS[name]();
      const original = readParameters(job.model.parameters);
      const { program: traced } = await trace(
        trainingStep(job.model.parameters, job.objective),
        3,
        job.sample,
      );
      expect(readParameters(job.model.parameters)).toEqual(original);

      const parameters = original.map((value) => value * 0.9 + 0.01);
      const inputs = job.sample(3, 9);
      writeParameters(job.model.parameters, parameters);
      const actual = await replay(decodeProgram(encodeProgram(traced)), inputs, backend, { parameters });
      expectClose(actual, eagerStep(job, inputs), backend === 'wasm' ? 1e-4 : 1e-3);
    },
  );
});

describe('randomness', () => {
  const ones = (rows) => [
    { shape: [rows, 500], dtype: 'float32', data: new Float32Array(rows * 500).fill(1) },
  ];
  async function draw(run, rows, random, backend = 'wasm') {
    const { program } = await trace({ parameters: [], run: ([x]) => [['out', run(x)]] }, rows, ones);
    return replay(program, ones(rows), backend, { random });
  }
  const mean = (values) => values.reduce((a, b) => a + b) / values.length;
  const dropout = (x) => layers.dropout({ rate: 0.25, seed: 3 }).apply(x, { training: true });

  test('a dropout mask follows the step and the row, whatever the micro-batch, on wasm and webgpu', async () => {
    const whole = await draw(dropout, 8, { key: 5, position: 0 });
    expect(mean(whole.map((value) => Number(value === 0)))).toBeCloseTo(0.25, 1);
    expect(Math.max(...whole)).toBeCloseTo(1 / 0.75);
    expect(await draw(dropout, 3, { key: 5, position: 5 })).toEqual(whole.slice(5 * 500));
    expectClose(await draw(dropout, 8, { key: 5, position: 0 }, 'webgpu'), whole);
    expect(await draw(dropout, 8, { key: 6, position: 0 })).not.toEqual(whole);
  });

  test('two dropouts draw different masks', async () => {
    const difference = await draw((x) => tf.sub(dropout(x), dropout(x)), 4, { key: 1, position: 0 });
    expect(mean(difference.map((value) => Number(value !== 0)))).toBeCloseTo(2 * 0.25 * 0.75, 1);
  });

  test('noise keeps its mean, spread and range', async () => {
    const normal = await draw((x) => tf.mul(x, tf.randomNormal(x.shape, 3, 0.5)), 40, {
      key: 1,
      position: 0,
    });
    expect(mean(normal)).toBeCloseTo(3, 1);
    expect(Math.sqrt(mean(normal.map((value) => (value - 3) ** 2)))).toBeCloseTo(0.5, 1);
    expect(mean(normal.map((value) => Number(value > 4)))).toBeCloseTo(0.0228, 2);
    const uniform = await draw((x) => tf.mul(x, tf.randomUniform(x.shape, -2, 6)), 40, {
      key: 1,
      position: 0,
    });
    expect(Math.min(...uniform)).toBeCloseTo(-2, 1);
    expect(Math.max(...uniform)).toBeCloseTo(6, 1);
  });
});

describe('what cannot be replayed is refused with its cause', () => {
  let calls = 0;
  test.each([
    ['a branch on a value', (y) => (y.dataSync()[0] > 0 ? y : tf.neg(y)), /reads the values of a tensor/],
    ['Math.random', (y) => tf.mul(y, Math.random() < 2 ? 1 : 0), /random numbers on the host/],
    ['a random op that we lack', (y) => tf.add(y, tf.truncatedNormal(y.shape)), /random numbers on the host/],
    ['a counter', (y) => tf.mul(y, 1 + 1e-6 * ++calls), /two runs of it differ/],
  ])('%s', async (_, twist, cause) => {
    const model = stack(layers.dense({ inputShape: [3], units: 2 }));
    const step = trainingStep(model.parameters, (inputs) => tf.mean(twist(model.forward(inputs, true)[0])));
    const { random } = Math;
    await expect(trace(step, 4, floatsFor(model))).rejects.toThrow(cause);
    expect([Math.random, tf.getBackend()]).toEqual([random, 'cpu']);
  });

  test('a shape that depends on the data', async () => {
    const sample = (rows, attempt) => [
      { shape: [rows], dtype: 'float32', data: Float32Array.of(1, 2, attempt + 2) },
    ];
    await expect(
      trace({ parameters: [], run: ([x]) => [['out', tf.unique(x).values]] }, 3, sample),
    ).rejects.toThrow(/cannot be traced/);
  });
});
