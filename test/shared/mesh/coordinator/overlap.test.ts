import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Cursor } from '../../../../shared/data/rows/cursor.ts';
import { estimateOverlap } from '../../../../shared/mesh/coordinator/overlap-planner.ts';
import { OverlapScheduler } from '../../../../shared/mesh/coordinator/overlap-scheduler.ts';
import { RingPlanner } from '../../../../shared/mesh/coordinator/ring-planner.ts';
import { Round } from '../../../../shared/mesh/coordinator/round.ts';

const WIFI = { bytesPerSecond: 12e6, roundTrip: 0.006 };
const CABLE = { bytesPerSecond: 1e9, roundTrip: 0.0002 };
const FACTS = {
  microBatchesPerStep: 4,
  values: 500_000,
  stateBytes: 6e6,
  totalSteps: 10_000,
  stepsLeft: 10_000,
  longestRound: Infinity,
  sharded: false,
  stepBytes: () => 1000,
};
const workerOf = (id, seconds, link) => ({
  id,
  seconds,
  link,
  local: id === 0,
  features: ['overlap'],
  threads: 1,
  device: { threads: 1 },
});
function choose(sync, workers, facts = FACTS) {
  const workload = { microBatchesPerStep: 4, steps: 1, bytes: 4 * facts.values };
  return new RingPlanner({ minWorkers: 1, useAll: false, workload, sync }).choose(workers, 0, facts);
}

test('auto overlaps on Wi-Fi, and takes exact steps where the link is fast for the work', () => {
  const onWifi = choose('auto', [workerOf(0, 0.02), workerOf(1, 0.02, WIFI)]);
  expect([onWifi.overlapped, onWifi.ring.length]).toEqual([true, 2]);
  const onCable = choose('auto', [workerOf(0, 0.02), workerOf(1, 0.02, CABLE)]);
  expect([onCable.overlapped, onCable.ring.length]).toEqual([false, 2]);
});

test('a worker stands by under auto if the job is nearly over, or if it is too old to overlap', () => {
  const local = workerOf(0, 0.02);
  const late = choose('auto', [local, workerOf(1, 0.02, WIFI)], { ...FACTS, stepsLeft: 5 });
  expect([...late.leftOut.values()]).toEqual([expect.stringContaining('would not shorten')]);
  const old = choose('auto', [local, { ...workerOf(1, 0.02, WIFI), features: undefined }]);
  expect([...old.leftOut.values()]).toEqual([expect.stringContaining('its version of gradmesh')]);
});

test('an exact job promises no more than the second worker can add', () => {
  const { gain, overlapped, ring } = choose('exact', [workerOf(0, 0.02), workerOf(1, 0.06, WIFI)]);
  expect([overlapped, ring.length]).toEqual([false, 1]);
  expect(gain).toBeGreaterThan(1.2);
  expect(gain).toBeLessThan(4 / 3);
});

function schedule(ring, work, left = Infinity) {
  const estimate = estimateOverlap(ring, work);
  return new OverlapScheduler().schedule({ ring, work, estimate, stepsToMilestone: () => left }, 0);
}

test('workers end a round within one step of each other, and the round within its milestone', () => {
  const speeds = fc.array(fc.double({ min: 1e-4, max: 0.1, noNaN: true }), { minLength: 2, maxLength: 8 });
  const property = fc.property(speeds, fc.integer({ min: 1, max: 5000 }), (seconds, left) => {
    const ring = seconds.map((each, id) => workerOf(id, each, CABLE));
    const { steps, ranks } = schedule(ring, { ...FACTS, slowdown: 1, stepBytes: () => 0 }, left);
    expect(ranks).toHaveLength(steps);
    expect(steps).toBeLessThanOrEqual(left);
    const counts = ring.map((_, rank) => ranks.filter((each) => each === rank).length);
    if (steps >= 2 * ring.length) expect(counts).not.toContain(0);
    // A worker's first step is given whether it fits or not.
    const end = Math.max(...counts.map((count, rank) => (count > 1 ? count * seconds[rank] : 0)));
    counts.forEach((count, rank) => expect((count + 1) * seconds[rank]).toBeGreaterThan(end * (1 - 1e-9)));
  });
  fc.assert(property, { seed: 1 });
});

test('a worker gets no more steps than its link can bring it rows for', () => {
  const ring = [workerOf(0, 0.001), workerOf(1, 0.001, WIFI)];
  const { steps, ranks } = schedule(ring, { ...FACTS, slowdown: 1, stepBytes: () => 144_000 });
  // Its rows take 12 ms a step, where a step takes 4.
  expect(ranks.filter((rank) => rank === 1).length / steps).toBeCloseTo(1 / 4, 1);
});

test('a round that spans epochs sends each micro-batch once, in whole steps of one epoch', () => {
  const sizes = fc.record({
    rowCount: fc.integer({ min: 1, max: 5000 }),
    batchSize: fc.integer({ min: 1, max: 700 }),
    steps: fc.integer({ min: 1, max: 60 }),
  });
  const property = fc.property(sizes, ({ steps, ...batching }) => {
    const cursor = new Cursor({ ...batching, microBatch: 64, epochs: 1000, localSteps: 1, seed: 0 });
    const ring = [workerOf(0, 1), workerOf(1, 1)];
    const countsAt = (step, count) => (step % 3 === 0 ? [0, count] : [count, 0]);
    const round = new Round({ generation: 0, step: 3, steps, ring, countsAt, overlap: {} }, cursor);
    const messages = round.messages().map(({ pieces }) => pieces);
    const sent = messages.flat().sort((a, b) => a.step - b.step || a.position - b.position);
    expect(sent).toEqual(Array.from({ length: steps }, (_, at) => cursor.microBatchesAt(3 + at)).flat());
    const stepsOf = messages.map((pieces) => [...new Set(pieces.map(({ step }) => step))]);
    expect(stepsOf.flat()).toHaveLength(steps);
    for (const own of stepsOf)
      expect(new Set(own.map((step) => Math.floor(step / cursor.stepsPerEpoch))).size).toBe(1);
  });
  fc.assert(property, { seed: 1 });
});
