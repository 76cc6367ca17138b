import { readFileSync } from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import * as gm from '../../node/index.ts';
import { packageFile } from '../../node/package-files.ts';
import { launchChromium } from '../../scripts/chromium.mjs';
import {
  expectWholeRun,
  gradmesh,
  largestDifference,
  scratch,
  start,
  startTraining,
  startWorker,
  tableFile,
  train,
} from '../support/cli.ts';
import { columnOf, dense, points, watchFit } from '../support/library.ts';
import { expectSound, press } from '../support/page.ts';
import { joinInTab, openTab } from '../support/tab.ts';

// A step is one small micro-batch, so exact steps have no use for a second worker, and local steps do.
const JOB = ['--model', 'mlp', '--batch-size', 20, '--threads', 1, '--sync', 'auto'];
const STEPS_PER_EPOCH = 50;
const data = tableFile(1000);
const heldOut = tableFile(400, 6, 2);
const OVERLAPPED = (workers) => new RegExp(`Sync: local steps on ${workers} workers`);

const accuracyOf = async (model) => (await gradmesh('evaluate', model, heldOut, '--json')).events[0].accuracy;
const rowsOf = (run) => Object.fromEntries(run.done.workers.map(({ name, rows }) => [name, rows]));
const lastStep = (run) => run.all('step').at(-1)?.step ?? 0;
const admin = async (link, method, route) => (await fetch(new URL(route, link), { method })).json();

/** Waits until the job has committed several more rounds. */
async function goesOn(run) {
  for (let round = 0; round < 4; round++) {
    const before = lastStep(run);
    await run.waitFor(() => lastStep(run) > before);
  }
}

/** Ends a job that has no end of its own. Every step up to there was reported once, with all its rows. */
async function stop(run, link) {
  await admin(link, 'POST', 'stop');
  await run.exited;
  const steps = run.all('step').map(({ step }) => step);
  expect(steps).toEqual(steps.map((_, index) => index + 1));
  return steps.length;
}

test('a worker that is alone trains as in exact mode', async () => {
  const [auto, exact] = await Promise.all([
    train(data, ...JOB, '--epochs', 3),
    train(data, ...JOB, '--epochs', 3, '--sync', 'exact'),
  ]);
  expect(auto.notices()).toContain('Sync: exact steps on one worker.');
  expect(largestDifference(auto.out, exact.out)).toBe(0);
  expect(auto.done.workers[0].stateHash).toBe(exact.done.workers[0].stateHash);
});

test('two workers share the rows, validate, follow a schedule, and end with one model', async () => {
  const epochs = 80;
  const args = ['--epochs', epochs, '--min-workers', 2, '--validation', heldOut, '--schedule', 'cosine'];
  const run = startTraining(data, [...JOB, ...args]);
  startWorker((await run.event('listening')).join, 'laptop', ['--threads', 2]);
  await run.succeeded();
  expect(run.notices()).toMatch(OVERLAPPED(2));
  expectWholeRun(run, epochs * STEPS_PER_EPOCH, epochs * 1000);
  expect(run.all('epoch').map(({ epoch }) => epoch)).toEqual(
    Array.from({ length: epochs }, (_, at) => at + 1),
  );
  const rows = rowsOf(run);
  expect(rows['local-1'] + rows.laptop).toBe(epochs * 1000);
  expect(Math.min(rows['local-1'], rows.laptop)).toBeGreaterThan(epochs * 50);
  // What was validated is what was saved.
  expect(await accuracyOf(run.out)).toBe(run.done.validation.accuracy);
  expect(run.done.validation.accuracy).toBeGreaterThan(0.93);
});

test('workers join and die, and the job resumes from its checkpoint', async () => {
  const checkpoint = scratch();
  const args = [...JOB, '--use-all', '--checkpoint', checkpoint];
  const run = startTraining(data, [...args, '--epochs', 100_000]);
  const links = await run.event('listening');
  const first = startWorker(links.join, 'first');
  await run.said(OVERLAPPED(2));
  const second = startWorker(links.join, 'second');
  await run.said(OVERLAPPED(3));
  await goesOn(run);
  first.child.kill('SIGKILL');
  await run.said(/"first" left[^]*Sync: local steps on 2 workers/);
  await goesOn(run);
  second.child.kill('SIGKILL');
  await run.said(/"second" left[^]*Sync: exact steps on one worker/);
  startWorker(links.join, 'third');
  await run.said(/"third" joined[^]*Sync: local steps on 2 workers/);
  await goesOn(run);
  const steps = await stop(run, links.admin);
  expect(run.notices()).not.toMatch(/goes back|differ/);

  const epochs = Math.ceil(steps / STEPS_PER_EPOCH) + 1;
  const resumed = await train(
    data,
    ...args,
    '--epochs',
    epochs,
    '--resume',
    '--sync',
    'exact',
    '--workers',
    2,
  );
  expect(resumed.all('step')[0].step).toBe(steps + 1);
  expect(resumed.done.steps).toBe(epochs * STEPS_PER_EPOCH);
  expect(await accuracyOf(resumed.out)).toBeGreaterThan(0.9);
});

