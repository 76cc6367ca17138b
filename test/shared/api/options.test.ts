import { readFileSync, writeFileSync } from 'node:fs';
import { afterEach, describe, expect, test, vi } from 'vitest';
import * as gm from '../../../node/index.ts';
import { restoreSavedSteps } from '../../../shared/data/preprocess/stored-steps.ts';
import { withHdf5 } from '../../../shared/model/keras/hdf5.ts';
import { scratch, writeScratch } from '../../support/cli.ts';
import { columnOf, dense, points, watchFit, weightsIn } from '../../support/library.ts';

const { DataFrame, tf } = gm;
const estimator = (options) => new gm.NNEstimator('mlp', 'mse', options);
const csv = () => writeScratch('rows.csv', 'a,b\n1,2\n');
const dataset = () => gm.TFDataset.fromArrays({ x: [[1, 2]] });
const assembler = () => new gm.VectorAssembler({ inputCols: ['value'] });

function printed(method) {
  const spy = vi.spyOn(console, method).mockImplementation(() => undefined);
  return () => spy.mock.calls.map(([text]) => text);
}

afterEach(() => vi.restoreAllMocks());

describe('an unknown option', () => {
  test.each([
    ['patients', 'patience', () => estimator().setEarlyStopping({ patients: 2 }).setSeed(1)],
    ['mindelta', 'minDelta', () => estimator({ earlyStopping: { mindelta: 2 } })],
    ['resum', 'resume', () => estimator().setCheckpoint('folder', undefined, { resum: true })],
    ['triger', 'trigger', () => estimator({ checkpoint: { folder: 'folder', triger: 1 } })],
    ['metric', 'metrics', () => estimator({ validation: { data: 0.2, metric: 'r2' } })],
    ['pos_weight', 'posWeight', () => new gm.BCECriterion({ pos_weight: 2 })],
    ['ignore_index', 'ignoreIndex', () => new gm.ClassNLLCriterion({ ignore_index: 2 })],
    ['weights', 'weight', () => new gm.CrossEntropyCriterion({ weights: [1, 2] })],
    ['reduce', 'reduction', () => new gm.MSECriterion({ reduce: false })],
    ['headers', 'header', () => DataFrame.read(csv(), { headers: false })],
    [
      'flushSecond',
      'flushSeconds',
      () =>
        DataFrame.stream(
          (async function* () {
            yield { a: 1 };
          })(),
          { flushSecond: 1 },
        ),
    ],
    [
      'label',
      'labels',
      () =>
        expect(
          new gm.NNClassifier(dense(3, 2))
            .setSamplePreprocessing(([features, label]) => ({ features, label }))
            .fit(points(8)),
        ).rejects.toThrow(/takes 3 values/),
    ],
    ['toRgb', 'toRGB', () => new gm.ImageMatToTensor({ toRgb: true })],
    ['hues', 'hue', () => new gm.ImageColorJitter({ hues: 1 })],
    ['thread', 'threads', () => gm.TFPredictor.fromKeras(dense(2, 1), dataset()).predict({ thread: 1 })],
    ['signals', 'signal', () => new gm.Pipeline([assembler()]).fit(points(2), { signals: 1 })],
    ['thread', 'threads', () => new gm.PipelineModel([assembler()]).transform(points(2), { thread: 1 })],
    [
      'epoch',
      'epochs',
      () =>
        expect(new gm.ClusterConfig({ entry: 'absent.mjs' }).train(points(2), { epoch: 2 })).rejects.toThrow(
          /does not exist/,
        ),
    ],
  ])('%s is named in one warning, with %s', async (stray, meant, attempt) => {
    const warnings = printed('warn');
    await attempt();
    expect(warnings()).toEqual([
      expect.stringMatching(`"${stray}" is not an option of .* ignored; .*${meant}`),
    ]);
  });

  test('is told to onNotice, if there is one', async () => {
    const onNotice = vi.fn();
    await DataFrame.read(csv(), { multiLine: true, onNotice });
    expect(onNotice.mock.calls).toEqual([
      [expect.stringMatching(/"multiLine" is not an option.*it has encoding/)],
    ]);
    expect(onNotice.mock.calls[0][0]).not.toMatch(/fractional/);
  });

  test.each([
    () => estimator({ stray: 1 }),
    () => estimator({ threshold: 0.5 }),
    () => estimator().fit(points(2), { stray: 1 }),
    () => new gm.Adam({ stray: 1 }),
    () => new gm.SGD({ amsgrad: true }),
    () => new gm.Imputer({ stray: 1 }),
    () => new gm.Distributor({ stray: 1 }),
    () => gm.startMesh({ stray: 1 }),
    () => gm.TFDataset.fromArrays({ x: [1] }, { constructor: 1 }),
    () => new gm.NNModel(dense(2, 1)).transform(points(2), { stray: 1 }),
  ])('stays an error in %s', async (attempt) => {
    await expect(async () => attempt()).rejects.toThrow(/is not an option of/);
  });
});

