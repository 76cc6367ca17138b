import { expect, test } from 'vitest';
import { runSchedule } from '../../../../bench/simulator/schedule.ts';
import { loadHasher } from '../../../../shared/base/hash.ts';

test('the protocol keeps its promises through 400 seeded schedules of faults', async () => {
  const hash = await loadHasher();
  const seen = new Set();
  let most = 0;
  for (let seed = 0; seed < 400; seed++) {
    let world;
    expect(() => {
      world = runSchedule(seed, hash);
    }, `seed ${seed}`).not.toThrow();
    for (const notice of world.notices) seen.add(notice);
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
  ]) {
    expect(all).toContain(trouble);
  }
  expect(most).toBeGreaterThan(55);
});
