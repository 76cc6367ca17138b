import { expect, test } from 'vitest';
import * as gm from '../../../node/index.ts';
import { planShards } from '../../../shared/jobs/shards/plan.ts';
import { tableShard } from '../../../shared/jobs/shards/shard.ts';
import { dice } from '../../support/dice.ts';
import { columnOf, near, watchFit, weightsIn, withSeededWeights } from '../../support/library.ts';

const { tf, DataFrame, NNEstimator } = gm;

function normed(momentum) {
  const norm = tf.layers.batchNormalization({ inputShape: [1], momentum });
  const model = tf.sequential({
    layers: [
      norm,
      withSeededWeights(tf.sequential({ layers: [tf.layers.dense({ inputShape: [1], units: 1 })] })),
    ],
  });
  return { model, statistics: () => weightsIn(norm).slice(2) };
}

function line(count) {
  const { next } = dice(count);
  return Array.from({ length: count }, () => {
    const x = 4 * next() - 2;
    return { features: [x], label: 3 * x };
  });
}

function momentsOf(rows) {
  const { mean, variance } = tf.moments(rows.map(({ features: [x] }) => x));
  return [mean.arraySync(), variance.arraySync()];
}

test.each([
  ['an epoch ends in one row', 129, 128],
  ['an epoch ends in two rows', 130, 128],
  ['a batch of one micro-batch is followed by one row', 65, 32],
])('batch norm learns a line when %s', async (_, rows, batchSize) => {
  const options = { batchSize, maxEpoch: 150, learningRate: 0.02, threads: 1 };
  const estimator = new NNEstimator(normed(0.9).model, 'mse', options);
  const model = await estimator.fit(DataFrame.fromRows(line(rows)));
  const ends = model.transform(DataFrame.fromColumns({ features: [[-1], [1]] }));
  const [low, high] = (await columnOf(ends, 'prediction')).flat();
  expect(Math.max(Math.abs(low + 3), Math.abs(high - 3))).toBeLessThan(0.2);
  expect(model.report.workers).toMatchObject([{ rows: 150 * rows }]);
});

test('the last row of a batch joins the micro-batch before it', async () => {
  const { model, statistics } = normed(1e-9);
  const rows = line(33);
  await new NNEstimator(model, 'mse', { batchSize: 33, maxEpoch: 1, threads: 1 }).fit(
    DataFrame.fromRows(rows),
  );
  expect(statistics()).toEqual(near(momentsOf(rows)));
});

test('micro-batches of one row leave the statistics alone, and say so', async () => {
  const { model, statistics } = normed(0.5);
  const estimator = new NNEstimator(model, 'mse', { microBatch: 1, maxEpoch: 2, threads: 1 });
  const { all } = await watchFit(estimator, DataFrame.fromRows(line(9)));
  expect(statistics()).toEqual([0, 1]);
  expect(all('notice').map(({ message }) => message)).toContainEqual(
    expect.stringMatching(/Batch norm cannot learn its statistics from one row/),
  );
});

test("a stream's short batch is filled up with the rows before it", async () => {
  const { model, statistics } = normed(1e-9);
  const rows = line(9);
  async function* source() {
    yield* rows;
  }
  await new NNEstimator(model, 'mse', { batchSize: 8, threads: 1 }).fit(await DataFrame.stream(source()));
  expect(statistics()).toEqual(near(momentsOf([rows[8], ...rows.slice(0, 7)])));
});

test("a shard's short micro-batch is filled up with its other rows, of no weight", async () => {
  const frame = DataFrame.fromColumns({ x: [1, 2, 3, 4, 5], label: [0, 0, 0, 0, 0] });
  const shard = await tableShard(1, frame.rows);
  const recipe = {
    features: [{ kind: 'raw', column: 'x', size: 1 }],
    target: { task: 'regress', column: 'label', mean: 0, scale: 1 },
    inputShape: [1],
  };
  const plan = planShards([8, 5], { batchSize: 13, microBatch: 4, seed: 0, shuffle: false });
  const rowsOf = await shard.rowsFor(new TextEncoder().encode(JSON.stringify({ ...plan, recipe })));
  const [x, , weights] = rowsOf([{ step: 0, position: 12, rows: 4 }]).columns;
  shard.close();
  expect([[...x], [...weights].map(Math.sign)]).toEqual([
    [5, 2, 3, 4],
    [1, 0, 0, 0],
  ]);
});
