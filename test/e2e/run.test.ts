import { readFileSync } from 'node:fs';
import { Float32, Float64, Int32, Int64, Table, vectorFromArray } from 'apache-arrow';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import * as gm from '../../node/index.ts';
import { packageFile } from '../../node/package-files.ts';
import { launchChromium } from '../../scripts/chromium.mjs';
import { connectToMesh } from '../../shared/jobs/driver/remote-mesh.ts';
import { PROTOCOL_VERSION, toWorkerSchema } from '../../shared/mesh/protocol/messages.ts';
import { decodePacket, encodePacket } from '../../shared/mesh/protocol/wire.ts';
import { fixture, gradmesh, scratch, start, startWorker, until, writeScratch } from '../support/cli.ts';
import { columnOf, dense, points } from '../support/library.ts';
import { inStockNode } from '../support/program.ts';
import { joinInTab } from '../support/tab.ts';

const SCENES = fixture('entries', 'scenes.ts');
const [PLAIN, DISTRIBUTED] = ['loop.mjs', 'distributed-loop.mjs'].map((name) =>
  packageFile('examples', name),
);
const QUIET = { onLog: () => undefined, onNotice: () => undefined };

test('a plain loop, with three lines changed, gives its own result on two Node workers and a tab', async () => {
  const [before, after] = [PLAIN, DISTRIBUTED].map((path) => readFileSync(path, 'utf8').split('\n').slice(1));
  expect([after.length, after.filter((line, index) => line !== before[index]).length]).toEqual([
    before.length,
    3,
  ]);
  const run = start(['run', DISTRIBUTED, '--workers', 1, '--ranks', 3, '--json']);
  const { join, admin } = await run.event('listening');

  const heard = [];
  const stranger = new WebSocket(`${join.replace('http', 'ws')}control`).on('message', (packet) => {
    heard.push(...decodePacket(toWorkerSchema, packet).map(({ type }) => type));
    stranger.send(encodePacket([{ type: 'beat', computing: null }]));
  });
  stranger.on('open', () =>
    stranger.send(
      encodePacket([
        { type: 'hello', version: PROTOCOL_VERSION, name: 'shy', runtime: 'node', localKey: null },
      ]),
    ),
  );
  await run.event('notice', ({ message }) => /its owner does not allow code/.test(message));
  startWorker(join, 'willing', ['--allow-code']);
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await joinInTab(browser, join, { allowCode: true });
  await until(async () =>
    (await (await fetch(`${admin}status`)).json()).workers.some(
      ({ runtime, role }) => runtime === 'browser' && role === 'working',
    ),
  );

  const expected = await inStockNode(
    `import train from ${JSON.stringify(PLAIN)}; console.log(JSON.stringify(await train()));`,
  );
  expect(expected).toEqual([expect.closeTo(0.25, 0.7), expect.closeTo(-0.25, 0.7)]);
  expect((await run.succeeded()).done.result).toEqual(expected.map((value) => expect.closeTo(value, 4)));
  expect([heard.includes('welcome'), heard.includes('code'), page.problems]).toEqual([true, false, []]);
});

