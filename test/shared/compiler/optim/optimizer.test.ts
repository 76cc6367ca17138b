import * as tf from '@tensorflow/tfjs';
import { expect, test } from 'vitest';
import { Optimizer } from '../../../../shared/compiler/optim/optimizer.ts';
import { Heap } from '../../../../shared/compiler/runtime/heap.ts';
import { dice } from '../../../support/dice.ts';
import { expectClose } from '../../../support/oracle.ts';

const weights = 103;
const parameters = 110;
const rows = 4;

function runOurs(rule, parts, steps = 12, gradientAt = (step) => dice(step).floats([parameters]).data) {
  const heap = new Heap();
  const buffers = {
    heap,
    weights,
    changing: parameters,
    parameters,
    state: heap.allocate(parameters + 2 * weights),
    sums: heap.allocate(parameters),
  };
  const optimizers = Array.from(
    { length: parts },
    (_, part) => new Optimizer(rule, buffers, { part, parts }),
  );
  heap.floats(buffers.state).set(dice(0).floats([parameters]).data);
  for (let step = 1; step <= steps; step++) {
    heap.floats(buffers.sums).set(gradientAt(step).map((mean) => mean * rows));
    for (const optimizer of optimizers) optimizer.apply(step, rows);
  }
  return heap.floats(buffers.state).slice();
}

test.each([
  [{ name: 'sgd', learningRate: 0.1 }, () => tf.train.sgd(0.1)],
  [{ name: 'adam', learningRate: 0.01 }, () => tf.train.adam(0.01, 0.9, 0.999, 1e-8)],
  [
    { name: 'sgd', learningRate: 0.7, momentum: 0.9, nesterov: true },
    () => tf.train.momentum(0.7, 0.9, true),
  ],
])('%o matches TF.js step by step, and gives the same bits on any number of threads', (rule, makeOracle) => {
  const start = dice(0).floats([parameters]).data;
  const variable = tf.variable(tf.tensor(start.slice(0, weights)));
  const oracle = makeOracle();
  const state = start.slice(weights);
  for (let step = 1; step <= 12; step++) {
    const gradient = dice(step).floats([parameters]).data;
    oracle.applyGradients({ [variable.name]: tf.tensor(gradient.slice(0, weights)) });
    gradient.slice(weights).forEach((change, index) => {
      state[index] += change;
    });
    expectClose(runOurs(rule, 1, step).slice(0, parameters), [...variable.dataSync(), ...state], 1e-5);
  }
  expect(runOurs(rule, 7)).toEqual(runOurs(rule, 1));
});

test("Adam's moments for a dead unit reach zero without passing through denormals", () => {
  const gradientAt = (step) => new Float32Array(parameters).fill(step === 1 ? 1e-12 : 0);
  const moments = runOurs({ name: 'adam', learningRate: 0.01 }, 1, 600, gradientAt).slice(
    parameters,
    parameters + weights,
  );
  expect(moments).toEqual(new Float32Array(weights));
});
