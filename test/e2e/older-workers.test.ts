/** A worker of the first release lists no features in its hello. */
import { expect, test } from 'vitest';
import {
  expectWholeRun,
  startTraining,
  startWorker,
  tableFile,
  withFault,
  writeScratch,
} from '../support/cli.ts';

async function startWithOldWorker(name: string, options: object) {
  const settings = writeScratch(
    'settings.json',
    JSON.stringify({ optimMethod: { name, settings: [options] } }),
  );
  const flags = ['--settings', settings, '--hidden', 8, '--epochs', 2, '--workers', 0];
  const run = startTraining(tableFile(128), flags);
  const { join } = await run.event('listening');
  return { run, join, old: startWorker(join, 'old', [], withFault('featureless')) };
}

test.each([
  ['SGD', { momentum: 0.9, dampening: 0.5, maximize: true }, 'dampening and maximize'],
  ['Adam', { amsgrad: true }, 'amsgrad'],
  ['RMSprop', { centered: true }, 'centered'],
])('an old worker is turned down for %s with %j, and a new one does the job', async (name, options, used) => {
  const { run, join, old } = await startWithOldWorker(name, options);
  const reason = `is too old for the optimizer's ${used}; upgrade it`;
  await old.said(new RegExp(reason));
  startWorker(join, 'new');
  await run.succeeded();
  expect(run.notices()).toMatch(new RegExp(`Worker "old" cannot run the job: .* ${reason}`));
  expectWholeRun(run, 2, 256);
  expect(run.done.workers).toMatchObject([{ name: 'new', rows: 256 }]);
});

test('an old worker takes a job that leaves those options off', async () => {
  const { run } = await startWithOldWorker('SGD', { momentum: 0.9, dampening: 0, maximize: false });
  await run.succeeded();
  expect(run.done.workers).toMatchObject([{ name: 'old', rows: 256 }]);
});
