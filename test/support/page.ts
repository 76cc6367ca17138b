import { join } from 'node:path';
import axe from 'axe-core';
import { expect } from 'vitest';
import { start } from './cli.ts';

const LOOKS = [
  { name: 'phone', width: 375, colorScheme: 'dark' },
  { name: 'desktop', width: 1280, colorScheme: 'light' },
];

export async function startCoordinator(args = [], options = {}) {
  const run = start(['coordinator', '--json', ...args], options);
  return Object.assign(run, await run.event('listening'));
}

export const card = (page, name) => page.getByRole('region', { name });
export const press = (page, name) => page.getByRole('button', { name, exact: true }).click();

/** The page fits its window, and axe-core finds nothing serious. GRADMESH_SCREENSHOTS names a folder for pictures. */
export async function expectSound(page, state) {
  await page.evaluate(axe.source);
  for (const { name, width, colorScheme } of LOOKS) {
    await page.setViewportSize({ width, height: 800 });
    await page.emulateMedia({ colorScheme });
    const { violations, passes } = await page.evaluate(() => window.axe.run());
    const folder = process.env.GRADMESH_SCREENSHOTS;
    if (folder) await page.screenshot({ path: join(folder, `${state}-${name}.png`), fullPage: true });
    const serious = violations.filter(({ impact }) => ['serious', 'critical'].includes(impact));
    expect(
      serious.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
      `${state}, ${name}`,
    ).toEqual([]);
    expect(passes.length).toBeGreaterThan(10);
    expect(
      await page.evaluate(() => document.documentElement.scrollWidth),
      `${state}, ${name}`,
    ).toBeLessThanOrEqual(width);
  }
}