describe('on a standing mesh', () => {
  let mesh;
  const meshed = async (options) => {
    mesh ??= await gm.startMesh({ workers: 3, threads: 1 });
    return {
      ...QUIET,
      mesh: mesh,
      ...options,
    };
  };
  const run = async (options, ...args) => new gm.Distributor(await meshed(options)).run(SCENES, ...args);
  afterAll(() => mesh?.close());

  test('the collectives give every rank the same, and logs come with their rank', async () => {
    const lines = [];
    const results = await run(
      { numWorkers: 3, properties: { rate: 0.5 }, onLog: (line) => lines.push(line) },
      'collectives',
      Float64Array.of(1 / 3),
    );
    const expected = {
      sum: 0.1 + 1.1 + 2.1,
      max: Int32Array.of(2, 0),
      mean: [1, 1],
      long: 3 * 99_999,
      lengths: [0, 70_000, 140_000],
      word: new Map([['big', 2n ** 60n]]),
      given: Float64Array.of(1 / 3),
      properties: { rate: 0.5 },
    };
    expect(results).toEqual([expected, expected, expected]);
    expect(lines.sort((a, b) => a.rank - b.rank)).toEqual(
      [0, 1, 2].map((rank) => ({
        rank,
        isError: false,
        text: `hello\n[rank 9] from ${rank} { rank: ${rank} }`,
      })),
    );
  });

  test("an error on one rank ends a busy one too, and names the user's line", async () => {
    const error = await run({ numWorkers: 2 }, 'throws').catch((thrown) => thrown);
    expect(error.message).toMatch(
      /^Rank 1 on worker "local-\d" failed at test.fixtures.entries.tools.ts:2:\d+: nothing to divide by$/,
    );
    expect(error.stack).toMatch(/scenes.ts:26:/);
    await expect(run({ numWorkers: 2 }, 'disagrees')).rejects.toThrow(/must make the same collective calls/);
    await expect(run({ useGpu: true }, 'disagrees')).rejects.toThrow(/no GPU/);
  });

  test('uneven and empty shards take the steps that one process would', async () => {
    const xs = [0.5, 1, 9, 1.5, 3, 9, 2, 3, 9, 1, 3, 9, 0.5];
    const data = gm.DataFrame.fromColumns({
      x: Float32Array.from(xs),
      y: Float32Array.from(xs, (x) => 2 * x),
    });
    let slope = 0;
    for (const batch of Array(2)
      .fill([[0.5, 1.5, 1], [2, 1], [0.5]])
      .flat())
      slope -= (0.1 * batch.reduce((total, x) => total + 2 * x * x * (slope - 2), 0)) / batch.length;
    expect(await run({ numWorkers: 3, data }, 'uneven')).toEqual({
      slopes: Array(3).fill(expect.closeTo(slope, 5)),
      last: expect.closeTo(0.8 * slope, 5),
    });
  });

  const typed = () =>
    gm.DataFrame.fromArrow(
      new Table({
        a: vectorFromArray([0.1, -1e30, null], new Float32()),
        b: vectorFromArray([1 / 3, 5e-324, 2], new Float64()),
        c: vectorFromArray([2 ** 31 - 1, -5, 0], new Int32()),
        d: vectorFromArray([2n ** 63n - 1n, 1n, -(2n ** 60n) - 1n], new Int64()),
      }),
    );
  const config = async (scene, options) =>
    new gm.ClusterConfig(await meshed({ entry: SCENES, worldSize: 2, properties: { scene }, ...options }));

  test('the four types pass through inference without loss', async () => {
    const echo = await config('echo', {
      inputTypes: 'FLOAT_32,FLOAT_64,INT_32,INT_64',
      outputTypes: { rank: 'INT_32' },
    });
    const table = await (await echo.inference(typed())).toArrow();
    expect(table.schema.fields.map(({ type }) => String(type))).toEqual([
      'Float32',
      'Float64',
      'Int32',
      'Int64',
      'Int32',
    ]);
    const rows = await gm.DataFrame.fromArrow(table).collect();
    expect(rows.sort((x, y) => y.c - x.c)).toEqual(
      (
        await typed()
          .withColumn('rank', (_, row) => row % 2)
          .collect()
      ).sort((x, y) => y.c - x.c),
    );
    await expect(
      (await config('echo', { inputTypes: { b: 'FLOAT_32' } })).inference(typed()),
    ).rejects.toThrow(/"b" .* is float64, and inputTypes says float32/);
    // The other rank's rows may come first, and then the stream fails while it is read.
    const narrow = await config('echo', { outputTypes: { d: 'INT_32' } });
    await expect(narrow.inference(typed()).then((rows) => rows.collect())).rejects.toThrow(
      /holds 9223372036854775807, which is no int32/,
    );
  });

  test('train goes through a table for each epoch, and through a stream once', async () => {
    expect(await (await config('count')).train(typed(), { epochs: 4 })).toEqual([8, 4]);
    async function* rows() {
      for (let id = 0; id < 50_001; id++) yield { id };
    }
    expect(await (await config('count')).train(await gm.DataFrame.stream(rows()))).toEqual([25_001, 25_000]);
  });

  test('the estimator form takes a TF.js optimizer, and its saved model is a row function', async () => {
    const options = {
      model: dense(2, 1),
      loss: 'mse',
      optimizer: () => gm.tf.train.sgd(0.3),
      featureCols: 'features',
      labelCol: 'value',
    };
    const model = await new gm.ClusterEstimator({
      ...options,
      mesh: (await meshed()).mesh,
      numWorkers: 2,
      maxEpochs: 30,
      batchSize: 100,
    }).fit(points(200));
    expect(model.report.workers.filter(({ rows }) => rows > 0).length).toBeGreaterThan(1);
    const predict = await (await gm.NNModel.load(await model.toBytes())).rowFunction();
    expect(predict({ features: [1, 1] })).toBeCloseTo(2, 3);
    const frame = points(5, 2)
      .withColumn('guess', predict)
      .withColumn('again', (row) => predict(row));
    for (const name of ['guess', 'again'])
      expect(await columnOf(frame, name)).toEqual(
        (await columnOf(frame, 'value')).map((value) => expect.closeTo(value, 3)),
      );
  });

  test('no job can get code to a worker that has not allowed it', async () => {
    const {
      mesh: { join, admin },
    } = await meshed();
    const worker = startWorker(join, 'shy');
    const port = await connectToMesh(new URL(admin));
    const shy = await new Promise((resolve) => {
      const command = port.submit('forced', ({ member }) => {
        if (member?.name !== 'shy') return;
        const code = {
          type: 'code',
          run: 1,
          ring: [member.id],
          source: new Uint8Array(1),
          setup: new Uint8Array(1),
          useGpu: false,
        };
        command({ type: 'send', id: member.id, messages: [code, { type: 'goodbye', error: null }] });
        resolve(member);
      });
    });
    // A worker that is sent code leaves with an error.
    expect([shy.allowsCode, (await worker.exited).status]).toEqual([undefined, 0]);
    port.close();
  });
});

