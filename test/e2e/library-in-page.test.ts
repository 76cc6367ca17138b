import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { build, preview } from 'vite';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import * as gm from '../../node/index.ts';
import { packageFile } from '../../node/package-files.ts';
import { launchChromium } from '../../scripts/chromium.mjs';
import { fixture, scratch, tableFile } from '../support/cli.ts';
import { columnOf, storedJson } from '../support/library.ts';

let browser, server, page, origin;
const table = tableFile(200);
const problems = [];

// A user's own Vite app, with no setting for us.
beforeAll(async () => {
  const root = scratch('app');
  cpSync(fixture('vite-app'), root, { recursive: true });
  cpSync(fixture('images'), join(root, 'public'), { recursive: true });
  cpSync(fixture('parquet', 'zstd-v2.parquet'), join(root, 'public', 'rows.parquet'));
  cpSync(table, join(root, 'public', 'table.csv'));
  mkdirSync(join(root, 'node_modules'));
  symlinkSync(packageFile(), join(root, 'node_modules', 'gradmesh'));
  const settings = { root, configFile: false, logLevel: 'error' };
  await build(settings);
  server = await preview({ ...settings, preview: { host: '127.0.0.1', port: 0 } });
  origin = `http://127.0.0.1:${server.httpServer.address().port}`;
  browser = await launchChromium();
  page = await browser.newPage();
  page.on('pageerror', (error) => problems.push(error.message));
  await page.goto(origin);
  await page.waitForFunction('window.gradmesh');
});
afterAll(async () => {
  await browser.close();
  await server.close();
  expect(problems).toEqual([]);
});

const OPTIONS = { maxEpoch: 3, hidden: [8], batchSize: 50 };
const fitInPage = (options) =>
  page.evaluate(async (options) => {
    const { DataFrame, NNClassifier } = window.gradmesh;
    const frame = await DataFrame.read('table.csv');
    const model = await new NNClassifier('mlp', 'cross-entropy', options).fit(frame);
    const rows = await model.transform(frame).collect();
    return {
      bytes: [...(await model.toBytes())],
      chances: rows.map((row) => row.probability[0]),
      report: model.report,
    };
  }, options);

async function expectNodeAgrees(model, chances) {
  const expected = await columnOf(model.transform(await gm.DataFrame.read(table)), 'probability');
  expect(chances).toEqual(expected.map(([first]) => expect.closeTo(first, 4)));
}

test('a page fits with no set-up, gets what Node gets, and its model opens in Node', async () => {
  const { bytes, chances } = await fitInPage(OPTIONS);
  await expectNodeAgrees(
    await new gm.NNClassifier('mlp', 'cross-entropy', OPTIONS).fit(await gm.DataFrame.read(table)),
    chances,
  );
  await expectNodeAgrees(await gm.NNModel.load(new Uint8Array(bytes)), chances);
});

test('the same call runs on a mesh that allows the page, and on no other', async () => {
  const [open, closed] = await Promise.all([
    gm.startMesh({ allowOrigin: origin }),
    gm.startMesh({ workers: 0 }),
  ]);
  onTestFinished(() => Promise.all([open.close(), closed.close()]));
  const { report, chances } = await fitInPage({ ...OPTIONS, mesh: open.admin });
  expect(report.workers).toMatchObject([{ name: expect.stringMatching(/local/), rows: 600 }]);
  expect(chances).toEqual((await fitInPage(OPTIONS)).chances.map((chance) => expect.closeTo(chance, 4)));
  await expect(fitInPage({ ...OPTIONS, mesh: closed.admin })).rejects.toThrow(/--allow-origin/);
});

test('a page reads Parquet, and pictures as Pillow does', async () => {
  const rows = await page.evaluate(async () =>
    (await window.gradmesh.DataFrame.read('rows.parquet')).count(),
  );
  expect(rows).toBe(readFileSync(fixture('parquet', 'expected.jsonl'), 'utf8').trim().split('\n').length);
  for (const [name, { shape, data }] of Object.entries(storedJson('images', 'expected.json').decoded)) {
    const image = await page.evaluate(async (name) => {
      const [{ image }] = await (await window.gradmesh.NNImageReader.readImages(name)).collect();
      return { ...image, data: [...image.data] };
    }, name);
    expect([image.height, image.width, image.nChannels], name).toEqual(shape);
    // A canvas stores colours multiplied by their alpha, so faint pixels are rounded.
    const slack = (at) => (shape[2] === 4 ? 256 / data[at | 3] : name.endsWith('.jpg') ? 3 : 0);
    expect(
      data.filter((value, at) => Math.abs(value - image.data[at]) > slack(at)),
      name,
    ).toEqual([]);
  }
});

test('a page keeps all 16 bits of a PNG', async () => {
  for (const [name, { shape, data }] of Object.entries(storedJson('images', 'expected.json').deep)) {
    const seen = await page.evaluate(async (name) => {
      const [{ image }] = await (await window.gradmesh.NNImageReader.readImages(name)).collect();
      const samples = Array.from(image.data, (level) => Math.round(level * 257));
      return { shape: [image.height, image.width, image.nChannels], data: samples };
    }, name);
    expect(seen, name).toEqual({ shape, data });
  }
});
