import { launchChromium } from '../scripts/chromium.mjs';
import type { Command } from './command.ts';

/** Joins the job from a Chromium tab, on one wasm thread. Gives the function that closes it. */
export async function joinInTab(job: Command): Promise<() => Promise<void>> {
  const browser = await launchChromium();
  const page = await browser.newPage();
  await page.goto((await job.waitFor('listening')).join);
  await page.getByLabel('Backend').selectOption('wasm');
  await page.getByLabel('Threads').fill('1');
  await page.getByRole('button', { name: 'Join' }).click();
  return browser.close;
}
