import { expect, test } from 'vitest';
import { Clock } from '../../../../bench/simulator/clock.ts';
import { createNetwork } from '../../../../bench/simulator/network.ts';
import { runSchedule } from '../../../../bench/simulator/schedule.ts';
import { loadHasher } from '../../../../shared/base/hash.ts';

test('the protocol keeps its promises through 500 seeded schedules of faults', async () => {
  const hash = await loadHasher();
  const seen = new Set();
  let most = 0;
  let deathsInOverlap = 0;
  for (let seed = 0; seed < 500; seed++) {
    let world;
    expect(() => {
      world = runSchedule(seed, hash);
    }, `seed ${seed}`).not.toThrow();
    for (const notice of world.notices) seen.add(notice);
    if (/Sync: local steps(?:(?!Sync:)[^])*it crashed/.test(world.notices.join())) deathsInOverlap++;
    most = Math.max(most, world.alive().length);
  }
  // The schedules must really reach each kind of trouble.
  const all = [...seen].join('\n');
  for (const trouble of [
    'it crashed',
    'stopped answering',
    'The job waits for',
    'is back',
    'goes back to step',
    'will be replaced',
    'not finite',
    'stands by',
    'compressed to int8',
    'uncompressed',
    'cannot take part in overlapped rounds',
  ]) {
    expect(all).toContain(trouble);
  }
  expect(most).toBeGreaterThan(55);
  expect(deathsInOverlap).toBeGreaterThan(20);
});

test('connections on Wi-Fi share the air, which each byte crosses twice, and a short message does not wait', () => {
  const clock = new Clock();
  const network = createNetwork(clock, { kind: 'wifi', latency: () => 3, bytesPerMillisecond: 24_000 });
  const arrivals = [];
  for (const [from, bytes] of [6e6, 6e6, 50].entries())
    network.connect(from).send(bytes, () => arrivals.push([from, Math.round(clock.now)]));
  while (arrivals.length < 3) clock.advance();
  expect(arrivals).toEqual([
    [2, 6],
    [0, 1003],
    [1, 1003],
  ]);
});
