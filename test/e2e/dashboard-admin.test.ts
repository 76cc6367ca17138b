import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, test } from 'vitest';
import * as gm from '../../node/index.ts';
import { launchChromium } from '../../scripts/chromium.mjs';
import { uniformSource } from '../../shared/base/random.ts';
import { fixture, gradmesh, scratch, TEST_SAMPLE, train, writeScratch } from '../support/cli.ts';
import { card, expectSound, press, startCoordinator } from '../support/page.ts';
import { openTab } from '../support/tab.ts';

let browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser.close());

const COLUMN = '<img src=x onerror=alert(1)>';
const DEAR = '<b>dear</b>';

function houses() {
  const next = uniformSource(3);
  const lines = Array.from({ length: 400 }, (_, row) => {
    const area = Math.round(40 + 120 * next());
    const town = ['Bath', 'Hull', 'York'][row % 3];
    const price = area * (town === 'Hull' ? 2 : 3) + 20 * next();
    const built = `${1950 + (row % 70)}-03-01`;
    return [area, town, built, row % 2 === 0, price.toFixed(1), price > 270 ? DEAR : 'cheap'].join();
  });
  return `${[`area,${COLUMN},built,garden,price,label`, ...lines].join('\n')}\n`;
}

async function downloaded(page, button) {
  const [download] = await Promise.all([page.waitForEvent('download'), press(page, button)]);
  const path = scratch(download.suggestedFilename());
  await download.saveAs(path);
  return path;
}

async function openAdmin() {
  const page = await openTab(browser, (await startCoordinator(['--workers', 1, '--threads', 1])).admin);
  page.setDefaultTimeout(120_000);
  await card(page, 'Train a model').waitFor();
  return page;
}

const field = (page, name) => page.getByLabel(name, { exact: true });
const predictionsIn = async (path) =>
  (await (await gm.DataFrame.read(path)).collect()).map((row) => row.prediction);

test('a dropped table is trained on, examined, tried, compared and downloaded', async () => {
  const page = await openAdmin();
  await expectSound(page, 'admin-empty');
  await field(page, 'Choose a file').setInputFiles(writeScratch('empty.csv', ''));
  await page
    .getByRole('alert')
    .getByText(/empty\.csv.*is empty/)
    .waitFor();
  await expectSound(page, 'admin-bad-file');

  const dataTransfer = await page.evaluateHandle((text) => {
    const transfer = new DataTransfer();
    transfer.items.add(new File([text], 'houses.csv'));
    return transfer;
  }, houses());
  await page.getByText('Drop a CSV').dispatchEvent('drop', { dataTransfer });
  await page.getByText('has 400 rows and 6 columns').waitFor();
  await page.getByRole('rowheader', { name: COLUMN }).waitFor();
  await field(page, 'Use price').uncheck();
  await field(page, 'Epochs').fill('40');
  await press(page, 'Train');
  const results = card(page, 'Results');
  await results.getByText('measured on 80 held-out rows').waitFor();

  // The command, given the same, must score the same.
  const table = writeScratch('houses.csv', houses());
  const { done } = await train(
    table,
    '--features',
    `area,${COLUMN},built,garden`,
    '--epochs',
    40,
    '--validation',
    0.2,
  );
  const matrix = page.getByRole('group', { name: 'Confusion matrix' });
  const counts = (await matrix.getByRole('cell').allInnerTexts()).map(Number);
  expect(await matrix.getByRole('rowheader').allInnerTexts()).toEqual([DEAR, 'cheap']);
  expect((counts[0] + counts[3]) / 80).toBeCloseTo(done.validation.accuracy, 6);
  expect(counts.reduce((total, count) => total + count)).toBe(80);

  await field(results, 'area').fill('lots');
  await press(page, 'Predict');
  await results.getByText('"lots" does not fit "area"').waitFor();
  await field(results, 'area').fill('155');
  await field(results, COLUMN).selectOption('York');
  await field(results, 'built').fill('');
  await press(page, 'Predict');
  await results.getByText(`The model says ${DEAR}`).waitFor();
  expect(await page.locator('main :is(img, b)').count()).toBe(0);
  await expectSound(page, 'admin-classified');

  const model = await downloaded(page, 'Download the model');
  const out = scratch('out.csv');
  await gradmesh('predict', model, table, '--out', out);
  const predictions = await predictionsIn(await downloaded(page, 'Download the predictions'));
  expect(predictions).toHaveLength(400);
  expect(predictions).toEqual(await predictionsIn(out));

  const parquet = scratch('houses.parquet');
  await (await gm.DataFrame.read(table)).drop('label').write(parquet);
  await field(page, 'Choose a file').setInputFiles(parquet);
  await page.getByText('has 400 rows and 5 columns').waitFor();
  await field(page, 'Epochs').fill('30');
  await press(page, 'Train');
  await page.getByRole('img', { name: 'Residuals against predictions' }).waitFor();
  expect(Number(/r2\s+(\S+)/.exec(await results.innerText())[1])).toBeGreaterThan(0.9);
  for (const run of [1, 2]) await field(page, `Compare run ${run}`).check();
  await page.getByRole('img', { name: 'Smoothed loss of Run 1, Run 2' }).waitFor();
  await expectSound(page, 'admin-regressed');

  await field(page, 'Choose a file').setInputFiles(table);
  await field(page, 'Measure a saved model').setInputFiles(model);
  await results.getByText('measured on 400 rows').waitFor();

  await field(page, 'Choose a file').setInputFiles(fixture('xlsx', 'orders.xlsx'));
  await page.getByText('has 3 rows and 9 columns').waitFor();
  await page.getByText('How the file is read').click();
  await field(page, 'Sheet').fill('Q1 & Q2');
  await field(page, 'Sheet').blur();
  await page.getByText('has 2 rows and 5 columns').waitFor();
  // 서울 and 똠방각하 in Windows's EUC-KR.
  const korean = Buffer.from('bcadbfef2c610a8c63b9e6b0a2c7cf2c310a', 'hex');
  await field(page, 'Choose a file').setInputFiles(writeScratch('korean.csv', korean));
  await page.getByText('was read as EUC-KR').waitFor();
  await page.getByRole('cell', { name: '똠방각하' }).waitFor();
  expect(page.problems).toEqual([]);
});

