import { expect, test, vi } from 'vitest';
import { NNEstimator, tf } from '../../../../node/index.ts';
import { points } from '../../../support/library.ts';

test("neither importing nor training chooses the user's backend, whose gradients are still the true ones", async () => {
  const warn = vi.spyOn(console, 'warn');
  expect(tf.getBackend()).toBeUndefined();
  await new NNEstimator('linear', 'mse', { labelCol: 'value', maxEpoch: 1, threads: 1 }).fit(points(8));
  expect([undefined, 'cpu']).toContain(tf.getBackend());

  const image = tf.ones([1, 2, 2, 1]);
  expect(tf.getBackend()).toBe('cpu');
  // Each of the four windows is a mean, so the slopes add up to 4. TF.js's own add up to 2.25.
  const slopes = tf.grad((x) => tf.avgPool(x, 2, 1, 'same').sum())(image);
  expect([...slopes.dataSync()]).toEqual([0.25, 0.75, 0.75, 2.25]);
  expect(warn).not.toHaveBeenCalled();

  expect(await tf.setBackend('gradmesh')).toBe(true);
  expect(image.sum().arraySync()).toBe(4);
});
