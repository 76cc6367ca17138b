import { expect, test } from 'vitest';
import { gradmesh, scratch, start, startWorker, tableFile, writeScratch } from '../support/cli.ts';

const settingsFile = (settings, encoding = 'utf8') =>
  writeScratch('settings.json', Buffer.from(`\uFEFF${JSON.stringify(settings)}`, encoding));
const call = (name, ...settings) => ({ name, settings });

test('a job on shards validates as its settings say, and measures what evaluate does', async () => {
  const validation = tableFile(20);
  const settings = settingsFile({
    optimMethod: call('SGD', { learningRate: 0.05, schedule: call('Cosine', null, 0.1) }),
    endWhen: call('MaxIteration', 5),
    validationTrigger: call('SeveralIteration', 2),
  });
  const out = scratch();
  const flags = ['--model', 'linear', '--batch-size', 9, '--validation', validation, '--settings', settings];
  const run = start(['train', '--shards', 1, '--out', out, '--json', ...flags]);
  startWorker((await run.event('listening')).join, 'holder', ['--shard', 0, '--data', tableFile(90)]);
  await run.succeeded();
  expect(run.events.filter(({ event }) => event === 'validation').map(({ step }) => step)).toEqual([2, 4, 5]);
  const measured = JSON.parse((await gradmesh('evaluate', out, validation, '--json')).stdout);
  expect(run.done.validation.loss).toBeCloseTo(measured.loss, 5);
});

test.each([
  [['--settings', settingsFile({ endWhn: call('MaxEpoch', 1) })], /unknown name "endWhn"/],
  [['--settings', settingsFile({ endWhen: call('Adam') }, 'utf16le')], /"Adam" does not fit its place/],
  [['--validation', 0.2], /no share of them can be held out/],
])('a job on shards refuses %j before any worker comes', async (flags, message) => {
  const { status, stderr } = await start(['train', '--shards', 1, '--out', scratch(), ...flags]).exited;
  expect([status, stderr]).toEqual([2, expect.stringMatching(message)]);
});
