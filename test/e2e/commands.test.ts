import { readFileSync } from 'node:fs';
import { Table, tableFromIPC, tableToIPC, vectorFromArray } from 'apache-arrow';
import Papa from 'papaparse';
import { expect, test } from 'vitest';
import { uniformSource } from '../../shared/base/random.ts';
import {
  expectWholeRun,
  fixture,
  gradmesh,
  largestDifference,
  SAMPLE,
  scratch,
  start,
  startTraining,
  tableFile,
  TEST_SAMPLE,
  train,
  writeScratch,
} from '../support/cli.ts';

const evaluate = async (model, data) => (await gradmesh('evaluate', model, data, '--json')).events[0];
const jsonLines = (path) =>
  readFileSync(path, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

async function predict(model, data, name = 'out.jsonl') {
  const out = scratch(name);
  await gradmesh('predict', model, data, '--out', out);
  return out;
}

test('demo trains on the sample with two workers over WebRTC, and shows the link', async () => {
  const out = scratch();
  const { stdout, stderr } = await gradmesh('demo', '--epochs', 8, '--out', out);
  expect(stderr).toBe('');
  expect(stdout).toMatch(/Watch or join: +http:\/\/127\.0\.0\.1:\d+\/[0-9a-f]{32}\//);
  expect(stdout.match(/local-\d +wasm +webrtc/g)).toHaveLength(2);
  expect((await evaluate(out, TEST_SAMPLE)).accuracy).toBeGreaterThan(0.78);
});

test.each(['linear', 'mlp', 'cnn', 'lstm'])('%s learns from images', async (model) => {
  const run = await train(
    SAMPLE,
    '--model',
    model,
    '--epochs',
    1,
    '--batch-size',
    32,
    '--validation',
    TEST_SAMPLE,
  );
  expectWholeRun(run, 188, 6000);
  expect(run.done.validation.accuracy).toBeGreaterThan(0.6);
  expect(run.all('epoch')).toEqual([
    { event: 'epoch', epoch: 1, loss: run.done.loss, validation: run.done.validation },
  ]);
  const { loss, accuracy } = await evaluate(run.out, TEST_SAMPLE);
  expect([loss, accuracy]).toEqual([
    expect.closeTo(run.done.validation.loss, 4),
    expect.closeTo(run.done.validation.accuracy, 2),
  ]);
});

function houses() {
  const next = uniformSource(3);
  return Array.from({ length: 300 }, (_, index) => {
    const area = Math.round(30 + 100 * next());
    const city = ['Oslo', '=Rome', 'São Paulo'][index % 3];
    return {
      id: `house-${index}`,
      city,
      area: index % 50 === 7 ? null : area,
      price: 1000 * area + (city === 'Oslo' ? 50_000 : 0),
      big: area > 80 ? 'yes' : 'no',
    };
  });
}

test("a regression predicts in the label's own units, and its metrics agree with its predictions", async () => {
  const rows = houses();
  const data = writeScratch('houses.csv', Papa.unparse(rows));
  const run = await train(data, '--label', 'price', '--hidden', 16, '--lr', 0.01);
  expect(run.stderr).toMatch(/"id" never repeats[^]*Task: +regress "price"/);
  const predicted = jsonLines(await predict(run.out, data));
  expect(predicted).toEqual(rows.map((row) => ({ ...row, prediction: expect.any(Number) })));
  const errors = predicted.map(({ price, prediction }) => prediction - price);
  const metrics = await evaluate(run.out, data);
  expect(metrics.r2).toBeGreaterThan(0.95);
  expect(metrics.rmse).toBeCloseTo(Math.hypot(...errors) / Math.sqrt(300), 0);
  expect(metrics.mae).toBeCloseTo(errors.reduce((total, error) => total + Math.abs(error), 0) / 300, 0);
});

test('an id, a constant column, a gap and an unseen category do not move a prediction', async () => {
  const rows = houses().map((row, index) => ({ ...row, row_id: index, country: 'PT', floors: 1 }));
  const flags = [
    '--optimizer',
    'sgd',
    '--momentum',
    0.9,
    '--nesterov',
    '--lr',
    0.02,
    '--schedule',
    'cosine',
    '--clip-norm',
    5,
  ];
  const { out, stderr } = await train(
    writeScratch('houses.csv', Papa.unparse(rows)),
    '--label',
    'price',
    '--model',
    'linear',
    '--epochs',
    20,
    ...flags,
  );
  expect(stderr).toMatch(/"row_id"/);
  const [first] = rows;
  const mean = rows.reduce((total, { area }) => total + area, 0) / rows.filter(({ area }) => area).length;
  const pairs = [
    [{}, { id: 'new', row_id: 1e9, floors: 40 }],
    [{ area: mean }, { area: null }],
    [{ city: null }, { city: 'Lima' }],
  ];
  const changed = pairs.flat().map((change) => ({ ...first, ...change }));
  const predicted = jsonLines(await predict(out, writeScratch('new.csv', Papa.unparse(changed))));
  for (const index of pairs.keys())
    expect(predicted[2 * index + 1].prediction / predicted[2 * index].prediction).toBeCloseTo(1, 4);
  expect(predicted[0].prediction / first.price).toBeCloseTo(1, 0);
});

test('a classifier reads Arrow, and writes its own labels and probabilities in each format', async () => {
  const rows = houses();
  const columns = Object.keys(rows[0]).map((name) => [name, vectorFromArray(rows.map((row) => row[name]))]);
  const data = writeScratch('houses.arrow', tableToIPC(new Table(Object.fromEntries(columns)), 'file'));
  const { out } = await train(
    data,
    '--label',
    'big',
    '--features',
    'Area, city',
    '--model',
    'linear',
    '--lr',
    0.05,
  );

  const lines = jsonLines(await predict(out, data));
  expect(lines.filter(({ big, prediction }) => big === prediction).length).toBeGreaterThan(280);
  for (const {
    prediction,
    probability: [no, yes],
  } of lines) {
    expect([no + yes, prediction]).toEqual([expect.closeTo(1, 5), yes > no ? 'yes' : 'no']);
  }
  const arrow = tableFromIPC(readFileSync(await predict(out, data, 'out.arrow')));
  expect([...arrow.getChild('prediction')]).toEqual(lines.map(({ prediction }) => prediction));
  const csv = Papa.parse(readFileSync(await predict(out, data, 'out.csv'), 'utf8').trim(), {
    header: true,
  }).data;
  expect(csv.map(({ probability }) => JSON.parse(probability))).toEqual(
    lines.map(({ probability }) => probability),
  );
  expect(csv[1].city).toBe("'=Rome");

  const unseen = writeScratch('new.csv', 'prediction,CITY,area\nkept,Lima,120\nkept,,\n');
  expect(jsonLines(await predict(out, unseen))).toMatchObject([
    { input_prediction: 'kept', prediction: 'yes' },
    { area: null },
  ]);
});

test('a model stored in format version 1 predicts as it did', async () => {
  const expected = jsonLines(fixture('model-v1', 'predictions.jsonl'));
  const actual = jsonLines(await predict(fixture('model-v1'), fixture('flats.csv')));
  const close = (row) => ({ ...row, probability: row.probability.map((value) => expect.closeTo(value, 5)) });
  expect(actual).toEqual(expected.map(close));
});

test('a TF.js model.json trains from its stored weights', async () => {
  const tf = await import('@tensorflow/tfjs');
  const layers = tf.sequential({
    layers: [tf.layers.dense({ inputShape: [1], units: 1, weights: [tf.tensor([[3]]), tf.tensor([1])] })],
  });
  let file;
  await layers.save(
    tf.io.withSaveHandler(async ({ modelTopology, weightSpecs, weightData }) => {
      const paths = [writeScratch('weights.bin', new Uint8Array(weightData)).split('/').at(-1)];
      file = writeScratch(
        'model.json',
        JSON.stringify({ modelTopology, weightsManifest: [{ paths, weights: weightSpecs }] }),
      );
      return {};
    }),
  );
  const data = writeScratch('line.csv', 'x,label\n1,4.5\n2,7.5\n');
  const run = await train(data, '--model', file, '--optimizer', 'sgd', '--lr', 0.1, '--max-steps', 1);
  // Both rows are 0.5 off, so the weight gains 0.1 * 1.5 and the bias 0.1 * 1.
  expect(run.done.loss).toBeCloseTo(0.25, 6);
  expect(jsonLines(await predict(run.out, data)).map(({ prediction }) => prediction)).toEqual(
    [4.25, 7.4].map((value) => expect.closeTo(value, 5)),
  );
});

test('the worker says whether it uses a BLAS, and gives the same loss either way', async () => {
  const args = ['--max-steps', 3, '--threads', 1];
  const native = await train(TEST_SAMPLE, ...args);
  const plain = await startTraining(TEST_SAMPLE, args, { env: { GRADMESH_BLAS: 'off' } }).succeeded();
  expect(native.done.workers[0].device).toMatch(/OpenBLAS|Accelerate/);
  expect(plain.done.workers[0].device).toMatch(/^wasm SIMD, 1 thread, no BLAS \(.+\)$/);
  expect(plain.done.loss).toBeCloseTo(native.done.loss, 4);
});

test('--profile lists the kernels, and --timeline writes a Chrome trace', async () => {
  const timeline = scratch('trace.json');
  const run = await train(
    tableFile(256),
    '--max-steps',
    5,
    '--workers',
    2,
    '--profile',
    '--timeline',
    timeline,
  );
  const [{ kernels }] = run.all('profile');
  expect(kernels.find(({ op }) => op === 'Optimizer').calls).toBe(10);
  expect(kernels.some(({ op }) => op.includes('MatMul'))).toBe(true);
  const { traceEvents } = JSON.parse(readFileSync(timeline, 'utf8'));
  expect(new Set(traceEvents.map(({ name }) => name))).toEqual(
    new Set(['thread_name', 'compute', 'wire', 'wait']),
  );
  expect(traceEvents.filter(({ name }) => name === 'compute')).toHaveLength(10);
});

test('a terminal gets a bar with the loss, the rate and the time left', async () => {
  const asTerminal = ['--import', 'data:text/javascript,process.stdout.isTTY=true'];
  const run = await start(['train', TEST_SAMPLE, '--out', scratch(), '--epochs', 8], {
    nodeArgs: asTerminal,
    env: { TERM: 'xterm' },
  }).succeeded();
  expect(run.stdout).toMatch(/[█░]{16} \d+\/64 {2}loss [\d.]+ {2}[\d,]+ rows\/s {2}.+ left/);
});

test('DiLoCo follows its definition, and each saving learns as exact training does', async () => {
  const args = [
    tableFile(640),
    '--hidden',
    '64,64',
    '--batch-size',
    32,
    '--micro-batch',
    16,
    '--epochs',
    4,
    '--threads',
    1,
  ];
  // With an outer rate of 1 and no momentum, a lone worker's rounds add up to ordinary training.
  const plain = await train(...args);
  const rounds = await train(
    ...args,
    '--local-steps',
    7,
    '--outer-lr',
    1,
    '--outer-momentum',
    0,
    '--threads',
    2,
  );
  expect(largestDifference(plain.out, rounds.out)).toBeLessThan(1e-3);

  const exact = await train(...args, '--workers', 2);
  for (const saving of [
    ['--compression', 'bf16'],
    ['--compression', 'powersgd'],
    ['--local-steps', 5],
  ]) {
    const run = await train(...args, '--workers', 2, ...saving);
    expectWholeRun(run, 80, 2560);
    expect(run.done.workers[0].bytesSent).toBeLessThan(0.52 * exact.done.workers[0].bytesSent);
    expect(run.done.loss).toBeLessThan(1.25 * exact.done.loss);
  }
});
