import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { RecordBatchStreamWriter, tableFromArrays } from 'apache-arrow';
import { expect, onTestFinished, test } from 'vitest';
import * as gm from '../../node/index.ts';
import {
  expectWholeRun,
  fixture,
  largestDifference,
  scratch,
  start,
  startTraining,
  startWorker,
  tableFile,
  train,
  until,
  writeScratch,
} from '../support/cli.ts';
import { dense, points, watchFit, weightsIn } from '../support/library.ts';

const residentOf = (pid) =>
  1024 * Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]);
const SGD = ['--optimizer', 'sgd', '--lr', 0.1, '--hidden', 8];

async function doubler() {
  const layers = dense(1, 1);
  const path = scratch('doubler');
  layers.setWeights([gm.tf.tensor([[2]]), gm.tf.tensor([0])]);
  await new gm.NNModel(layers).setFeaturesCol('x').save(path);
  return path;
}

test('a million rows are predicted in order, each once, in flat memory, past a slow reader and a dying worker', async () => {
  const ROWS = 1_000_000;
  const BLOCK = 1000;
  const { join, admin } = await start(['coordinator', '--json']).event('listening');
  const workers = ['doomed', 'steady'].map((name) => startWorker(join, name));
  await Promise.all(workers.map((worker) => worker.said(/Connected/)));
  const { child } = start(
    ['predict', await doubler(), '-', '--out', '-', '--format', 'csv', '--mesh', admin],
    { raw: true },
  );
  let sent = 0;
  const writing = (async () => {
    child.stdin.write('x,note\n');
    for (; sent < ROWS; sent += BLOCK) {
      const lines = Array.from({ length: BLOCK }, (_, row) => `${sent + row},${'padding '.repeat(12)}.\n`);
      if (!child.stdin.write(lines.join(''))) await once(child.stdin, 'drain');
    }
    child.stdin.end();
  })();

  const memory = [];
  let row = -1;
  let wrong = 0;
  let rest = '';
  for await (const text of child.stdout.setEncoding('utf8')) {
    const lines = (rest + text).split('\n');
    rest = lines.pop();
    for (const line of lines) {
      if (
        row >= 0 &&
        (Number.parseInt(line) !== row || Number(line.slice(line.lastIndexOf(',') + 1)) !== 2 * row)
      )
        wrong++;
      if (++row % 100_000 !== 0 || row === ROWS) continue;
      memory.push(residentOf(child.pid));
      if (row === 500_000) workers[0].child.kill('SIGKILL');
      if (row !== 300_000) continue;
      // While nobody reads, the writer comes to a halt.
      for (let before = -1; before !== sent; await sleep(500)) before = sent;
      expect(sent - row).toBeLessThan(100_000);
    }
  }
  await writing;
  expect({ row, wrong, rest }).toEqual({ row: ROWS, wrong: 0, rest: '' });
  // The rows that passed between these readings are 60 MB as text.
  expect(Math.min(...memory.slice(-3)) - Math.max(...memory.slice(1, 4))).toBeLessThan(25e6);
});

test('a lone row is answered without waiting for more, and a bad one is named after those before it', async () => {
  const run = start(['predict', fixture('model-v1'), '-', '--out', '-'], { raw: true });
  const lines = createInterface({ input: run.child.stdout })[Symbol.asyncIterator]();
  for (const area of [50, 61.5]) {
    run.child.stdin.write(`${JSON.stringify({ city: 'Porto', area, rooms: 2 })}\n`);
    expect(JSON.parse((await lines.next()).value)).toMatchObject({ area, probability: expect.any(Array) });
  }
  run.child.stdin.write('{"city":"Porto","area":"wide","rooms":2}\n');
  expect(await run.exited).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/"standard input", row 3 of the column "area"/),
  });
});

