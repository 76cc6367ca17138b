import { expect, test } from 'vitest';
import { tf } from '../../../../node/index.ts';
import { useEagerBackend } from '../../../../shared/compiler/tfjs/eager-backend.ts';
import { createWasmExecutor } from '../../../../shared/compiler/wasm/executor.ts';
import { Collectives } from '../../../../shared/jobs/ranks/collectives.ts';
import { DistributedOptimizer } from '../../../../shared/jobs/ranks/distributed-optimizer.ts';
import { parametersIn } from '../../../../shared/model/network/model.ts';
import { dense, near, weightsIn } from '../../../support/library.ts';

useEagerBackend();

/** One rank's optimizer, and how many Programs it has compiled. */
function alone(holder, rate) {
  const counts = { compiled: 0 };
  const ring = new Collectives({ run: 0, rank: 0, size: 1 }, () => undefined);
  const optimizer = new DistributedOptimizer(parametersIn(holder), tf.train.sgd(rate), ring, (...args) => {
    counts.compiled++;
    return createWasmExecutor(...args);
  });
  return { optimizer, counts };
}

const ONES = tf.ones([4]);
const distance = (weight, x, target) => x.mul(weight).sub(target).square().mean();

/** Each gives a function that sets the target, and gives the loss. */
const CAPTURES = {
  'a number in a new closure': (weight) => (target) => (x) => distance(weight, x, target),
  'a tensor in a new closure': (weight) => (target) => {
    const targets = tf.fill([4], target);
    return (x) => distance(weight, x, targets);
  },
  'a bound argument': (weight) => (target) => ((to, x) => distance(weight, x, to)).bind(null, target),
  'a number that one function sees change': (weight) => {
    let current;
    const loss = (x) => distance(weight, x, current);
    return (target) => {
      current = target;
      return loss;
    };
  },
  'a variable that is not trained': (weight) => {
    const current = tf.variable(tf.scalar(0), false);
    const loss = (x) => distance(weight, x, current);
    return (target) => {
      current.assign(tf.scalar(target));
      return loss;
    };
  },
  "a kernel's attribute": (weight) => (target) => (x) => distance(weight, x, x.mul(9).clipByValue(0, target)),
  'a number in a gradient alone': (weight) => (target) => (x) =>
    tf.customGrad((value, save) => {
      save([value]);
      return { value: value.square(), gradFunc: (dy, [saved]) => dy.mul(saved.sub(target)).mul(2) };
    })(x.mul(weight)),
};

test.each(Object.entries(CAPTURES))(
  'minimize follows %s, and compiles once for each value',
  async (_, make) => {
    const weight = tf.variable(tf.scalar(0));
    const { optimizer, counts } = alone([weight], 0.4);
    const towards = make(weight);
    for (const target of [1, 5, 1]) {
      for (let step = 0; step < 10; step++) await optimizer.minimize(towards(target), [ONES]);
      expect(weight.arraySync()).toBeCloseTo(target, 4);
    }
    expect(counts.compiled).toBe(2);
  },
);

function normalised() {
  const model = dense(2, 4);
  model.add(tf.layers.batchNormalization());
  model.add(tf.layers.dense({ units: 1, kernelInitializer: 'ones' }));
  return model;
}

test.each([
  ['the usual loop compiles once', () => 1, 1],
  ['a factor that changes in every step is not compiled each time', (step) => 1 / (step + 1), 3],
])("%s, and takes TF.js's own steps", async (_, factorAt, compiled) => {
  const ours = normalised();
  const theirs = normalised();
  const { optimizer, counts } = alone(ours, 0.05);
  const stock = tf.train.sgd(0.05);
  for (let step = 0; step < 8; step++) {
    const x = tf.randomUniform([6, 2], -1, 1, 'float32', step + 1);
    const lossOf = (model) => (rows) =>
      model.apply(rows, { training: true }).sub(rows.prod(1, true)).square().mean().mul(factorAt(step));
    const tensors = tf.memory().numTensors;
    await optimizer.minimize(lossOf(ours), [x]);
    if (step > 0) expect(tf.memory().numTensors).toBe(tensors);
    const trained = theirs.trainableWeights.map((weight) => weight.read());
    stock.minimize(() => lossOf(theirs)(x), false, trained);
  }
  expect(weightsIn(ours)).toEqual(near(weightsIn(theirs)));
  expect(counts.compiled).toBe(compiled);
});

test('random draws do not make a loss a new one', async () => {
  const weight = tf.variable(tf.scalar(1));
  const { optimizer, counts } = alone([weight], 0.01);
  const noisy = (x) => distance(weight, tf.dropout(x, 0.5), tf.randomNormal([4], 2, 0.3));
  const losses = [];
  for (let step = 0; step < 5; step++) losses.push(await optimizer.minimize(noisy, [ONES]));
  expect([counts.compiled, new Set(losses).size]).toEqual([1, 5]);
});
