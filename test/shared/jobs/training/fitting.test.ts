import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { scratch } from '../../../support/cli.ts';
import { dense, fourRows, points, watchFit, weightsIn, withSeededWeights } from '../../../support/library.ts';

const { tf, DataFrame, NNEstimator, NNClassifier } = gm;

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
    const folder = scratch('checkpoint');
    const controller = new AbortController();
    const plain = overfitting();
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
