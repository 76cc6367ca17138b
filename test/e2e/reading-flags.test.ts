import { expect, test } from 'vitest';
import { fixture, gradmesh, writeScratch } from '../support/cli.ts';

test('the command takes a sheet, and a file without a header', async () => {
  const inspect = async (...args) => (await gradmesh('inspect', ...args)).stdout;
  const [sheet, plain] = await Promise.all([
    inspect(fixture('xlsx', 'orders.xlsx'), '--sheet', 'Q1 & Q2'),
    inspect(
      writeScratch('plain.csv', 'a,b:-999\nc,d:7\n'),
      '--no-header',
      '--sep',
      ':',
      '--null-value',
      '-999',
    ),
  ]);
  expect(sheet).toMatch(/2 rows[^]*2024 price/);
  expect(plain).toMatch(/2 rows[^]*_c1[^]*a,b/);
  expect(plain).not.toContain('-999');
});