test('an exact job says what auto should gain, and the admin switches it on the page', async () => {
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const run = startTraining(data, [...JOB, '--sync', 'exact', '--epochs', 100_000]);
  const links = await run.event('listening');
  expect(await admin(links.admin, 'POST', 'sync-auto')).toEqual({ job: null });
  const tab = await joinInTab(browser, links.join, { backend: 'wasm' });
  await run.said(/"tab" stands by: .*--sync auto should make the job \d+\.\d times as fast/);
  await tab.getByText(/With sync auto it should run \d+\.\d times as fast/).waitFor();
  expect(await tab.getByRole('button', { name: 'Switch to sync auto' }).count()).toBe(0);

  const page = await openTab(browser, links.admin);
  await page.getByRole('button', { name: 'Switch to sync auto' }).waitFor();
  await expectSound(page, 'sync-offer');
  await press(page, 'Switch to sync auto');
  await run.said(OVERLAPPED(2));
  const rowsOfTab = async () =>
    (await admin(links.admin, 'GET', 'status')).workers.find(({ name }) => name === 'tab').rows;
  await expect.poll(rowsOfTab, { timeout: 60_000 }).toBeGreaterThan(1000);
  await page
    .getByText(/Sync: .* worker/)
    .first()
    .waitFor();
  await stop(run, links.admin);
  expect([...page.problems, ...tab.problems]).toEqual([]);
});

test('the library takes the setting', async () => {
  const mesh = await gm.startMesh({ workers: 2, threads: 1 });
  onTestFinished(mesh.close);
  const frame = points(1000);
  const estimator = new gm.NNEstimator(dense(2, { units: 64, activation: 'relu' }, 1), new gm.MSECriterion())
    .setLabelCol('value')
    .setBatchSize(10)
    .setMaxEpoch(150)
    .setMesh(mesh)
    .setSync('auto');
  const { model, all } = await watchFit(estimator, frame);
  expect(
    all('notice')
      .map(({ message }) => message)
      .join(),
  ).toMatch(OVERLAPPED(2));
  const predicted = await columnOf(model.transform(frame), 'prediction');
  const wanted = await columnOf(frame, 'value');
  expect(Math.max(...wanted.map((value, row) => Math.abs(value - predicted[row])))).toBeLessThan(0.2);
});

test('each row of a stream counts once', async () => {
  const [header, ...lines] = readFileSync(data, 'utf8').trim().split('\n');
  const run = startTraining('-', [...JOB, '--stream', '--workers', 2]);
  run.child.stdin.end([header, ...Array.from({ length: 100 }, () => lines).flat(), ''].join('\n'));
  await run.succeeded();
  expect(run.notices()).toMatch(OVERLAPPED(2));
  expectWholeRun(run, run.done.steps, 100_000);
  expect(await accuracyOf(run.out)).toBeGreaterThan(0.9);
});

test('a worker whose local steps are not finite is taken out, and spoils nothing', async () => {
  const run = startTraining(data, [...JOB, '--use-all', '--epochs', 100_000]);
  const links = await run.event('listening');
  const nodeArgs = ['--import', packageFile('test', 'support', 'fault.mjs')];
  startWorker(links.join, 'faulty', [], { env: { FAULT: 'poison local 0' }, nodeArgs });
  await run.said(/Sync: local steps[^]*Sync: exact[^]*Sync: local steps[^]*Sync: exact/);
  await goesOn(run);
  await stop(run, links.admin);
  expect(run.all('step').every(({ loss }) => Number.isFinite(loss))).toBe(true);
});

test('a job that diverges says so', async () => {
  const args = ['--workers', 0, '--min-workers', 2, '--optimizer', 'sgd', '--lr', 1e30, '--epochs', 1000];
  const run = startTraining(data, [...JOB, ...args]);
  const { join } = await run.event('listening');
  for (const name of ['first', 'second']) startWorker(join, name);
  await run.exited;
  expect(run.notices()).toMatch(OVERLAPPED(2));
  expect(run.stderr + run.stdout).toMatch(/turned NaN or infinite at step \d; lower --lr/);
});

describe('auto chooses by itself', () => {
  test.each([
    ['--compression', 'int8'],
    ['--local-steps', 10],
  ])('so it refuses %s', async (flag, value) => {
    const run = await start(['train', data, '--out', scratch(), ...JOB, flag, value]).exited;
    expect(run.status).not.toBe(0);
    expect(run.stderr).toContain(`drop it, or drop ${flag}`);
  });
});
