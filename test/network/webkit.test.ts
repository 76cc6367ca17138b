import { afterAll, beforeAll, expect, test } from 'vitest';
import {
  expectWholeRun,
  fixture,
  gradmesh,
  largestDifference,
  start,
  startTraining,
  tableFile,
  train,
} from '../support/cli.ts';
import { joinInWebKit, launchWebKit } from '../support/webkit.ts';

let browser;
beforeAll(async () => {
  browser = await launchWebKit();
});
afterAll(() => browser?.close());

const MODEL = fixture('models', 'up-sampling.mjs');
const JOB = ['--model', MODEL, '--optimizer', 'sgd', '--batch-size', 16, '--micro-batch', 4, '--epochs', 3];

test('a WebKit tab and a Node worker train a model whose kernels load late', async () => {
  const data = tableFile(48, 36);
  const run = startTraining(data, [...JOB, '--threads', 1, '--min-workers', 2]);
  await joinInWebKit(browser, (await run.event('listening')).join, { threads: 2 });
  await run.said(/cannot run the job|"event":"done"/);
  expect(run.notices()).not.toContain('cannot run the job');
  expect(run.notices()).toMatch(/"browser-\w+" joined: wasm SIMD, 2 threads/);
  expectWholeRun(await run.succeeded(), 9, 144);
  expect(run.done.workers.find(({ runtime }) => runtime === 'browser').rows).toBeGreaterThan(0);
  expect(largestDifference(run.out, (await train(data, ...JOB)).out)).toBeLessThan(1e-4);
});

test('a WebKit tab reads a table and trains such a model as a rank, to the result of Node', async () => {
  const entry = fixture('entries', 'up-sampling.mjs');
  const run = start(['run', entry, '--workers', 0, '--ranks', 1, '--max-restarts', 0, '--json']);
  await joinInWebKit(browser, (await run.event('listening')).join, { allowCode: true });
  const { result } = (await run.succeeded()).done;
  const expected = (await gradmesh('run', entry, '--workers', 1, '--json')).done.result;
  expect(expected.after).toBeLessThan(expected.before / 2);
  expect(result).toEqual({
    before: expect.closeTo(expected.before, 4),
    after: expect.closeTo(expected.after, 4),
    rows: 2,
    refused: true,
  });
});