test.each([
  [
    /labelSmoothing got 7; give a number from 0 to 1/,
    () => new gm.CrossEntropyCriterion({ labelSmoothing: 7 }),
  ],
  [/reduction got "none"/, () => new gm.MSECriterion({ reduction: 'none' })],
  [/weight got \[1, -1\]/, () => new gm.ClassNLLCriterion({ weight: [1, -1] })],
  [/ClassNLLCriterion got \[1, 2\] as its options/, () => new gm.ClassNLLCriterion([1, 2])],
  [/fromLogits got "false"/, () => new gm.BCECriterion({ fromLogits: 'false' })],
  [/delta got 0/, () => new gm.HuberCriterion(0)],
  [/weight got NaN/, () => new gm.ParallelCriterion().add('mse', NaN)],
  [
    /cannot have class weights/,
    () => new gm.ParallelCriterion().add(new gm.ClassNLLCriterion({ weight: [1] })),
  ],
  [
    /weight has 3 numbers, and the model has 2 classes/,
    () => new gm.NNClassifier('linear', new gm.CrossEntropyCriterion({ weight: [1, 2, 3] })).fit(points(8)),
  ],
  [/minDelta got -1/, () => estimator().setEarlyStopping({ minDelta: -1 })],
  [/earlyStopping got 3; give an object with patience/, () => estimator().setEarlyStopping(3)],
  [/checkpoint has no folder/, () => estimator({ checkpoint: {} })],
  [/data got 20; give a DataFrame, or a share/, () => estimator().setValidation(new gm.EveryEpoch(), 20)],
  [/learningRateDecay got -1/, () => estimator().setLearningRateDecay(-1)],
  [/schedule got "cosine"/, () => estimator().setLearningRateSchedule('cosine')],
  [/hidden got \[0\]/, () => estimator({ hidden: [0] })],
  [/outerMomentum got 2/, () => estimator({ outerMomentum: 2 })],
  [/cacheLevel got "disk"/, () => estimator({ cacheLevel: 'disk' })],
  [/classWeights got an object/, () => new gm.NNClassifier('mlp').setClassWeights(new Map([['a', 2]]))],
  [/threshold got 2/, () => new gm.NNClassifierModel(dense(2, 2)).setThreshold(2)],
  [/alpha got 1;/, () => new gm.RMSprop({ alpha: 1 })],
  [/Nesterov takes no dampening/, () => new gm.SGD({ momentum: 0.9, nesterov: true, dampening: 0.1 })],
  [/Step's gamma got undefined/, () => new gm.Step(10)],
  [/Cosine's steps got an object/, () => new gm.Cosine({ steps: 10 })],
  [/format got "nchw"/, () => new gm.ImageMatToTensor({ format: 'nchw' })],
  [/probability got 50/, () => new gm.ImageColorJitter({ probability: 50 })],
  [/ImageBrightness got undefined/, () => new gm.ImageBrightness(10)],
  [/dateOrder got "ymd"/, () => DataFrame.read(csv(), { dateOrder: 'ymd' })],
  [/inputCols got "a"/, () => new gm.VectorAssembler().setInputCols('a')],
  [/strategy got "max"/, () => new gm.Imputer({ strategy: 'max' })],
  [/show got an object/, () => points(2).show({ truncate: false })],
])('an impossible value is refused with %s', async (message, attempt) => {
  await expect(async () => attempt()).rejects.toThrow(
    expect.objectContaining({ name: 'InputError', message: expect.stringMatching(message) }),
  );
});

test('the steps of an older model keep the meaning that they had, though they are now refused', () => {
  const steps = restoreSavedSteps([
    { name: 'ImageBrightness', settings: [10, null] },
    { name: 'ImageMatToTensor', settings: [{ format: 'nchw' }] },
  ]);
  const image = {
    origin: '',
    height: 1,
    width: 2,
    nChannels: 3,
    mode: 16,
    data: Uint8Array.of(1, 2, 3, 4, 5, 6),
  };
  expect(steps.apply(image, { training: false })).toEqual({ shape: [1, 2, 3], data: image.data });
});

describe("a classifier learns its sample step's labels", () => {
  const frame = DataFrame.fromColumns({ features: [[-1], [1], [-2], [2]], label: [0, 1, 0, 1] });
  test.each([
    ['numbers', (label) => 1 - label, [1, 0, 1, 0]],
    ['tensors', (label) => tf.tensor1d([7 - label]), [7, 6, 7, 6]],
    ['one-hot vectors', (label) => [label, 1 - label], [1, 0, 1, 0]],
    ['text', (label) => ['low', 'high'][label], ['low', 'high', 'low', 'high']],
    ['none', () => undefined, [0, 1, 0, 1]],
  ])('as %s', async (_, labelOf, expected) => {
    const model = await new gm.NNClassifier(dense(1, 2), undefined, {
      threads: 1,
      maxEpoch: 10,
      learningRate: 0.5,
    })
      .setSamplePreprocessing(([features, label]) => ({
        features,
        labels: label === undefined ? label : labelOf(label),
      }))
      .setValidation(new gm.MaxEpoch(10), frame)
      .fit(frame);
    expect(await columnOf(model.transform(frame), 'prediction')).toEqual(expected);
    expect([model.report.validation.accuracy, (await model.evaluate(frame)).accuracy]).toEqual([1, 1]);
  });

  test('and refuses soft ones', async () => {
    const soft = ([features]) => ({ features, labels: [0.3, 0.7] });
    await expect(new gm.NNClassifier('linear').setSamplePreprocessing(soft).fit(frame)).rejects.toThrow(
      /row 1 of the column "label".*use NNEstimator/,
    );
  });
});

test("fromKeras reports each compiled metric, with TF.js's value", async () => {
  const model = dense(2, 2);
  const worst = (labels, outputs) => tf.abs(tf.sub(labels, outputs)).max(-1);
  const metrics = ['mse', 'MAPE', tf.metrics.meanAbsoluteError, 'cosine', worst];
  model.compile({ optimizer: 'sgd', loss: 'meanSquaredError', metrics });
  const x = tf.randomUniform([10, 2], -1, 1, 'float32', 1);
  const y = tf.randomUniform([10, 2], -3, 3, 'float32', 2);
  const rows = gm.TFDataset.fromArrays({ x, y });
  const { validation } = await gm.TFOptimizer.fromKeras(model, rows, {
    threads: 1,
    validation: { data: rows },
  }).optimize();
  const [loss, mse, mape, mae, cosine, largest] = model
    .evaluate(x, y)
    .map((value) => expect.closeTo(value.arraySync(), 3));
  expect(validation).toEqual({ loss, mse, mape, mae, cosine, worst: largest });
});

test("mape is of the label's own values, though a built-in model scales them", async () => {
  const frame = points(8)
    .withColumn('label', ({ value }) => 100 + 10 * value)
    .select('features', 'label');
  const model = await new gm.NNEstimator('linear', 'mse', { threads: 1, maxEpoch: 1 }).fit(frame);
  const rows = await model.transform(frame).collect();
  const mape = rows.reduce((sum, { label, prediction }) => sum + Math.abs(prediction / label - 1), 0) / 0.08;
  expect(await model.evaluate(frame, ['mape'])).toEqual({ mape: expect.closeTo(mape, 3) });
});

test("the stages take Spark's stringOrderType and inputCol", async () => {
  const frame = DataFrame.fromColumns({ word: [...'bbbacd', 'd'], n: [1, null, 3, 1, 3, 1, 3] });
  const labels = async (stringOrderType) =>
    (await new gm.StringIndexer({ inputCol: 'word', stringOrderType }).fit(frame)).labels.join('');
  const orders = ['frequencyDesc', 'frequencyAsc', 'alphabetDesc', 'alphabetAsc'];
  expect(await Promise.all(orders.map(labels))).toEqual(['bdac', 'acdb', 'dcba', 'abcd']);
  const imputer = await new gm.Imputer({ inputCol: 'n', outputCol: 'full' }).fit(frame);
  expect((await columnOf(imputer.transform(frame), 'full'))[1]).toBe(2);
});

test.each([
  [new gm.ClassNLLCriterion(), { units: 2 }, /takes log-probabilities.*CrossEntropyCriterion/],
  [new gm.ClassNLLCriterion(), { units: 2, activation: 'logSoftmax' }, undefined],
  [new gm.BCECriterion(), { units: 1 }, /takes probabilities.*fromLogits/],
  [new gm.BCECriterion(), { units: 1, activation: 'hardSigmoid' }, undefined],
])('a criterion says if it is given raw logits (%#)', async (criterion, layer, warning) => {
  const classifier = new gm.NNClassifier(dense(2, layer), criterion, { maxEpoch: 1, threads: 1 });
  const { all } = await watchFit(classifier, points(8));
  const notices = all('notice').filter(({ message }) => message.includes('Criterion'));
  expect(notices.map(({ message }) => message)).toEqual(warning ? [expect.stringMatching(warning)] : []);
});

test("show takes Spark's arguments", async () => {
  const logged = printed('log');
  const long = 'x'.repeat(50);
  const frame = DataFrame.fromColumns({ text: Array(25).fill(long) });
  for (const args of [[10, false], [false], [true], [2, 0], [2, 5], [], [1, 3, true]])
    await frame.show(...args);
  const tables = logged().map((table) => table.split('\n'));
  expect(tables.pop()).toEqual(['─ RECORD 0 ─', 'te…  xx…']);
  expect(tables.map((lines) => [lines.length - 2, lines[2].length])).toEqual([
    [10, 50],
    [20, 50],
    [20, 20],
    [2, 50],
    [2, 5],
    [20, 40],
  ]);
});

test('count follows what a filter captures, as collect does', async () => {
  let least = 0;
  const frame = DataFrame.fromColumns({ n: [1, 2, 3] }).filter(({ n }) => n > least);
  expect(await frame.count()).toBe(3);
  least = 2;
  expect(await frame.count()).toBe(1);
});

describe('saveWeights', () => {
  const blank = () => {
    const model = dense(2, 3, 1);
    model.setWeights(model.getWeights().map((weight) => tf.zerosLike(weight)));
    return model;
  };

  test("writes Keras's HDF5 under a name that says so", async () => {
    const model = dense(2, { units: 3, name: 'z' }, { units: 1, name: 'a' });
    const path = scratch('weights.h5');
    await gm.saveWeights(model, path);
    expect(await withHdf5(readFileSync(path), (root) => root.texts('layer_names'))).toEqual(['z', 'a']);
    const restored = blank();
    await gm.loadWeights(restored, path);
    expect(weightsIn(restored)).toEqual(weightsIn(model));
    writeFileSync(path, readFileSync(path).subarray(0, 900));
    await expect(gm.loadWeights(restored, path)).rejects.toThrow(/does not load as weights/);
  });

  test('says so if the name promises another format, and loadWeights goes by the contents', async () => {
    const warnings = printed('warn');
    const model = dense(2, 3, 1);
    const path = scratch('weights.pt');
    await gm.saveWeights(model, path);
    expect(warnings()).toEqual([expect.stringMatching(/is written as safetensors.* \.pt files/)]);
    const restored = blank();
    await gm.loadWeights(restored, writeScratch('older.h5', readFileSync(path)));
    expect(weightsIn(restored)).toEqual(weightsIn(model));
  });
});
