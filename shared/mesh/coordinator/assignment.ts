/** How fast a worker takes micro-batches. */
export interface Speed {
  /** For one micro-batch on one thread. */
  readonly seconds: number;
  readonly threads: number;
}

export function computeSeconds({ seconds, threads }: Speed, microBatches: number): number {
  return Math.ceil(microBatches / threads) * seconds;
}

/**
 * How many of a step's micro-batches each worker takes, so that the last to finish does so early.
 * Each takes at least one. With too few to go round, and between equals, `turn` rotates the choice.
 */
export function assignMicroBatches(workers: readonly Speed[], microBatches: number, turn: number): number[] {
  const order = workers.map((_, index) => (index + turn * microBatches) % workers.length);
  const counts = workers.map(() => 0);
  for (const index of order.slice(0, microBatches)) counts[index] = 1;
  for (let assigned = workers.length; assigned < microBatches; assigned++) {
    const finish = (index: number): number => computeSeconds(workers[index], counts[index] + 1);
    const isBetter = (a: number, b: number): boolean => (finish(a) - finish(b) || counts[a] - counts[b]) < 0;
    counts[order.reduce((best, index) => (isBetter(index, best) ? index : best))]++;
  }
  return counts;
}
