import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import * as gm from '../../node/index.ts';
import { fixture, gradmesh, scratch } from '../support/cli.ts';
import { columnOf, dense, points, watchFit, weightsIn, withSeededWeights } from '../support/library.ts';

const { tf, DataFrame, NNEstimator, NNClassifier, NNModel, NNClassifierModel } = gm;
const fourRows = (a, b) => DataFrame.fromRows([a, b, a, b], ['features', 'label']);
const near = (values, digits = 1) => values.map((value) => expect.closeTo(value, digits));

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
      (await swaps.collect()).map((row) => ({ ...row, prediction: near(row.label) })),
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
    const [folder, zip] = [scratch(), scratch('model.zip')];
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
      const [layers, frame] = [dense(2, { units: 3, activation: 'softmax' }), points(40)];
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
    const [frame, folder] = [points(20), scratch()];
    const double = (features) => features.map((value) => 2 * value);
    const model = await new NNClassifier(dense(2, 2), 'cross-entropy', double).setMaxEpoch(1).fit(frame);
    await model.save(folder);
    const [loaded, expected] = [await NNModel.load(folder), await model.transform(frame).collect()];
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
    const [model, frame] = [new NNModel(dense(2, 600, 600, 1)), points(6000)];
    const alone = await columnOf(model.transform(frame, { threads: 1 }), 'prediction');
    expect(await columnOf(model.transform(frame, { threads: 2 }), 'prediction')).toEqual(near(alone, 4));
    const mesh = await gm.startMesh({ workers: 2 });
    expect(await columnOf(model.setMesh(mesh).transform(frame), 'prediction').finally(mesh.close)).toEqual(
      near(alone, 4),
    );
    expect(await model.transform(frame.filter(() => false)).collect()).toEqual([]);
  });
});

describe('Pipeline', () => {
  const people = DataFrame.fromRows(
    Array.from({ length: 90 }, (_, row) => ({
      town: ['Oslo', 'Lima', 'Oslo'][row % 3],
      age: row % 10 === 3 ? null : row,
      label: row % 3 === 1 ? 'yes' : 'no',
    })),
  );
  const stages = () => [
    new gm.Imputer({ inputCols: ['age'], strategy: 'median' }),
    new gm.StringIndexer({ inputCol: 'town', outputCol: 'townIndex' }),
    new gm.OneHotEncoder().setInputCol('townIndex').setOutputCol('towns'),
    new gm.StandardScaler({ inputCol: 'age', outputCol: 'scaled' }),
    new gm.VectorAssembler().setInputCols(['towns', 'scaled']).setOutputCol('features'),
  ];

  test('its stages do their sums, and meet new values calmly', async () => {
    const known = DataFrame.fromColumns({ town: ['Lima', 'Oslo', 'Oslo', 'Oslo'], age: [1, 3, 8, null] });
    const fitted = await new gm.Pipeline(stages()).fit(known);
    const fresh = DataFrame.fromColumns({ town: ['Oslo', 'Lima', 'Rome'], age: [null, 3.75, 10] });
    // The ages are 1, 3, 8 and 3: a mean of 3.75, and a sample variance of 26.75 / 3.
    const scaled = (age) => expect.closeTo((age - 3.75) / Math.sqrt(26.75 / 3), 9);
    expect(await columnOf(fitted.transform(fresh), 'features')).toEqual([
      [1, 0, scaled(3)],
      [0, 1, 0],
      [0, 0, scaled(10)],
    ]);
    const indexer = (handleInvalid) => new gm.StringIndexer({ inputCol: 'town', handleInvalid }).fit(known);
    expect(await columnOf((await indexer('skip')).transform(fresh), 'town')).toEqual([0, 1]);
    await expect((await indexer('error')).transform(fresh).collect()).rejects.toThrow(
      /row 3 of the column "town" holds "Rome"/,
    );
  });

  test('no stage learns from the validation rows', async () => {
    const classifier = new NNClassifier(dense(3, 2))
      .setSeed(4)
      .setMaxEpoch(1)
      .setValidation(new gm.EveryEpoch(), 0.3);
    const fitted = await new gm.Pipeline([...stages(), classifier]).fit(people);
    const [training, heldOut] = people.randomSplit([0.7, 0.3], 4);
    const sum = async (rows) => (await columnOf(fitted.transform(rows), 'scaled')).reduce((a, b) => a + b);
    expect(await sum(training)).toBeCloseTo(0, 8);
    expect(Math.abs(await sum(people))).toBeGreaterThan(0.1);
    expect(fitted.stages.at(-1).report.validation.loss).toBeCloseTo((await fitted.evaluate(heldOut)).loss, 5);
  });

  test('is saved with its model, for the library and the command alike', async () => {
    const fitted = await new gm.Pipeline([
      ...stages(),
      new NNClassifier(dense(3, 2), 'cross-entropy', { learningRate: 0.1, maxEpoch: 30 }),
    ]).fit(people);
    const [folder, file, out] = [scratch(), scratch('people.parquet'), scratch('out.parquet')];
    await Promise.all([fitted.save(folder), people.write(file)]);
    const expected = await fitted.transform(people).collect();
    expect(await (await gm.PipelineModel.load(folder)).transform(people).collect()).toEqual(expected);
    await gradmesh('predict', folder, file, '--out', out);
    expect(await (await DataFrame.read(out)).collect()).toEqual(expected);
    expect((await gradmesh('evaluate', folder, file, '--json')).events[0].accuracy).toBe(1);
    await expect(NNModel.load(folder)).rejects.toThrow(/PipelineModel.load/);
  });

  test('one that was stored in format version 2 predicts as it did', async () => {
    const stored = await DataFrame.read(fixture('model-v2', 'predictions.jsonl'));
    const rows = await (
      await gm.PipelineModel.load(fixture('model-v2'))
    )
      .transform(stored.select('town', 'age'))
      .collect();
    expect(rows).toMatchObject(
      (await stored.collect()).map(({ guess, probability }) => ({
        guess,
        probability: near(probability, 5),
      })),
    );
  });
});