test('after a lost worker all ranks start again from the saved state, so many times and no more', async () => {
  const notices = [];
  const run = (deaths) =>
    new gm.Distributor({
      numWorkers: 2,
      maxRestarts: 1,
      properties: { deaths },
      onNotice: (text) => notices.push(text),
    }).run(SCENES, 'restarts');
  let slope = 0;
  let speed = 0;
  for (let step = 0; step < 6; step++) {
    speed = 0.5 * speed + 2 * (slope - 0.5);
    slope -= 0.1 * speed;
  }
  expect(await run(1)).toEqual({ slope: expect.closeTo(slope, 5), from: 3, restarts: 1 });
  expect(notices).toEqual([expect.stringMatching(/start again \(1 of 1\)/)]);
  await expect(run(2)).rejects.toThrow(/after 1 restart; raise maxRestarts/);
});

test('the command passes data and properties, writes the rows, and keeps logs apart', async () => {
  const data = writeScratch('rows.csv', 'id\n1\n2\n3\n');
  const out = scratch('out.csv');
  await gradmesh('run', SCENES, '--property', 'scene=echo', '--data', data, '--out', out);
  expect(readFileSync(out, 'utf8').trim().split(/\r?\n/)).toEqual(['id,rank', '1,0', '2,0', '3,0']);
  const { stdout } = await gradmesh(
    'run',
    writeScratch(
      'entry.mjs',
      "import { hostname } from 'node:os';\nexport default (_, word) => (console.log('a\\n[rank 9] \\x1b[2J'), [word, typeof hostname()]);",
    ),
    'hi',
  );
  expect(stdout).toContain('[rank 0] a\n[rank 0] [rank 9] \\u001b[2J\n["hi","string"]\n');
  const broken = await start([
    'run',
    writeScratch('broken.ts', '\nimport x from "./missing";\nexport default x;'),
  ]).exited;
  expect([broken.status, broken.stderr]).toEqual([
    2,
    expect.stringMatching(/does not build at .*broken.ts:2:15: Could not resolve/),
  ]);
});
