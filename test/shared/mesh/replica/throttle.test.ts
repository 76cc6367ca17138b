import { expect, onTestFinished, test, vi } from 'vitest';
import { Throttle } from '../../../../shared/mesh/replica/throttle.ts';

test.each([1, 0.5, 0.25])('a thread with the share %s is busy for that share of the time', async (share) => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const throttle = Object.assign(new Throttle(), { share });
  const start = performance.now();
  for (let step = 0; step < 120; step++) {
    const done = throttle.perform(async () => vi.advanceTimersByTime(2));
    await vi.runAllTimersAsync();
    await done;
  }
  expect(240 / (performance.now() - start)).toBeCloseTo(share, 2);
  expect(throttle.stretched({ seconds: 1 }).seconds).toBe(1 / share);
});
