import { describe, expect, test } from 'vitest';
import {
  expectWholeRun,
  fixture,
  largestDifference,
  tableFile,
  TEST_SAMPLE,
  train,
  weightsOf,
} from '../support/cli.ts';

const SGD = ['--optimizer', 'sgd', '--lr', 0.1, '--max-steps', 20, '--threads', 1];
const model = (name) => ['--model', fixture('models', `${name}.mjs`)];

describe('one, two and three workers give the same weights after 20 SGD steps', () => {
  test.each([
    ['lenet on images', () => TEST_SAMPLE, ['--model', 'lenet', '--batch-size', 48, '--lr', 0.02]],
    ['with dropout', () => tableFile(200), [...model('dropout'), '--batch-size', 25, '--micro-batch', 4]],
    [
      'with batch norm',
      () => tableFile(200),
      [...model('batch-norm'), '--batch-size', 25, '--micro-batch', 6],
    ],
    [
      'with a batch that they do not divide',
      () => tableFile(50),
      ['--hidden', 8, '--batch-size', 7, '--micro-batch', 1],
    ],
    [
      'with fewer rows than workers',
      () => tableFile(2, 6, 5),
      ['--hidden', 8, '--micro-batch', 1, '--task', 'regress'],
    ],
  ])('%s', async (_, makeData, args) => {
    const data = makeData();
    const runs = [];
    for (const workers of [1, 2, 3]) runs.push(await train(data, ...SGD, ...args, '--workers', workers));
    const [alone, ...meshes] = runs;
    const untrained = await train(data, ...SGD, ...args, '--max-steps', 1);
    expect(largestDifference(alone.out, untrained.out)).toBeGreaterThan(0.005);
    for (const [index, run] of meshes.entries()) {
      expectWholeRun(run, 20, alone.done.rows);
      expect(largestDifference(run.out, alone.out)).toBeLessThan(1e-4);
      expect(run.done.workers.map(({ link }) => link)).toEqual(Array(index + 2).fill('webrtc'));
      expect(run.done.workers.every(({ rows }) => rows > 0)).toBe(true);
      expect(run.done.workers.reduce((total, { rows }) => total + rows, 0)).toBe(run.done.rows);
    }
  });
});

test('threads and the micro-batch size change nothing, even with dropout', async () => {
  const args = [tableFile(200), ...SGD, ...model('dropout'), '--batch-size', 25];
  const whole = await train(...args, '--micro-batch', 25);
  const threaded = await train(...args, '--micro-batch', 3, '--threads', 3, '--workers', 2);
  expect(threaded.done.workers[0].device).toContain('3 threads');
  expect(largestDifference(whole.out, threaded.out)).toBeLessThan(1e-5);
});

test('the seed decides the run', async () => {
  const args = [tableFile(100), ...SGD, ...model('dropout'), '--batch-size', 16];
  const first = await train(...args);
  const again = await train(...args);
  const other = await train(...args, '--seed', 1);
  expect(weightsOf(again.out)).toEqual(weightsOf(first.out));
  expect(largestDifference(first.out, other.out)).toBeGreaterThan(0.01);
});

test('WebGPU in Node gives what wasm gives', async () => {
  const args = [tableFile(40, 36), ...SGD, ...model('small-conv'), '--batch-size', 8, '--validation', 0.2];
  const wasm = await train(...args);
  const gpu = await train(...args, '--backend', 'webgpu');
  expect([wasm, gpu].map(({ done }) => done.workers[0].backend)).toEqual(['wasm', 'webgpu']);
  expect(largestDifference(wasm.out, gpu.out)).toBeLessThan(1e-4);
  expect(gpu.done.validation.loss).toBeCloseTo(wasm.done.validation.loss, 3);
});

test('sixteen real workers finish a job', async () => {
  const args = [
    tableFile(128),
    ...SGD,
    '--hidden',
    8,
    '--batch-size',
    64,
    '--micro-batch',
    4,
    '--max-steps',
    6,
  ];
  const alone = await train(...args);
  const many = await train(...args, '--workers', 16);
  expectWholeRun(many, 6, 384);
  expect(many.done.workers).toHaveLength(16);
  expect(largestDifference(alone.out, many.out)).toBeLessThan(1e-4);
});
