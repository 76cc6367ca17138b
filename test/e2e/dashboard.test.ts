import { gzipSync } from 'node:zlib';
import jsQR from 'jsqr';
import sharp from 'sharp';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { crowd } from '../../bench/page/crowd.ts';
import { launchChromium } from '../../scripts/chromium.mjs';
import { startTraining, startWorker, tableFile, until } from '../support/cli.ts';
import { card, expectSound, press, startCoordinator } from '../support/page.ts';
import { joinInTab, openTab } from '../support/tab.ts';

let browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser.close());

const ENDLESS = ['--hidden', 16, '--batch-size', 64, '--micro-batch', 16, '--epochs', 1e5, '--use-all'];
const statusOf = async (admin) => (await fetch(`${admin}status`)).json();

/** What crosses the wire for a page and its threads, as they ask for it. */
function meter(requests) {
  return (page) => page.context().on('response', (response) => requests.push(response));
}
async function bytesOf(responses) {
  const urls = [...new Set(responses.map((response) => response.url()))];
  const bodies = await Promise.all(urls.map(async (url) => (await fetch(url)).arrayBuffer()));
  return bodies.reduce((total, body) => total + gzipSync(body).length, 0);
}

test('a visitor is told what joining means, joins by keyboard, pauses, and leaves', async () => {
  const { join, admin } = await startCoordinator();
  const responses = [];
  const prepare = async (page) => {
    meter(responses)(page);
    await page.addInitScript(() => {
      navigator.wakeLock.request = async () => {
        window.awake = true;
        return (
          window.awake,
          {
            release: () => {
              window.awake = false;
            },
          }
        );
      };
    });
  };
  const page = await openTab(browser, join, { prepare });
  await card(page, 'No job yet').waitFor();
  await expectSound(page, 'empty');
  const { data, info } = await sharp(await page.getByRole('img', { name: 'QR code' }).screenshot())
    .resize(500)
    .ensureAlpha()
    .raw()
    .toBuffer({ resolveWithObject: true });
  expect(jsQR(new Uint8ClampedArray(data), info.width, info.height).data).toBe(join);

  startWorker(join, 'desk');
  const run = startTraining(tableFile(2000), [
    ...ENDLESS,
    '--mesh',
    admin,
    '--validation',
    0.1,
    '--min-workers',
    2,
  ]);
  await page.getByText('1 of the 2 workers needed is here. Join with').waitFor();
  await page.getByLabel('Threads').fill('1');
  await page.getByLabel('Limit').selectOption('50%');
  expect(await card(page, 'This device').innerText()).toMatch(
    /mlp 16 on \S*table\.csv[^]*Under 1 MB of code and [\d.]+ KB of model[^]*1 CPU thread, for 50% of the time\. It computes with wasm, since the only WebGPU adapter is a software one/,
  );
  await page.getByLabel('Backend').selectOption('webgpu');
  await page.getByText(/The GPU \(.+, in software\)/).waitFor();
  await expectSound(page, 'waiting');
  expect(await bytesOf(responses)).toBeLessThan(150_000);
  expect(await responses[0].headerValue('content-encoding')).toBe('gzip');
  expect(page.workers()).toEqual([]);
  expect(await page.getByRole('button', { name: /job|Remove/ }).count()).toBe(0);

  await page.getByLabel('Let jobs run their own code').focus();
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await run.event('epoch');
  await page
    .getByRole('img', { name: 'A ring of 2 workers' })
    .getByText('WebRTC', { exact: true })
    .first()
    .waitFor();
  await page.getByRole('img', { name: 'Validation accuracy by step' }).waitFor();
  await page.getByText('Time left').waitFor();
  expect(await card(page, 'Workers').innerText()).toMatch(
    /desk[^]*\d+%[^]*compute \d+%, wire \d+%, wait \d+%\s+WebRTC\s+[\d.]+ .?B\/s/,
  );
  expect(await page.evaluate('window.awake')).toBe(true);
  expect(await bytesOf(responses)).toBeLessThan(1e6);
  expect(responses.filter((response) => !response.url().startsWith(join))).toEqual([]);
  const paces = (await statusOf(admin)).workers.map(({ pace }) => pace);
  expect(paces[0].share + paces[1].share).toBeCloseTo(1);
  for (const { compute, wire, wait } of paces) expect(compute + wire + wait).toBeCloseTo(1);

  await page.keyboard.press('Enter');
  await run.event('paused', ({ message }) => message.startsWith('Paused'));
  expect(await page.evaluate('window.awake')).toBe(false);
  await expectSound(page, 'paused');
  const reached = run.all('step').at(-1).step;
  const late = await openTab(browser, join);
  await late.getByRole('img', { name: `Training loss over ${reached} steps` }).waitFor();
  expect(await card(late, 'Events').innerText()).toMatch(/left: its connection closed[^]*"desk" joined/);

  await page.getByLabel('Backend').selectOption('wasm');
  await press(page, 'Resume');
  await run.event('step', ({ step }) => step > reached + 60);
  await expectSound(page, 'training');
  await press(page, 'Leave');
  await page.getByText('You have left.').waitFor();
  await until(async () => (await statusOf(admin)).workers.length === 1);
  expect(page.problems).toEqual([]);
});