test('Arrow over HTTP is predicted batch by batch', async () => {
  const writer = new RecordBatchStreamWriter();
  const server = createServer(async (_, response) => {
    for await (const bytes of writer) response.write(bytes);
    response.end();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => server.close());
  await once(server, 'listening');
  const send = (x) => writer.write(tableFromArrays({ x: Float32Array.of(x) }).batches[0]);
  send(1);
  const frame = await gm.DataFrame.stream(`http://127.0.0.1:${server.address().port}/rows`);
  const seen = [];
  for await (const { prediction } of (await gm.NNModel.load(await doubler())).transform(frame)) {
    if (seen.push(prediction) < 3) send(prediction);
    else writer.close();
  }
  expect(seen).toEqual([2, 4, 8]);
  await expect(frame.count()).rejects.toThrow(/can be read only once/);
});

test('a stream trains as one pass over its table does, and a short batch is flushed on time', async () => {
  const rows = await points(2103).collect();
  const models = [dense(2, 4, 1), dense(2, 4, 1)];
  const estimator = (model) =>
    new gm.NNEstimator(model, 'mse', {
      labelCol: 'value',
      optimMethod: new gm.SGD(0.05),
      batchSize: 100,
      threads: 1,
    });
  let step = 0;
  async function* slowly() {
    yield* rows;
    await until(() => step === 22);
  }
  const { model } = await watchFit(
    estimator(models[0]),
    await gm.DataFrame.stream(slowly(), { flushSeconds: 1 }),
    {
      onProgress: (event) => {
        step = event.step ?? step;
      },
    },
  );
  await estimator(models[1]).setMaxEpoch(1).setShuffle(false).fit(gm.DataFrame.fromRows(rows));
  expect(model.report).toMatchObject({ steps: 22, workers: [{ rows: 2103 }] });
  expect(weightsIn(models[0])).toEqual(weightsIn(models[1]).map((value) => expect.closeTo(value, 5)));
});

test('an endless stream is saved as it goes, survives its only worker, and ends with Ctrl-C', async () => {
  const [header, ...lines] = readFileSync(tableFile(500), 'utf8').trim().split('\n');
  const run = startTraining('-', [...SGD, '--workers', 0, '--batch-size', 4, '--features', 'x0,x1,x2']);
  run.child.stdin.on('error', () => undefined).write(`${header}\n`);
  void (async () => {
    while (run.status === undefined)
      await new Promise((resolve) =>
        run.child.stdin.write(`${lines.join('\n')}\n`, () => setImmediate(resolve)),
      );
  })();
  const { join } = await run.event('listening');
  const first = startWorker(join, 'first');
  await run.event('saved');
  expect(
    (await (await gm.NNModel.load(run.out)).evaluate(await gm.DataFrame.read(tableFile(200, 6, 2)))).accuracy,
  ).toBeGreaterThan(0.85);
  first.child.kill('SIGKILL');
  await run.event('paused', ({ message }) => message.startsWith('Paused'));
  const reached = run.all('step').length;
  startWorker(join, 'second');
  await run.event('step', ({ step }) => step > reached);
  run.child.kill('SIGINT');
  const { done } = await run.succeeded();
  expectWholeRun(
    run,
    done.steps,
    expect.toSatisfy((rows) => rows > 4 * (done.steps - 20)),
  );
});

test('workers that bring uneven and empty shards train the model of the whole table', async () => {
  const whole = tableFile(90);
  const [header, ...lines] = readFileSync(whole, 'utf8').trim().split('\n');
  const shards = [lines.slice(0, 70), lines.slice(70)].map((part) =>
    writeScratch('shard.csv', [header, ...part].join('\n')),
  );
  const job = [...SGD, '--batch-size', 90, '--epochs', 5];
  const out = scratch();
  const run = start(['train', '--shards', 3, '--out', out, '--json', ...job]);
  const { join } = await run.event('listening');
  expect((await startWorker(join, 'stranger').exited).stderr).toMatch(
    /only workers with a --shard from 0 to 2/,
  );
  [...shards, '-'].forEach((data, index) =>
    startWorker(join, `s${index}`, ['--shard', index, '--data', data]).child.stdin.end(),
  );
  expectWholeRun(await run.succeeded(), 5, 450);
  expect(run.done.workers.map(({ name, rows }) => [name, rows]).sort()).toEqual([
    ['s0', 350],
    ['s1', 100],
    ['s2', 0],
  ]);
  expect(largestDifference(out, (await train(whole, ...job)).out)).toBeLessThan(1e-5);
  expect(existsSync(`${out}.checkpoint`)).toBe(false);
});
