import { readdirSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import * as gm from '../../../../node/index.ts';
import { cachedRows } from '../../../../shared/data/cache/cached-rows.ts';
import { RowCache } from '../../../../shared/data/cache/row-cache.ts';
import { Cursor } from '../../../../shared/data/rows/cursor.ts';
import { slicedShuffle } from '../../../../shared/data/rows/order.ts';
import { scratch } from '../../../support/cli.ts';
import { dense, points, weightsIn } from '../../../support/library.ts';

test('a sliced epoch has every row once', () => {
  const layouts = fc.record({
    blockSizes: fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 30 }),
    slices: fc.integer({ min: 1, max: 40 }),
  });
  const property = fc.property(
    layouts,
    fc.integer(),
    fc.integer({ min: 1, max: 20 }),
    (layout, key, batch) => {
      const order = slicedShuffle(layout, key);
      const rows = [];
      const total = layout.blockSizes.reduce((a, b) => a + b);
      for (let start = 0; start < total; start += batch)
        rows.push(...order(start, Math.min(batch, total - start)));
      expect(rows.sort((a, b) => a - b)).toEqual([...Array(total).keys()]);
    },
  );
  fc.assert(property, { seed: 1 });
});

test('DISK_AND_DRAM(n) reads each block once an epoch, holds 1/n of them, and mixes sorted rows', async () => {
  const rowCount = 40_000;
  const slices = 5;
  const batchSize = 400;
  const cache = new RowCache(gm.DISK_AND_DRAM(slices));
  cache.add((await gm.DataFrame.fromColumns({ id: Array(rowCount).keys() }).gather())[0]);
  const encoder = gm.TFDataset.fromDataFrame(gm.DataFrame.fromColumns({ id: [0] })).encoder(cache.block(0));
  const data = await cachedRows(cache, encoder, true);
  const read = vi.spyOn(cache, 'block');
  const blocks = cache.blockSizes.length;
  const cursor = new Cursor({
    ...data,
    batchSize,
    microBatch: batchSize,
    epochs: 2,
    localSteps: 1,
    seed: 1,
    shuffle: true,
  });
  const batchAt = (step) => [...data.take(cursor.rowsOf({ step, position: 0, rows: batchSize }))[0].data];
  const batches = Array.from({ length: cursor.stepsPerEpoch }, (_, step) => batchAt(step));
  expect([new Set(batches.flat()).size, read.mock.calls.length]).toEqual([rowCount, blocks]);
  // Were the rows ten sorted classes, every batch would have a fair share of each.
  const shares = batches.flatMap((batch) =>
    [...Array(10).keys()].map((tenth) => batch.filter((id) => Math.floor(id / 4000) === tenth).length),
  );
  expect([Math.min(...shares) > 15, Math.max(...shares) < 70]).toEqual([true, true]);
  // Only the last slice is still in memory.
  read.mockClear();
  for (let step = cursor.stepsPerEpoch - 1; step >= 0; step--) batchAt(step);
  expect(read.mock.calls.length).toBe(blocks - blocks / slices);
  expect(batchAt(cursor.stepsPerEpoch)).not.toEqual(batches[0]);
  cache.close();
});

test('every level trains on the same rows, and PMEM keeps its file in the named folder until the end', async () => {
  const frame = points(700).filter(({ value }) => value < 2.5);
  const folder = scratch('pmem');
  const seen = new Set();
  const weightsAt = async (cacheLevel, onProgress) => {
    const layers = dense(2, 2);
    await new gm.NNClassifier(layers, 'cross-entropy', {
      cacheLevel,
      shuffle: false,
      maxEpoch: 2,
      validation: { data: 0.2 },
    }).fit(frame, { onProgress });
    return weightsIn(layers);
  };
  const expected = await weightsAt(gm.DRAM);
  expect(await weightsAt(gm.DISK_AND_DRAM(3))).toEqual(expected);
  expect(
    await weightsAt(gm.PMEM(folder), () => readdirSync(folder).forEach((name) => seen.add(name))),
  ).toEqual(expected);
  expect([seen.size, readdirSync(folder)]).toEqual([2, []]);
});

test('a bad cell on disk is still named by its row in the file', async () => {
  const frame = points(500)
    .withColumn('features', ({ features }, row) => (row === 432 ? [0, null] : features))
    .filter(({ value }) => value > -2);
  const classifier = new gm.NNClassifier(dense(2, 2)).setDataCacheLevel('DISK_AND_DRAM', 2);
  await expect(classifier.fit(frame)).rejects.toThrow(/row 433 of the column "features" has a missing value/);
});