test('a tab rejoins after its sleep, says when the coordinator is away, and learns that its link is old', async () => {
  const first = await startCoordinator();
  const page = await joinInTab(browser, first.join);
  const ids = async () => (await statusOf(first.admin)).workers.map(({ id }) => id).join();
  await until(async () => (await ids()) === '1');
  const devtools = await page.context().newCDPSession(page);
  await devtools.send('Debugger.enable');
  await devtools.send('Debugger.pause');
  await until(async () => (await ids()) === '');
  await devtools.send('Debugger.disable');
  await until(async () => (await ids()) === '2');

  first.child.kill('SIGKILL');
  await page.getByText('The coordinator is out of reach').waitFor();
  await expectSound(page, 'disconnected');
  await startCoordinator(['--port', new URL(first.join).port]);
  await page.getByText('Ask for the new one').waitFor();
  await card(page, 'This device').getByText('You have left.').waitFor();
});

test('the admin pauses a job, removes a worker and stops it, and the join link can do none of that', async () => {
  const run = startTraining(tableFile(256), [...ENDLESS, '--workers', 2]);
  const { join, admin } = await run.event('listening');
  for (const route of ['pause', 'resume', 'remove?worker=1', 'history?job=1'])
    expect((await fetch(join + route, { method: route.startsWith('history') ? 'GET' : 'POST' })).status).toBe(
      403,
    );
  const page = await openTab(browser, admin);
  await run.event('step');
  expect(await page.getByLabel('Invitation link').inputValue()).toBe(join);
  await press(page, 'Pause job');
  await page.getByText('Paused by the admin.').first().waitFor();
  await expectSound(page, 'admin-paused');
  const reached = run.all('step').length;
  await press(page, 'Remove local-2');
  await run.said(/"local-2" left: the admin asked for it/);
  expect(run.all('step').length).toBe(reached);
  await press(page, 'Resume job');
  await run.event('step', ({ step, workers }) => step > reached && workers === 1);
  await press(page, 'Stop job');
  await run.event('stopped');
  await page.getByText('The coordinator has ended.').waitFor();
  await card(page, 'Workers').getByText('local-1').waitFor();
  await expectSound(page, 'ended');
  expect(page.problems).toEqual([]);
});

test('a failed job shows its cause', async () => {
  const { join, admin } = await startCoordinator(['--workers', 1]);
  const page = await openTab(browser, join);
  startTraining(tableFile(64), ['--mesh', admin, '--optimizer', 'sgd', '--lr', 1e12, '--epochs', 50]);
  await page
    .getByRole('alert')
    .getByText(/NaN or infinite/)
    .waitFor();
  await expectSound(page, 'failed');
});

test('a viewer gets a bounded history of 100,000 steps, and all of 100 workers', async () => {
  const { join, admin } = await startCoordinator();
  const mesh = await crowd(admin, 100);
  onTestFinished(() => mesh.close());
  mesh.advance(100_000);
  await until(async () => (await statusOf(admin)).jobs[0]?.step === 100_000);
  const page = await openTab(browser, join);
  await page.getByRole('img', { name: 'Training loss over 100000 steps' }).waitFor();
  await page.getByRole('img', { name: 'A ring of 100 workers' }).waitFor();
  expect(await card(page, 'Workers').getByRole('row').count()).toBe(101);
  const { curve } = await (await fetch(`${admin}history?job=1`)).json();
  expect(curve.length).toBeLessThanOrEqual(4000);
  expect(Math.max(...curve.slice(1).map(([step], at) => step - curve[at][0]))).toBeLessThanOrEqual(64);
  await expectSound(page, 'crowd');
});