describe('a job', () => {
  const frame = points(100);
  const job = (options) =>
    new NNClassifier(dense(2, 2), 'cross-entropy', { batchSize: 10, learningRate: 0.05, ...options });
  const steps = (events) => events.map(({ step }) => step);

  test('ends, validates and reports when its triggers say, on any number of threads', async () => {
    const whole = await watchFit(
      job({ maxEpoch: 8 }).setValidation(new gm.SeveralIteration(7), points(50, 2), ['auc', 'accuracy']),
      frame,
    );
    expect(steps(whole.all('validation'))).toEqual([7, 14, 21, 28, 35, 42, 49, 56, 63, 70, 77, 80]);
    expect(whole.all('epoch')[6]).toEqual({
      event: 'epoch',
      epoch: 7,
      loss: expect.any(Number),
      validation: whole.all('validation')[9].validation,
    });
    const below = (limit, from = 0) =>
      whole.all('step').find(({ loss, step }) => loss < limit && step >= from).step;
    const scored = whole.all('validation').find(({ validation }) => validation.accuracy > 0.9).step;
    for (const [endWhen, last] of [
      [new gm.MinLoss(0.3), below(0.3)],
      [new gm.And(new gm.MinLoss(0.3), new gm.MaxEpoch(6)), below(0.3, 60)],
      [new gm.Or(new gm.MinLoss(0), new gm.MaxIteration(13)), 13],
      [new gm.And(new gm.MaxIteration(11), new gm.EveryEpoch()), 20],
      [new gm.MaxScore(0.9), scored],
    ]) {
      const { all, model } = await watchFit(
        job({ endWhen, threads: 2, microBatch: 5 }).setValidation(new gm.SeveralIteration(7), points(50, 2), [
          'accuracy',
        ]),
        frame,
      );
      expect([model.report.steps, all('step').length, all('validation').at(-1).step]).toEqual([
        last,
        last,
        last,
      ]);
    }
  });

  const overfitting = (options) =>
    job({ maxEpoch: 50, ...options })
      .setEarlyStopping({ patience: 3 })
      .setValidation(
        new gm.EveryEpoch(),
        points(40, 3).withColumn('label', ({ label }, row) => (row % 4 === 0 ? 'above' : label)),
      );

  test('stops early, and keeps its best weights', async () => {
    const estimator = overfitting();
    const { model, all } = await watchFit(estimator, frame);
    const losses = all('validation').map(({ validation }) => validation.loss);
    expect([losses.length < 50, losses.indexOf(Math.min(...losses))]).toEqual([true, losses.length - 4]);
    expect(model.report.validation.loss).toBe(Math.min(...losses));
    expect((await model.evaluate(estimator.options.validation.data)).loss).toBeCloseTo(
      Math.min(...losses),
      5,
    );
  });

  test('an abort leaves a checkpoint, from which it ends as if nothing had happened', async () => {
    const [folder, controller, plain] = [scratch('checkpoint'), new AbortController(), overfitting()];
    const { report } = await plain.fit(frame);
    const first = overfitting().setCheckpoint(folder, new gm.SeveralIteration(4));
    const before = weightsIn(first.model);
    const onProgress = ({ step }) => step === report.steps - 23 && controller.abort();
    await expect(first.fit(frame, { signal: controller.signal, onProgress })).rejects.toMatchObject({
      name: 'AbortError',
    });
    expect([weightsIn(first.model), readdirSync(folder)]).toEqual([before, ['checkpoint.gradmesh']]);
    await expect(first.fit(frame)).rejects.toThrow(/unfinished job.*the resume option/);
    const second = overfitting().setCheckpoint(folder, undefined, { resume: true });
    withSeededWeights(second.model, 9);
    const resumed = await watchFit(second, frame);
    expect(resumed.all('step').length).toBeLessThanOrEqual(23);
    expect([resumed.model.report.steps, weightsIn(second.model)]).toEqual([
      report.steps,
      weightsIn(plain.model),
    ]);
  });

  test('a frozen batch norm keeps its statistics, and a trained one does not', async () => {
    const norms = [false, true].map((trainable) =>
      tf.layers.batchNormalization({ inputShape: [2], trainable }),
    );
    const layers = tf.sequential({ layers: [...norms, tf.layers.dense({ units: 2 })] });
    const before = norms.map(weightsIn);
    await new NNClassifier(layers).setMaxEpoch(2).fit(frame);
    expect(weightsIn(norms[0])).toEqual(before[0]);
    expect(weightsIn(norms[1]).filter((value, index) => value === before[1][index])).toEqual([]);
  });

  const rows = (...features) => DataFrame.fromColumns({ features, label: features.map((_, row) => row % 2) });

  test.each([
    [
      /row 2 of the column "features" has 3 values where row 1 has 2/,
      () => job().fit(rows([1, 2], [1, 2, 3])),
    ],
    [/row 2 of the column "features" has a missing value/, () => job().fit(rows([1, 2], [1, null]))],
    [
      /row 1 .* holds 16777217, which a 32-bit float would turn into 16777216/,
      () => job().fit(rows([2 ** 24 + 1, 0], [1, 2])),
    ],
    [
      /holds 9007199254740993, which no float can hold/,
      () => job().fit(rows([2n ** 53n + 1n, 0n], [1n, 2n])),
    ],
    [
      /holds 16777217/,
      () =>
        job().fit(
          new gm.VectorAssembler({ inputCols: ['id', 'x'] }).transform(
            DataFrame.fromColumns({ id: [1, 2 ** 24 + 1], x: [0.1, 0.2], label: [0, 1] }),
          ),
        ),
    ],
    [
      /takes 2 values a row, but the features have 3.*featuresCol/,
      () => job().fit(rows([1, 2, 3], [4, 5, 6])),
    ],
    [
      /row 2 of the column "features" cannot be converted: no twos/,
      () => job({ features: (x) => (x[0] === 2 ? refuseTwos() : x) }).fit(rows([1, 1], [2, 2])),
    ],
    [
      /holds 2, and the loss needs a class from 0 to 1/,
      () => new NNEstimator(dense(2, 2), 'cross-entropy').fit(fourRows([[0, 1], 1], [[1, 0], 2])),
    ],
    [/no column "lable" \(did you mean "label"\?\)/, () => job().setLabelCol('lable').fit(frame)],
    [/"batchsize" is not an option of NNClassifier; did you mean batchSize\?/, () => job({ batchsize: 1 })],
    [/batchSize got 0/, () => job().setBatchSize(0)],
    [/momentum is 1;/, () => new gm.SGD({ momentum: 1 })],
    [/MaxScore has nothing to measure on/, () => job({ endWhen: new gm.MaxScore(1) }).fit(frame)],
    [
      /Cosine cannot know when this job ends/,
      () => job({ endWhen: new gm.MinLoss(0.1), schedule: new gm.Cosine() }).fit(frame),
    ],
    [/metric rmse does not fit/, () => job().setValidation(new gm.EveryEpoch(), 0.2, ['rmse']).fit(frame)],
    [/No weight's name starts with "conv"/, () => job().setFrozen('conv').fit(frame)],
    [/await the one that is being read/, () => job().fit(Promise.resolve(frame))],
    [/no rows of data/, () => job().fit(frame.limit(0))],
  ])('refuses with %s', async (message, attempt) => {
    await expect(async () => attempt()).rejects.toThrow(
      expect.objectContaining({ name: 'InputError', message: expect.stringMatching(message) }),
    );
  });

  function refuseTwos() {
    throw new Error('no twos');
  }
});
