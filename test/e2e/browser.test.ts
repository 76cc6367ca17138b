import { afterAll, beforeAll, expect, test } from 'vitest';
import { launchChromium } from '../../scripts/chromium.mjs';
import {
  expectWholeRun,
  fixture,
  largestDifference,
  startTraining,
  startWorker,
  tableFile,
  train,
} from '../support/cli.ts';
import { joinInTab } from '../support/tab.ts';

let browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser.close());

const JOB = [
  '--model',
  fixture('models', 'small-conv.mjs'),
  '--optimizer',
  'sgd',
  '--lr',
  0.05,
  '--batch-size',
  12,
  '--micro-batch',
  4,
];

test('a tab on WebGPU and two Node workers train one conv model in one ring', async () => {
  const args = [...JOB, '--epochs', 4];
  const data = tableFile(48, 36);
  const run = startTraining(data, [...args, '--workers', 2, '--min-workers', 3]);
  const name = '<img src=x onerror=alert(1)>';
  const page = await joinInTab(browser, (await run.event('listening')).join, { backend: 'webgpu', name });
  const { done } = await run.succeeded();

  expectWholeRun(run, 16, 192);
  expect(run.all('step').every(({ workers }) => workers === 3)).toBe(true);
  expect(
    done.workers.map(({ runtime, backend, link, rows }) => [runtime, backend, link, rows]).sort(),
  ).toEqual([
    ['browser', 'webgpu', 'webrtc', 64],
    ['node', 'wasm', 'webrtc', 64],
    ['node', 'wasm', 'webrtc', 64],
  ]);
  expect(largestDifference(run.out, (await train(data, ...args)).out)).toBeLessThan(1e-4);

  await page.getByText('The mesh has ended').waitFor();
  await page.getByRole('img', { name: 'Training loss over 16 steps' }).locator('canvas').waitFor();
  expect(await page.getByRole('cell', { name }).count()).toBe(1);
  expect(await page.locator('main img').count()).toBe(0);
  expect(page.problems).toEqual([]);
});

test('auto passes over a software adapter, says so, and uses threads', async () => {
  const run = startTraining(tableFile(48, 36), [...JOB, '--epochs', 2, '--workers', 0]);
  await joinInTab(browser, (await run.event('listening')).join, { threads: 2 });
  const [worker] = (await run.succeeded()).done.workers;
  expect(worker.device).toBe('wasm SIMD, 2 threads, no BLAS (the only WebGPU adapter is a software one)');
});

test('a tab without shared memory, as on plain HTTP, still takes part', async () => {
  const data = tableFile(48, 36);
  const args = [...JOB, '--epochs', 2, '--compression', 'int8'];
  const run = startTraining(data, [...args, '--min-workers', 2]);
  const prepare = (page) =>
    page.addInitScript(() => Object.defineProperty(globalThis, 'crossOriginIsolated', { value: false }));
  await joinInTab(browser, (await run.event('listening')).join, { threads: 2, prepare });
  expectWholeRun(await run.succeeded(), 8, 96);
  expect(run.done.workers.find(({ runtime }) => runtime === 'browser').device).toContain('1 thread');
});

test('a tab that leaves and one that is closed cost nothing but a retry', async () => {
  const data = tableFile(48, 36);
  const args = [...JOB, '--max-steps', 400];
  const run = startTraining(data, [...args, '--min-workers', 3, '--lan', '--host', '127.0.0.1']);
  const { join } = await run.event('listening');
  const leaving = await joinInTab(browser, join, { name: 'leaving', trusting: true });
  const closing = await joinInTab(browser, join, { name: 'closing', trusting: true });
  await run.event('step');
  await leaving.getByRole('button', { name: 'Leave' }).click();
  await closing.close();
  await run.said(/"closing" left/);
  await leaving.getByText('You have left.').waitFor();
  for (const name of ['a', 'b']) startWorker(join, name);
  expectWholeRun(await run.succeeded(), 400, 4800);
  expect(largestDifference(run.out, (await train(data, ...args)).out)).toBeLessThan(1e-4);
});
