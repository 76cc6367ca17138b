// Playwright keeps every page visible, and drives only its own build of Firefox. Puppeteer does neither.
import { launch } from 'puppeteer-core';
import { onTestFinished } from 'vitest';

export async function joinIn(options, link, limit = '1') {
  const browser = await launch(options);
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto(link);
  await (
    await (
      await page.waitForSelector('::-p-xpath(//label[.="Limit on its time"]/../select)')
    ).toElement('select')
  ).select(limit);
  await page.locator('button::-p-text(Join)').click();
  return { browser, page };
}
