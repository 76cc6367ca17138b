import { expect, test } from 'vitest';
import { CHROMIUM_ARGS, findChromium } from '../../scripts/chromium.mjs';
import { expectWholeRun, startTraining, startWorker, tableFile } from '../support/cli.ts';
import { joinIn } from '../support/stock-browser.ts';

const JOB = ['--hidden', 32, '--batch-size', 32, '--micro-batch', 8, '--workers', 0, '--min-workers', 2];

test('a hidden tab keeps training, also with a limit', async () => {
  const run = startTraining(tableFile(256), [...JOB, '--max-steps', 400]);
  const { join } = await run.event('listening');
  const chromium = {
    executablePath: findChromium(),
    args: [...CHROMIUM_ARGS, '--no-sandbox'],
    ignoreDefaultArgs: [
      '--disable-background-timer-throttling',
      '--disable-backgrounding-occluded-windows',
      '--disable-renderer-backgrounding',
    ],
  };
  const { browser, page } = await joinIn(chromium, join, '0.5');
  await (await browser.newPage()).bringToFront();
  expect(await page.evaluate('document.visibilityState')).toBe('hidden');
  startWorker(join, 'desk');
  expectWholeRun(await run.succeeded(), 400, 12_800);
  expect(await page.evaluate('document.visibilityState')).toBe('hidden');
  expect(run.notices()).not.toMatch(/left|removed/);
  expect(run.done.workers.find(({ runtime }) => runtime === 'browser').rows).toBeGreaterThanOrEqual(3200);
});
