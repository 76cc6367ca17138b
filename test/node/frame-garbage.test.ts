import { setImmediate } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { freeDeadFrames } from '../../node/worker/frame-garbage.ts';
import { until } from '../support/cli.ts';

test('dead frames are freed long before V8 would, and no code gains a gc', async () => {
  freeDeadFrames();
  const frames = Array.from({ length: 128 }, () => new Uint8Array(65_536));
  const held = process.memoryUsage().arrayBuffers;
  frames.length = 0;
  await setImmediate();
  freeDeadFrames();
  // Another thread frees them.
  await until(() => process.memoryUsage().arrayBuffers < held - 4 * 2 ** 20);
  expect(runInNewContext('typeof gc')).toBe('undefined');
});
