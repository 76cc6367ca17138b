import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Cursor } from '../../../../shared/data/rows/cursor.ts';

const upTo = (max) => fc.integer({ min: 1, max });
const batchings = fc.record({
  rowCount: upTo(200),
  batchSize: upTo(250),
  microBatch: upTo(40),
  localSteps: upTo(9),
  seed: fc.nat(),
  shuffle: fc.boolean(),
});

function rowsOfEpoch(cursor, epoch) {
  const steps = Array.from(
    { length: cursor.stepsPerEpoch },
    (_, step) => epoch * cursor.stepsPerEpoch + step,
  );
  return steps
    .flatMap((step) => cursor.microBatchesAt(step))
    .map((microBatch) => [...cursor.rowsOf(microBatch)]);
}

test('every row counts once an epoch, in micro-batches that have a Program', () => {
  const property = fc.property(batchings, (batching) => {
    const cursor = new Cursor({ ...batching, epochs: 3 });
    for (const epoch of [2, 0, 1]) {
      const microBatches = rowsOfEpoch(cursor, epoch);
      expect(microBatches.flat().sort((a, b) => a - b)).toEqual([...Array(batching.rowCount).keys()]);
      expect(new Set(microBatches.map((rows) => rows.length))).toEqual(new Set(cursor.microBatchSizes()));
    }
    expect(cursor.microBatchSizes().length).toBeLessThanOrEqual(3);
    expect(cursor.rowsBefore(cursor.totalSteps)).toBe(3 * batching.rowCount);
  });
  fc.assert(property, { seed: 1 });
});

test('the order changes with the epoch and the seed, and with nothing else', () => {
  const order = (epoch, changes) =>
    rowsOfEpoch(
      new Cursor({
        rowCount: 50,
        batchSize: 8,
        microBatch: 4,
        epochs: 3,
        localSteps: 1,
        seed: 1,
        shuffle: true,
        ...changes,
      }),
      epoch,
    ).flat();
  expect(order(1, { batchSize: 13, microBatch: 5 })).toEqual(order(1));
  expect(order(2)).not.toEqual(order(1));
  expect(order(1, { seed: 2 })).not.toEqual(order(1));
  expect(order(1, { shuffle: false })).toEqual([...Array(50).keys()]);
});

test('for batch norm no micro-batch is tiny, and an epoch keeps its rows, their order and its steps', () => {
  const property = fc.property(batchings, (batching) => {
    const plain = new Cursor({ ...batching, epochs: 2 });
    const cursor = new Cursor({ ...batching, epochs: 2, avoidTinyMicroBatches: true });
    const microBatches = rowsOfEpoch(cursor, 1);
    expect(microBatches.flat()).toEqual(rowsOfEpoch(plain, 1).flat());
    expect(cursor.totalSteps).toBe(plain.totalSteps);
    expect(new Set(microBatches.map((rows) => rows.length))).toEqual(new Set(cursor.microBatchSizes()));
    expect(cursor.microBatchSizes().length).toBeLessThanOrEqual(3);
    for (let step = 0; step < cursor.totalSteps; step++) {
      expect(cursor.rowsBefore(step + 1) - cursor.rowsBefore(step)).toBe(cursor.rowsAt(step));
      expect(cursor.microBatchesAt(step).length).toBeLessThanOrEqual(cursor.microBatchesAt(0).length);
    }
    const full = Math.min(batching.microBatch, batching.batchSize, batching.rowCount);
    const least = Math.max(2, full / 4);
    // Batches of two cannot share out an odd number of rows.
    if (full > 1 && batching.batchSize > 2)
      expect(cursor.microBatchSizes().at(-1)).toBeGreaterThanOrEqual(least);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
