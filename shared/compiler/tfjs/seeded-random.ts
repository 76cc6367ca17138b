import { deriveKey, Stream, uniformSource } from '../../base/random.ts';

/** TF.js seeds its unseeded initialisers from `Math.random`. This makes them follow the job's seed. */
export async function withSeededRandom<T>(seed: number, work: () => Promise<T>): Promise<T> {
  const original = Math.random;
  Math.random = uniformSource(deriveKey(seed, Stream.weights));
  try {
    return await work();
  } finally {
    Math.random = original;
  }
}
