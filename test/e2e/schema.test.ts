import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { DataFrame, NNModel } from '../../node/index.ts';
import { fixture, gradmesh, largestDifference, scratch, start, train, writeScratch } from '../support/cli.ts';
import { columnOf, near } from '../support/library.ts';
import { csvOf, predictionsOf, times } from '../support/tables.ts';

const predict = async (model, data, ...args) =>
  (await gradmesh('predict', model, data, '--out', '-', '--format', 'csv', ...args)).stdout;
const lastCells = (text) =>
  text
    .trim()
    .split('\n')
    .slice(1)
    .map((line) => Number(line.split(',').at(-1)));

test("predict settles what a file leaves open by the training file's ways, and keeps blank rows", async () => {
  const rows = times(
    24,
    (row) =>
      `${String(row + 1).padStart(2, '0')}/03/2024;${1 + (row % 5)}.000,5;${[10115, 80331][row % 2]};${row + 1 + 10 * (row % 5) + 100 * (row % 2)}`,
  );
  const data = writeScratch('train.csv', `day;amount;zip;y\n${rows.join('\n')}\n`);
  const { out } = await train(
    data,
    '--label',
    'y',
    '--task',
    'regress',
    '--categorical',
    'zip',
    '--model',
    'linear',
  );
  const fresh = 'day;amount;zip;seen\n02/03/2024;2.000;80331;01/02/2024\n;;;\n';
  const text = await predict(out, writeScratch('new.csv', fresh));
  expect(text.replace(/,[^,\n]*$/gm, '')).toBe(fresh.replaceAll(';', ','));
  expect(lastCells(text)).toEqual([expect.closeTo(112, 1), expect.any(Number)]);

  const stream = start(['predict', out, '-', '--out', '-', '--format', 'csv']);
  stream.child.stdin.end(fresh);
  expect((await stream.succeeded()).stdout).toBe(text);
  const mixed =
    '{"day":"2024-03-02","amount":2000,"zip":80331}\n{"day":"02/03/2024","amount":"2000","zip":"80331"}\n';
  expect(lastCells(await predict(out, writeScratch('new.jsonl', mixed)))).toEqual(near([112, 112], 1));
});

test("predict leaves the header of pandas's index empty", async () => {
  const rows = times(24, (row) => [row, row % 5, 2 * (row % 5) + 0.5]);
  const data = writeScratch('train.csv', csvOf(',x,y', rows));
  const { out } = await train(data, '--label', 'y', '--model', 'linear', '--max-steps', 5);
  expect(await predict(out, data)).toMatch(/^,x,y,prediction\n0,0,0.5,/);
  const named = writeScratch('new.csv', csvOf('unnamed 1,x,y', rows));
  expect(await predict(out, named)).toMatch(/^unnamed 1,x,y,prediction\n/);
});

test("--classes names the outputs of another framework's model", async () => {
  const model = fixture('imported', 'dense.keras');
  const header = times(5, (at) => `x${at}`).join();
  const row = times(5, (at) => at / 4);
  const names = times(4, (at) => `kind ${at}`);
  const unlabelled = writeScratch('new.csv', csvOf(header, [row]));
  const place = Number(
    (await predict(model, unlabelled, '--task', 'classify', '--only-predictions'))
      .split('\n')[1]
      .split(',')[0],
  );
  const data = writeScratch('test.csv', csvOf(`${header},label`, [[...row, names[place]]]));
  const refused = await start(['evaluate', model, data, '--task', 'classify']).exited;
  expect([refused.status, refused.stderr]).toEqual([2, expect.stringContaining('--classes')]);
  const named = await gradmesh('evaluate', model, data, '--classes', names.join(), '--json');
  expect(named.events).toEqual([{ accuracy: 1 }]);
});

const ROWS = fixture('first-rules', 'rows.jsonl');
const JOB = ['--label', 'y', '--model', 'linear', '--batch-size', 8, '--lr', 0.05];

function copyOfCheckpoint(name) {
  const folder = scratch('checkpoint');
  cpSync(fixture(name, 'checkpoint.gradmesh'), join(folder, 'checkpoint.gradmesh'));
  return ['--checkpoint', folder, '--resume'];
}

test('a checkpoint of version 1 keeps the recipe that it began with, also when it is resumed twice', async () => {
  const resume = copyOfCheckpoint('first-rules');
  expect((await train(ROWS, ...JOB, ...resume, '--max-steps', 12)).all('step')[0].step).toBe(8);
  const run = await train(ROWS, ...JOB, ...resume, '--max-steps', 20);
  expect(run.all('step')[0].step).toBe(13);
  expect(largestDifference(run.out, fixture('first-rules', 'model'))).toBeLessThan(1e-5);
});

// The loss is that of the same job, undisturbed, in the release that wrote the checkpoint.
test('a checkpoint of version 1 reads its file as it did: with the total, and in Windows-1252', async () => {
  const data = fixture('first-rules', 'with-total', 'rows.csv');
  const run = await train(data, ...JOB, ...copyOfCheckpoint('first-rules/with-total'), '--max-steps', 20);
  expect([run.all('step')[0].step, run.done.loss]).toEqual([8, expect.closeTo(0.0102199, 5)]);
});

test('a checkpoint of version 2 goes on to the stored model, from the same rows in another format and column order', async () => {
  const names = ['y', 'tick', 'day', '2024', 'x', 'Unnamed: 0'];
  const rows = readFileSync(ROWS, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const data = writeScratch(
    'rows.csv',
    csvOf(
      names.join(),
      rows.map((row) => names.map((name) => row[name] ?? '')),
    ),
  );
  const run = await train(data, ...JOB, ...copyOfCheckpoint('checkpoint-v2'), '--max-steps', 20);
  expect(run.all('step')[0].step).toBe(8);
  expect(largestDifference(run.out, fixture('model-v3'))).toBeLessThan(1e-5);
});

test.each(['first-rules/model', 'model-v3'])('the stored %s predicts as it did', async (name) => {
  const stored = await columnOf(await DataFrame.read(fixture(name, 'predictions.jsonl')), 'prediction');
  expect(await predictionsOf(await NNModel.load(fixture(name)), await DataFrame.read(ROWS))).toEqual(
    near(stored),
  );
});
