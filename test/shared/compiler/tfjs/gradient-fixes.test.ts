import * as tf from '@tensorflow/tfjs';
import { describe, test } from 'vitest';
import { dice } from '../../../support/dice.ts';
import { expectClose, oracle, recordProgram, replay } from '../../../support/oracle.ts';

const ONE = { shape: [], dtype: 'float32', data: Float32Array.of(1) };

const resizing = (resize) => (d) => {
  const size = d.shape(2, 7);
  const flags = d.pick([], [true], [false, true]);
  return [[2, ...d.shape(2, 4), 2], (x) => resize(x, size, ...flags)];
};

const pooling = (pool, sides) => (d) => {
  const window = d.shape(sides, 3);
  const strides = d.shape(sides, 2);
  return [[2, ...d.shape(sides, 4), 1], (x) => pool(x, window, strides, 'same')];
};

/** The other operand is far from `x`, so that a maximum has no kink nearby. */
const broadcasting = (op) => (d) => {
  const other = d.ints([2, 3, 3], 0, 1).data.map((side) => 6 * side - 3);
  return [d.pick([3, 3], [1, 3, 3]), (x) => op(tf.tensor(Float32Array.from(other), [2, 3, 3]), x)];
};

const CASES = {
  resizeNearestNeighbor: resizing(tf.image.resizeNearestNeighbor),
  resizeBilinear: resizing(tf.image.resizeBilinear),
  avgPool: pooling(tf.avgPool, 2),
  avgPool3d: pooling(tf.avgPool3d, 3),
  mirrorPad: (d) => {
    const widths = [0, 1].map(() => [d.int(0, 2), d.int(1, 2)]);
    const mode = d.pick('reflect', 'symmetric');
    return [[3, 4], (x) => tf.mirrorPad(x, widths, mode)];
  },
  cumsum: (d) => {
    const settings = [d.int(0, 1), d.pick(true, false), d.pick(true, false)];
    return [[3, 3, 3], (x) => tf.cumsum(x, ...settings)];
  },
  ...Object.fromEntries(
    ['matMul', 'maximum', 'minimum', 'squaredDifference'].map((name) => [name, broadcasting(tf[name])]),
  ),
};

/** Central differences of TF.js's forward kernels. They are exact here, since none is above second order. */
function slopes(loss, input) {
  return input.data.map((value, index) => {
    const [above, below] = [1, -1].map(
      (step) => oracle(loss, [{ ...input, data: input.data.with(index, value + step) }])[0],
    );
    return (above - below) / 2;
  });
}

describe.each(Object.entries(CASES))('the gradient of %s', (_, draw) => {
  test.each([
    ['wasm', 8],
    ['webgpu', 1],
  ])('is its slope on %s', async (backend, draws) => {
    for (let seed = 0; seed < draws; seed++) {
      const d = dice(100 * backend.length + seed);
      const [shape, run] = draw(d);
      const input = d.floats(shape);
      const loss = (x) => {
        const y = run(x);
        return tf.sum(tf.mul(y, tf.tensor(dice(seed).floats(y.shape).data, y.shape)));
      };
      // The factor makes the gradient depend on the input, so that it is not folded to a constant.
      const { program } = recordProgram((x, one) => tf.grad(loss)(x, one), [input, ONE]);
      expectClose(await replay(program, [input, ONE], backend), slopes(loss, input), 1e-3, `seed ${seed}`);
    }
  });
});
