import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Cursor } from '../../../shared/job/cursor.ts';

const upTo = (max) => fc.integer({ min: 1, max });
const pacings = fc.record({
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
  return steps.flatMap((step) => cursor.piecesAt(step)).map((piece) => [...cursor.rowsOf(piece)]);
}

test('every row counts once an epoch, in micro-batches that have a Program', () => {
  const property = fc.property(pacings, (pacing) => {
    const cursor = new Cursor({ ...pacing, epochs: 3 });
    for (const epoch of [2, 0, 1]) {
      const pieces = rowsOfEpoch(cursor, epoch);
      expect(pieces.flat().sort((a, b) => a - b)).toEqual([...Array(pacing.rowCount).keys()]);
      expect(new Set(pieces.map((rows) => rows.length))).toEqual(new Set(cursor.pieceSizes()));
    }
    expect(cursor.pieceSizes().length).toBeLessThanOrEqual(3);
    expect(cursor.rowsBefore(cursor.totalSteps)).toBe(3 * pacing.rowCount);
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
