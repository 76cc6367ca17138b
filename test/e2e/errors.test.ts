import { once } from 'node:events';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import {
  contentsOf,
  fixture,
  gradmesh,
  scratch,
  start,
  startTraining,
  startWorker,
  tableFile,
  TEST_SAMPLE,
  until,
  writeScratch,
} from '../support/cli.ts';
import { childrenOf, isRunning, recordingPids } from '../support/processes.ts';

function storedModel() {
  const folder = scratch();
  cpSync(fixture('model-v1'), folder, { recursive: true });
  return folder;
}

async function expectSentence(run, status, pattern) {
  await run.exited;
  expect(run.stderr).toMatch(/^gradmesh: [^\n]+\n$/);
  expect(run.stderr).toMatch(pattern);
  expect(run.status).toBe(status);
}

async function busyPort() {
  const server = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  return server.address().port;
}

const CONSTRAINED = `export default ({ tf, inputShape, outputs: units }) =>
  tf.sequential({ layers: [tf.layers.dense({ inputShape, units, kernelConstraint: 'nonNeg' })] })`;
const table = () => tableFile(64);
const model = (name) => ['--model', fixture('models', `${name}.mjs`)];

test.each([
  ['a missing file', 2, /"absent.csv": it does not exist/, () => ['absent.csv']],
  ['an empty file', 2, /has no rows of data/, () => [writeScratch('empty.csv', '')]],
  ['a missing column', 2, /no column "price", only "x0".*--label/, () => [table(), '--label', 'price']],
  [
    'a word among numbers',
    2,
    /row 4 of the column "a" holds "1o2"/,
    () => [writeScratch('t.csv', 'a,label\n1,0\n2,1\n3,0\n1o2,1\n5,0\n6,1\n')],
  ],
  [
    'a row without a label',
    2,
    /row 2 of the column "label" has no label/,
    () => [writeScratch('t.csv', 'a,label\n1,x\n2,\n3,y\n')],
  ],
  [
    'a table for an image model',
    2,
    /lenet needs one column of images.*shape 6/,
    () => [table(), '--model', 'lenet'],
  ],
  [
    'too few features for a model file',
    2,
    /takes 6x6x1 values a row, but the features have 6/,
    () => [table(), ...model('small-conv')],
  ],
  [
    'a model that cannot be traced',
    2,
    /cannot be traced: it reads the values/,
    () => [table(), ...model('reads-values')],
  ],
  [
    'a weight constraint',
    2,
    /has a weight constraint/,
    () => [table(), '--model', writeScratch('model.mjs', CONSTRAINED)],
  ],
  [
    'an unknown model',
    2,
    /"resnet" is not a model; give --model one of linear/,
    () => [table(), '--model', 'resnet'],
  ],
  ['a loss for the other task', 2, /mse does not fit the task classify/, () => [table(), '--loss', 'mse']],
  ['a bad number', 2, /--batch-size.*Give a whole number of at least 1/, () => [table(), '--batch-size', 0]],
  ['a mistyped flag', 2, /unknown option '--epoch'.*--epochs/, () => [table(), '--epoch', 1]],
  ['a busy port', 2, /Port \d+ is in use/, async () => [table(), '--port', await busyPort()]],
  [
    'a loss that turns NaN',
    1,
    /turned NaN or infinite at step \d+; lower --lr/,
    () => [table(), '--task', 'regress', '--optimizer', 'sgd', '--lr', 1e6],
  ],
])(
  '%s gives one sentence, leaves no process and spares the old model',
  async (_, status, pattern, makeArgs) => {
    const out = storedModel();
    const { options, pids } = recordingPids(scratch('pids'));
    const before = contentsOf(out);
    await expectSentence(
      start(['train', ...(await makeArgs()), '--out', out, '--workers', 2], options),
      status,
      pattern,
    );
    expect(pids().filter(isRunning)).toEqual([]);
    expect(contentsOf(out)).toEqual(before);
  },
);

test('a wrong token is refused, and the job is none the worse', async () => {
  const run = startTraining(table(), ['--workers', 0, '--max-steps', 3]);
  const { join: link } = await run.event('listening');
  await expectSentence(
    startWorker(link.replace(/\w{4}\/$/, 'zzzz/'), 'stranger'),
    2,
    /token in the link is wrong/,
  );
  const worker = startWorker(link, 'friend');
  expect((await run.succeeded()).done.workers).toMatchObject([{ name: 'friend', rows: 192, link: 'none' }]);
  await worker.succeeded();
  await expectSentence(startWorker(link, 'late'), 1, /No coordinator answers/);
});

test('local workers end when their coordinator is killed', async () => {
  const run = startTraining(table(), ['--workers', 2, '--epochs', 1e6]);
  await run.event('step');
  const workers = childrenOf(run.child.pid);
  expect(workers).toHaveLength(2);
  run.child.kill('SIGKILL');
  await until(() => !workers.some(isRunning));
});

test('a backend that cannot be had ends the job with the cause', async () => {
  const run = start(['train', table(), '--out', scratch(), '--backend', 'webgpu'], {
    env: { VK_ICD_FILENAMES: '/absent.json' },
  });
  await expectSentence(run, 1, /local-1 cannot go on: WebGPU is not available here/);
});

test("training into a model's folder replaces the model and nothing else", async () => {
  const out = storedModel();
  const before = Object.keys(contentsOf(out));
  await gradmesh('train', table(), '--out', out, '--max-steps', 1);
  const after = Object.keys(contentsOf(out));
  expect(after.filter((file) => before.includes(file))).toEqual(['model.json', 'predictions.jsonl']);
  expect(after).toHaveLength(before.length);

  writeFileSync(join(out, 'model.json'), '{"modelTopology":{}}');
  await expectSentence(
    start(['train', table(), '--out', out]),
    2,
    /not a gradmesh model; name another folder/,
  );
});

test('predict and evaluate name what is wrong with the model or the data', async () => {
  const folder = storedModel();
  const predict = (from, data, out = 'out.csv') => start(['predict', from, data, '--out', scratch(out)]);
  await expectSentence(predict(folder, TEST_SAMPLE), 2, /no column "city".*the model needs it/);
  await expectSentence(predict(folder, fixture('flats.csv'), 'out.xlsx'), 2, /end it with one of .csv/);
  await expectSentence(predict('absent', TEST_SAMPLE), 2, /"absent" does not exist/);
  const strange = writeScratch('t.csv', 'city,area,rooms,let\nOslo,1,1,maybe\n');
  const measured = start(['evaluate', folder, strange]);
  await measured.exited;
  expect(measured.stdout).toMatch(
    /1 row of a class that the model does not have, such as "maybe".*count as wrong/,
  );
  expect(measured.status).toBe(0);

  const manifest = JSON.parse(readFileSync(join(folder, 'model.json'), 'utf8'));
  writeFileSync(join(folder, manifest.weights.file), 'damage');
  await expectSentence(
    predict(folder, fixture('flats.csv')),
    2,
    /is damaged: weights-\w+.bin is missing or does not match/,
  );
  writeFileSync(join(folder, 'model.json'), JSON.stringify({ ...manifest, version: 99 }));
  await expectSentence(predict(folder, fixture('flats.csv')), 2, /format version 99.*upgrade gradmesh/);
});
