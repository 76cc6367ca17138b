import fc from 'fast-check';
import { expect, test } from 'vitest';
import { assignMicroBatches } from '../../../../shared/mesh/coordinator/assignment.ts';
import { chooseRing, estimate, whyLeftOut } from '../../../../shared/mesh/coordinator/planner.ts';
import { RingPlanner } from '../../../../shared/mesh/coordinator/ring-planner.ts';

const FAST_LINK = { bytesPerSecond: 1e8, roundTrip: 0.001 };
const workload = { microBatchesPerStep: 32, steps: 1, bytes: 1e6 };
const worker = (id, seconds, link = FAST_LINK, required = false) => ({
  id,
  seconds,
  threads: 1,
  link,
  required,
});
const first = worker(1, 0.01, FAST_LINK, true);
const ringOf = (...others) => chooseRing([first, ...others], [1], 1, workload).map(({ id }) => id);

test('micro-batches are assigned by speed and threads, and take turns when they are few', () => {
  expect(assignMicroBatches([worker(1, 0.01), worker(2, 0.03)], 16, 0)).toEqual([12, 4]);
  expect(assignMicroBatches([{ seconds: 0.01, threads: 3 }, worker(2, 0.01)], 16, 0)).toEqual([12, 4]);
  expect([0, 1, 2].map((turn) => assignMicroBatches([first, first, first], 1, turn))).toEqual([
    [1, 0, 0],
    [0, 1, 0],
    [0, 0, 1],
  ]);
});

test('a helpful worker is taken, and others are left out with the cause and the remedy', () => {
  expect(ringOf(worker(2, 0.01))).toEqual([1, 2]);
  const slow = worker(2, 1);
  const thin = worker(3, 0.01, { ...FAST_LINK, bytesPerSecond: 1e6 });
  const far = worker(4, 0.01, { ...FAST_LINK, roundTrip: 0.4 });
  expect(ringOf(slow, thin, far, worker(5, 0.02))).toEqual([1, 5]);
  expect(whyLeftOut(slow, [first], workload)).toBe(
    'it needs 1 s for one micro-batch, so a step would take 1 s with it and takes 320 ms without',
  );
  expect(whyLeftOut(thin, [first], workload)).toMatch(/^its link carries 1 MB\/s.*--compression powersgd/);
  expect(whyLeftOut(far, [first], workload)).toMatch(/round trip of 400 ms.*; --local-steps 50/);
  expect(ringOf({ ...slow, required: true })).toEqual([1, 2]);
});

test('several workers may repay a wire that one would not', () => {
  const link = { bytesPerSecond: 1e8, roundTrip: 0 };
  const heavy = { ...workload, bytes: 14.5e6 };
  const ring = (count) =>
    chooseRing(
      [first, ...Array.from({ length: count }, (_, at) => worker(at + 2, 0.01, link))],
      [1],
      1,
      heavy,
    );
  expect([ring(1).length, ring(31).length > 2]).toEqual([1, true]);
});

test('by its own estimate, another device never makes a job slower', () => {
  const between = (min, max) => fc.double({ min, max, noNaN: true });
  const devices = fc.array(
    fc.tuple(between(0.001, 1), fc.record({ bytesPerSecond: between(1e5, 1e9), roundTrip: between(0, 0.2) })),
    { maxLength: 20 },
  );
  const seconds = (ring) => Object.values(estimate(ring, workload)).reduce((a, b) => a + b);
  const property = fc.property(devices, (drawn) => {
    let present = [first];
    let ring = [first];
    return drawn.every(([speed, link], index) => {
      const before = seconds(ring);
      present = [...present, worker(index + 2, speed, link)];
      ring = chooseRing(
        present,
        ring.map(({ id }) => id),
        1,
        workload,
      );
      return seconds(ring) <= before * (1 + 1e-9);
    });
  });
  fc.assert(property, { seed: 1 });
});

test('a worker that looked helpful and was not is taken out again, and the wire is named when it dominates', () => {
  const ringPlanner = new RingPlanner({ minWorkers: 1, useAll: false, workload });
  const worker = (id, local) => ({
    id,
    local,
    seconds: 0.01,
    device: { threads: 1 },
    link: local ? undefined : FAST_LINK,
  });
  const host = worker(1, true);
  const guest = worker(2, false);
  const observe = (ring, seconds, exchangeSeconds) =>
    Array.from({ length: 9 }, () =>
      ringPlanner.observe(new Map(ring.map((worker) => [worker, { exchangeSeconds }])), new Map(), seconds),
    );
  observe(ringPlanner.choose([host], 0).ring, 0.32, 0);
  expect(ringPlanner.choose([host, guest], 1).ring).toEqual([host, guest]);
  expect(observe([host, guest], 0.4, 0.3).at(-1)).toMatch(/^The wire takes 75% of each step; --compression/);
  const { ring, leftOut } = ringPlanner.choose([host, guest], 2);
  expect([ring, leftOut.get(guest)]).toEqual([[host], 'a step took 400 ms with it and 320 ms without']);
});
