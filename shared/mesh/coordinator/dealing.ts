/** How fast a worker takes micro-batches. */
export interface Speed {
  /** For one micro-batch on one thread. */
  readonly seconds: number;
  readonly threads: number;
}

export function computeSeconds({ seconds, threads }: Speed, pieces: number): number {
  return Math.ceil(pieces / threads) * seconds;
}

/**
 * How many of a step's micro-batches each worker takes, so that the last to finish does so early.
 * Each takes at least one. With too few to go round, and between equals, `turn` rotates the choice.
 */
export function dealCounts(workers: readonly Speed[], pieces: number, turn: number): number[] {
  const order = workers.map((_, index) => (index + turn * pieces) % workers.length);
  const counts = workers.map(() => 0);
  for (const index of order.slice(0, pieces)) counts[index] = 1;
  for (let dealt = workers.length; dealt < pieces; dealt++) {
    const finish = (index: number): number => computeSeconds(workers[index], counts[index] + 1);
    const isBetter = (a: number, b: number): boolean => (finish(a) - finish(b) || counts[a] - counts[b]) < 0;
    counts[order.reduce((best, index) => (isBetter(index, best) ? index : best))]++;
  }
  return counts;
}
