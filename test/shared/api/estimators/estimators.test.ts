import { describe, expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { scratch } from '../../../support/cli.ts';
import { columnOf, dense, fourRows, near, points, withSeededWeights } from '../../../support/library.ts';

const { tf, DataFrame, NNEstimator, NNClassifier, NNModel, NNClassifierModel } = gm;

describe('NNEstimator', () => {
  const swaps = fourRows(
    [
      [2, 1],
      [1, 2],
    ],
    [
      [1, 2],
      [2, 1],
    ],
  );

  test.each([
    ['no sizes', []],
    ['sizes', [[2], [2]]],
    ['a list of sizes', [[[2]], [2]]],
    ['tensor steps', [new gm.SeqToTensor([2]), new gm.ArrayToTensor([2])]],
    [
      'chained steps',
      [
        new gm.SeqToTensor().chain(({ data }) => tf.tensor(data)),
        new gm.ChainedPreprocessing([(label) => Float32Array.from(label)]),
      ],
    ],
    ['a sample', [{ samplePreprocessing: ([features, labels]) => ({ features, labels }) }]],
  ])('learns the 2x2 regression with %s', async (_, rest) => {
    const estimator = new NNEstimator(dense(2, 2), new gm.MSECriterion(), ...rest);
    const model = await estimator
      .setOptimMethod(new gm.SGD())
      .setBatchSize(4)
      .setLearningRate(0.2)
      .setMaxEpoch(80)
      .fit(swaps);
    expect(model.report).toMatchObject({ steps: 80, workers: [{ rows: 320 }] });
    expect(await model.transform(swaps).collect()).toEqual(
      (await swaps.collect()).map((row) => ({ ...row, prediction: near(row.label, 1) })),
    );
  });

  test('a built-in model scales its columns and its label, with no set-up', async () => {
    const houses = points(200)
      .withColumn('area', ({ features }) => 500 * features[0])
      .withColumn('label', ({ area }) => 1e6 + 100 * area)
      .select('area', 'label');
    const model = await new NNEstimator('mlp').fit(houses, { onProgress: () => undefined });
    expect((await model.evaluate(houses)).r2).toBeGreaterThan(0.999);
    expect(
      (await columnOf(model.transform(DataFrame.fromRows([{ area: 100 }])), 'prediction'))[0] / 1.01e6,
    ).toBeCloseTo(1, 2);
  });

  test('gives a column for each output', async () => {
    const input = tf.input({ shape: [2] });
    const layers = withSeededWeights(
      tf.model({ inputs: input, outputs: [1, 3].map((units) => tf.layers.dense({ units }).apply(input)) }),
    );
    const [row] = await new NNModel(layers).setPredictionCol('out').transform(points(1)).collect();
    const [first, second] = layers
      .predict(tf.tensor([row.features]))
      .map((output) => near([...output.dataSync()], 5));
    expect(row).toMatchObject({ out: first[0], out_2: second });
  });
});

describe('NNClassifier', () => {
  const logistic = () => dense(2, { units: 2, activation: 'logSoftmax' });

  test.each([
    ['1 and 2, by MSE', [1, 2], () => [dense(2, 2), new gm.MSECriterion()]],
    ['1 and 2 in lists, by NLL', [[1], [2]], () => [logistic(), new gm.ClassNLLCriterion(), [2]]],
    [
      '0 and 1, on one sigmoid',
      [1, 0],
      () => [dense(2, { units: 1, activation: 'sigmoid' }), new gm.BCECriterion()],
    ],
    [
      'words, with a step',
      ['spam', '=ham'],
      () => [dense(2, 2), 'cross-entropy', (features) => features.map((value) => 2 * value)],
    ],
    ['booleans, on one logit', [false, true], () => [dense(2, 1)]],
    ['-1 and 1, built in', [-1, 1], () => ['linear', 'binary-cross-entropy']],
  ])('predicts in the labels %s', async (_, labels, make) => {
    const frame = fourRows([[0, 1], labels[0]], [[1, 0], labels[1]]);
    const model = await new NNClassifier(...make()).setLearningRate(0.2).setMaxEpoch(40).fit(frame);
    const rows = await model.transform(frame).collect();
    expect(rows.map(({ prediction }) => prediction)).toEqual([...labels, ...labels].flat());
    for (const { prediction, probability } of rows) {
      expect(probability[0] + probability[1]).toBeCloseTo(1, 5);
      expect(probability[model.classes.indexOf(prediction)]).toBeGreaterThan(0.8);
    }
  });

  test('splits one vector among an embedding, a dense layer and an LSTM', async () => {
    const customers = DataFrame.fromRows(
      [
        [1, 35, 1.09, [2, 5, 0.5, 0.5], 1],
        [2, 58, 29.98, [4, 10, 0.5, 0.5], 2],
        [3, 18, 1.23, [3, 15, 0.5, 0.5], 1],
      ],
      ['user', 'age', 'income', 'history', 'label'],
    );
    const frame = new gm.VectorAssembler({ inputCols: ['user', 'age', 'income', 'history'] }).transform(
      customers,
    );
    const inputs = [[1], [2], [2, 2]].map((shape) => tf.input({ shape }));
    const merged = tf.layers
      .concatenate()
      .apply([
        tf.layers.flatten().apply(tf.layers.embedding({ inputDim: 5, outputDim: 10 }).apply(inputs[0])),
        tf.layers.dense({ units: 2 }).apply(inputs[1]),
        tf.layers.lstm({ units: 4, recurrentInitializer: 'zeros' }).apply(inputs[2]),
      ]);
    const layers = withSeededWeights(
      tf.model({ inputs, outputs: tf.layers.dense({ units: 2, activation: 'logSoftmax' }).apply(merged) }),
    );
    const classifier = new NNClassifier(layers, new gm.ClassNLLCriterion(), [[1], [2], [2, 2]]);
    const model = await classifier
      .setOptimMethod(new gm.Adam())
      .setLearningRate(0.1)
      .setBatchSize(2)
      .setMaxEpoch(30)
      .fit(frame);
    const rows = await model.transform(frame).collect();
    expect([model.getBatchSize(), ...rows.map(({ prediction }) => prediction)]).toEqual([2, 1, 2, 1]);
    const own = layers.predict([
      tf.tensor([[1]]),
      tf.tensor([[35, 1.09]]),
      tf.tensor([
        [
          [2, 5],
          [0.5, 0.5],
        ],
      ]),
    ]);
    expect(rows[0].probability).toEqual(near([...tf.exp(own).dataSync()], 5));
  });

  test('honours its threshold and its column names, also after a save', async () => {
    const frame = points(100)
      .withColumn('xy', ({ features }) => features)
      .withColumn('side', ({ label }) => label)
      .drop('features', 'label');
    const classifier = new NNClassifier(dense(2, 2))
      .setFeaturesCol('XY')
      .setLabelCol('side')
      .setPredictionCol('guess')
      .setProbabilityCol('odds');
    const model = await classifier.setThreshold(0.7).setLearningRate(0.1).setMaxEpoch(10).fit(frame);
    const folder = scratch();
    const zip = scratch('model.zip');
    await Promise.all([model.save(folder), model.save(zip)]);
    const rows = await model.transform(frame).collect();
    expect(rows.map(({ guess }) => guess)).toEqual(
      rows.map(({ odds }) => (odds[1] > 0.7 ? 'below' : 'above')),
    );
    expect(rows.filter(({ odds }) => odds[1] > 0.5 && odds[1] < 0.7).length).toBeGreaterThan(0);
    for (const stored of [folder, zip, await model.toBytes()])
      expect(await (await NNClassifierModel.load(stored)).transform(frame).collect()).toEqual(rows);
    const lenient = (await NNModel.load(folder)).setThreshold(0).setFeaturesCol('features');
    expect(new Set(await columnOf(lenient.transform(points(9)), 'guess'))).toEqual(new Set(['below']));
  });

  test('numbered labels keep their outputs though one never occurs', async () => {
    const frame = fourRows([[0, 1], 0], [[1, 0], 3]);
    const model = await new NNClassifier(dense(2, 5)).setLearningRate(0.2).setMaxEpoch(30).fit(frame);
    expect([model.classes, await columnOf(model.transform(frame), 'prediction')]).toEqual([
      [0, 1, 2, 3, 4],
      [0, 3, 0, 3],
    ]);
  });
});

describe('NNModel', () => {
  test.each([[[]], [[[2]]], [[new gm.SeqToTensor([2])]], [[(features) => features]]])(
    'wraps a trained model, given %o',
    async (rest) => {
      const layers = dense(2, { units: 3, activation: 'softmax' });
      const frame = points(40);
      const model = new NNModel(layers, ...rest);
      const expected = async () => layers.predict(tf.tensor(await columnOf(frame, 'features'))).arraySync();
      expect(await columnOf(model.transform(frame), 'prediction')).toEqual(
        (await expected()).map((row) => near(row, 5)),
      );
      withSeededWeights(layers, 2);
      expect(await columnOf(model.transform(frame), 'prediction')).toEqual(
        (await expected()).map((row) => near(row, 5)),
      );
      const classes = await columnOf(
        new NNClassifierModel(layers, ...rest).setClasses(['a', 'b', 'c']).transform(frame),
        'prediction',
      );
      expect(classes).toEqual((await expected()).map((row) => 'abc'[row.indexOf(Math.max(...row))]));
    },
  );

  test("a step of the user's own is asked for again after a load", async () => {
    const frame = points(20);
    const folder = scratch();
    const double = (features) => features.map((value) => 2 * value);
    const model = await new NNClassifier(dense(2, 2), 'cross-entropy', double).setMaxEpoch(1).fit(frame);
    await model.save(folder);
    const loaded = await NNModel.load(folder);
    const expected = await model.transform(frame).collect();
    await expect(loaded.transform(frame).collect()).rejects.toThrow(
      /step of your own.*setFeaturePreprocessing/,
    );
    expect(await loaded.setFeaturePreprocessing(double).transform(frame).collect()).toEqual(expected);
    expect(
      await loaded
        .setSamplePreprocessing((features) => ({ features: double(features) }))
        .transform(frame)
        .collect(),
    ).toEqual(expected);
  });

  test('threads and a mesh predict what one thread does', async () => {
    const model = new NNModel(dense(2, 600, 600, 1));
    const frame = points(6000);
    const alone = await columnOf(model.transform(frame, { threads: 1 }), 'prediction');
    expect(await columnOf(model.transform(frame, { threads: 2 }), 'prediction')).toEqual(near(alone, 4));
    const mesh = await gm.startMesh({ workers: 2 });
    expect(await columnOf(model.setMesh(mesh).transform(frame), 'prediction').finally(mesh.close)).toEqual(
      near(alone, 4),
    );
    expect(await model.transform(frame.filter(() => false)).collect()).toEqual([]);
  });
});
