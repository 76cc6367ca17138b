import type { Page } from 'playwright-core';
import { launchChromium } from '../scripts/chromium.mjs';
import type { Command } from './command.ts';

/** Opens the link, and joins on one wasm thread. */
export async function pressJoin(page: Page, link: string): Promise<void> {
  await page.goto(link);
  await page.getByLabel('Backend').selectOption('wasm');
  await page.getByLabel('Threads').fill('1');
  await page.getByRole('button', { name: 'Join' }).click();
}

/** Joins the job from a Chromium tab. Gives the function that closes it. */
export async function joinInTab(job: Command): Promise<() => Promise<void>> {
  const browser = await launchChromium();
  await pressJoin(await browser.newPage(), (await job.waitFor('listening')).join);
  return browser.close;
}