test('pictures are shown and tried, from folders, a table of their names and a column of pixels', async () => {
  const [pixels, labels] = [TEST_SAMPLE, TEST_SAMPLE.replace('images-idx3', 'labels-idx1')].map((path) =>
    gunzipSync(readFileSync(path)),
  );
  const folder = scratch('clothes');
  const rows = [];
  const names = { 1: 'trouser', 7: 'sneaker', 8: 'bag' };
  let trouser;
  for (let row = 0; rows.length < 150; row++) {
    const label = names[labels[8 + row]];
    const image = pixels.subarray(16 + 784 * row, 16 + 784 * (row + 1));
    if (!label) continue;
    const path = join(folder, label, `${row}.png`);
    mkdirSync(join(folder, label), { recursive: true });
    await sharp(image, { raw: { width: 28, height: 28, channels: 1 } }).toFile(path);
    rows.push({ image: [...image], label });
    if (label === 'trouser') trouser ??= path;
  }
  const parquet = scratch('pixels.parquet');
  await gm.DataFrame.fromRows(rows).write(parquet);

  const listed = scratch('listed');
  mkdirSync(listed);
  for (const [row, { image }] of rows.entries())
    await sharp(Uint8Array.from(image), { raw: { width: 28, height: 28, channels: 1 } }).toFile(
      join(listed, `${row}.png`),
    );
  const list = rows.map(({ label }, row) => ({ image: `${row}.png`, label }));
  await gm.DataFrame.fromRows(list).write(join(listed, 'labels.csv'));

  const page = await openAdmin();
  for (const [input, path] of [
    ['Choose a folder of pictures', folder],
    ['Choose a folder of pictures', listed],
    ['Choose a file', parquet],
  ]) {
    const name = path.split('/').at(-1);
    await field(page, input).setInputFiles(path);
    await page.getByText(`${name} has 150 rows`).waitFor();
    await field(page, 'Epochs').fill('12');
    await field(page, 'Batch size').fill('16');
    await press(page, 'Train');
    await page.getByText(`${name}, measured on 30 held-out rows`).waitFor();
    expect(await page.getByRole('img', { name: /^A picture of/ }).count()).toBe(12);
    await field(page, 'Choose a picture').setInputFiles(trouser);
    await page.getByText('The model says trouser').waitFor();
    const shown = await page
      .getByRole('img', { name: 'as the model sees it' })
      .evaluate((canvas) =>
        [...canvas.getContext('2d').getImageData(0, 0, 28, 28).data].filter((_, at) => at % 4 === 0),
      );
    expect(shown).toEqual(rows.find(({ label }) => label === 'trouser').image);
  }
  await expectSound(page, 'admin-pictures');
  expect(page.problems).toEqual([]);
});
