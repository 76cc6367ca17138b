import { uniformSource } from '../../shared/base/random.ts';

/** Seeded random test data. */
export function dice(seed) {
  const next = uniformSource(seed);
  const int = (low, high) => low + Math.floor(next() * (high - low + 1));
  const count = (shape) => shape.reduce((a, b) => a * b, 1);
  return {
    next,
    int,
    pick: (...choices) => choices[int(0, choices.length - 1)],
    shape: (rank, most = 7) => Array.from({ length: rank }, () => int(1, most)),
    shuffle: (items) =>
      items
        .map((item) => [next(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
    floats: (shape, low = -1, high = 1) => ({
      shape,
      dtype: 'float32',
      data: new Float32Array(count(shape)).map(() => low + next() * (high - low)),
    }),
    ints: (shape, low, high, dtype = 'int32') => ({
      shape,
      dtype,
      data: new (dtype === 'int32' ? Int32Array : Float32Array)(count(shape)).map(() => int(low, high)),
    }),
  };
}
