import { expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { SAMPLE, scratch, TEST_SAMPLE } from '../../../support/cli.ts';
import { columnOf, dense, near, points, weightsIn, withSeededWeights } from '../../../support/library.ts';

const { tf, DataFrame, TFDataset, TFOptimizer, TFPredictor } = gm;
const FORM = {
  names: ['image', 'label'],
  shapes: [[28, 28, 1], [1]],
  types: ['float32', 'int32'],
  batchSize: 64,
};
const pictures = async (path) => TFDataset.fromDataFrame(await DataFrame.read(path), FORM);

async function accuracyOf(predictor) {
  const rows = await (await predictor.predict()).select('label', 'prediction').collect();
  return (
    rows.filter(({ label, prediction }) => prediction.indexOf(Math.max(...prediction)) === label).length /
    rows.length
  );
}

function lenet(seed) {
  const shapes = { conv1: [5, 5, 1, 6], conv2: [5, 5, 6, 16], hidden: [400, 64], output: [64, 10] };
  const variables = Object.fromEntries(
    Object.entries(shapes).map(([name, shape]) => [
      name,
      tf.variable(tf.randomNormal(shape, 0, 0.1, 'float32', seed)),
    ]),
  );
  const block = (x, filter, padding) => tf.maxPool(tf.relu(tf.conv2d(x, filter, 1, padding)), 2, 2, 'valid');
  const logits = ([images], training) => {
    const maps = block(block(tf.div(images, 255), variables.conv1, 'same'), variables.conv2, 'valid');
    const hidden = tf.relu(tf.matMul(tf.reshape(maps, [-1, 400]), variables.hidden));
    return tf.matMul(training ? tf.dropout(hidden, 0.1) : hidden, variables.output);
  };
  return { variables, logits };
}

test('LeNet trains from a loss, and its variables are saved, restored and used to predict', async () => {
  const { variables, logits } = lenet(1);
  const bystander = tf.variable(tf.ones([3]));
  const loss = (tensors, training) =>
    tf.losses.softmaxCrossEntropy(tf.oneHot(tf.squeeze(tensors[1], [1]), 10), logits(tensors, training));
  const summary = new gm.TrainSummary(scratch('logs'), 'lenet');
  const held = await pictures(TEST_SAMPLE);
  const file = scratch('lenet.safetensors');
  const optimizer = TFOptimizer.fromLoss(loss, new gm.AdamW(3e-3), await pictures(SAMPLE), {
    outputs: logits,
  });
  const report = await optimizer
    .setTrainSummary(summary)
    .setValidation(new gm.MaxEpoch(2), held)
    .optimize(new gm.MaxEpoch(2));
  expect([report.steps, summary.readScalar('Loss').length, [...bystander.dataSync()]]).toEqual([
    188,
    188,
    [1, 1, 1],
  ]);
  expect(report.validation.accuracy).toBeGreaterThan(0.72);

  await gm.saveWeights(variables, file);
  const fresh = lenet(2);
  await gm.loadWeights(fresh.variables, file);
  expect(await accuracyOf(TFPredictor.fromOutputs(fresh.logits, held))).toBeCloseTo(
    report.validation.accuracy,
    2,
  );
  await expect(gm.loadWeights(dense(2, 3, 2), file)).rejects.toThrow(/"conv1" is 5x5x1x6 and the model's/);
});

test('a Keras-style model trains as it was compiled, and is saved, loaded and used to predict', async () => {
  const build = () => {
    const input = tf.input({ shape: [28, 28, 1] });
    const layers = [
      tf.layers.rescaling({ scale: 1 / 255 }),
      tf.layers.flatten(),
      ...[64, 64].map((units) => tf.layers.dense({ units, activation: 'relu' })),
    ];
    const hidden = layers.reduce((x, layer) => layer.apply(x), input);
    return withSeededWeights(
      tf.model({
        inputs: input,
        outputs: tf.layers.dense({ units: 10, activation: 'softmax' }).apply(hidden),
      }),
    );
  };
  const model = build();
  const held = await pictures(TEST_SAMPLE);
  const file = scratch('weights.safetensors');
  const folder = scratch();
  model.compile({ optimizer: 'rmsprop', loss: 'sparseCategoricalCrossentropy', metrics: ['accuracy'] });
  const { validation } = await TFOptimizer.fromKeras(model, await pictures(SAMPLE))
    .setValidation(new gm.EveryEpoch(), held)
    .optimize(new gm.MaxEpoch(3));
  expect(validation.accuracy).toBeGreaterThan(0.72);
  expect(tf.sum(model.predict(tf.ones([1, 28, 28, 1]))).arraySync()).toBeCloseTo(1, 5);

  await Promise.all([gm.saveWeights(model, file), model.save(gm.modelFiles(folder))]);
  const rebuilt = build();
  await gm.loadWeights(rebuilt, file);
  for (const loaded of [rebuilt, await tf.loadLayersModel(gm.modelFiles(folder))])
    expect(await accuracyOf(TFPredictor.fromKeras(loaded, held))).toBeCloseTo(validation.accuracy, 2);
});

test.each([
  ['meanSquaredError', 'linear', () => tf.train.sgd(0.1)],
  ['categoricalCrossentropy', 'softmax', () => tf.train.adam(0.05)],
  ['binaryCrossentropy', 'sigmoid', () => tf.train.momentum(0.1, 0.9, true)],
  ['hinge', 'linear', () => tf.train.adagrad(0.1)],
  [
    (label, output) => tf.losses.huberLoss(label, output),
    'linear',
    () => tf.train.rmsprop(0.01, 0.8, 0.5, 1e-10),
  ],
])("fromKeras with %s ends where TF.js's own fit does", async (loss, activation, optimizer) => {
  const rows = await points(20).collect();
  const x = tf.tensor(rows.map(({ features }) => features));
  const y = tf.tensor(rows.map(({ label }) => (label === 'above' ? [1, 0] : [0, 1])));
  const [ours, theirs] = [0, 1].map(() =>
    dense(2, { units: 2, activation, kernelRegularizer: tf.regularizers.l2({ l2: 0.01 }) }),
  );
  for (const model of [ours, theirs]) model.compile({ loss, optimizer: optimizer() });
  await theirs.fit(x, y, { batchSize: 8, epochs: 2, shuffle: false, verbose: 0 });
  await TFOptimizer.fromKeras(ours, TFDataset.fromArrays({ x, y }, { batchSize: 8 }), {
    shuffle: false,
  }).optimize(new gm.MaxEpoch(2));
  expect(weightsIn(ours)).toEqual(near(weightsIn(theirs), 3));
});

test('a dataset comes from arrays, iterables and frames alike, and keeps its integers', async () => {
  const big = 2 ** 30 + 1;
  const options = { names: ['x', 'n'], types: ['float32', 'int32'] };
  const records = [
    [
      [
        [1, 2],
        [3, 4],
      ],
      big,
    ],
    [
      [
        [5, 6],
        [7, 8],
      ],
      big + 2,
    ],
  ];
  async function* named() {
    for (const [x, n] of records) yield { n, x };
  }
  for (const dataset of [
    TFDataset.fromArrays(
      { x: Float32Array.of(1, 2, 3, 4, 5, 6, 7, 8), n: Int32Array.of(big, big + 2) },
      { shapes: [[2, 2], []] },
    ),
    TFDataset.fromIterable(records.values(), options),
    TFDataset.fromIterable(named, options),
    TFDataset.fromDataFrame(DataFrame.fromRows(records, options.names), options),
  ]) {
    const predicted = await TFPredictor.fromOutputs(
      ([x, n]) => [tf.sum(x, 1), tf.sub(n, tf.scalar(big, 'int32'))],
      dataset,
    ).predict();
    expect([await columnOf(predicted, 'prediction'), await columnOf(predicted, 'prediction_2')]).toEqual([
      [
        [4, 6],
        [12, 14],
      ],
      [0, 2],
    ]);
  }
});

test('what does not fit is refused by name', async () => {
  const optimize = (arrays, options, loss = 'sparseCategoricalCrossentropy') => {
    const model = dense(1, { units: 2, activation: 'softmax' });
    model.compile({ optimizer: 'sgd', loss });
    return TFOptimizer.fromKeras(model, TFDataset.fromArrays(arrays, options)).optimize();
  };
  await expect(optimize({ x: [1, 2], y: [0, 2] })).rejects.toThrow(
    /row 2 of the column "y" holds 2, and the loss needs a class from 0 to 1/,
  );
  await expect(optimize({ x: [1, 2], y: [0, 0.5] }, { types: ['float32', 'int32'] })).rejects.toThrow(
    /holds 0.5, which is not a 32-bit integer/,
  );
  await expect(optimize({ x: [1, 2] })).rejects.toThrow(/a tensor for each input, then a label/);
  expect(() => optimize({ x: [1, 2], y: [0] })).toThrow(/"y" has 1 rows and "x" has 2/);
  expect(() => TFOptimizer.fromKeras(dense(1, 1), TFDataset.fromArrays({ x: [1] }))).toThrow(/not compiled/);
  await expect(
    TFOptimizer.fromLoss(([x]) => tf.mean(x), new gm.SGD(), TFDataset.fromArrays({ x: [1] })).optimize(),
  ).rejects.toThrow(/no trainable weights/);
});
