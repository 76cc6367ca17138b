/** Shorter sleeps are too coarse to keep to a share. */
const SHORTEST_REST_MILLISECONDS = 8;

/**
 * Keeps a compute thread busy for only a share of the time. It rests in the thread itself, since a
 * hidden tab's main thread gets at most one timer a second.
 */
export class Throttle {
  share = 1;
  private owed = 0;

  async perform<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.share >= 1) return work();
    const start = performance.now();
    const result = await work();
    const end = performance.now();
    this.owed += (end - start) * (1 / this.share - 1);
    if (this.owed >= SHORTEST_REST_MILLISECONDS) {
      await new Promise((resolve) => setTimeout(resolve, this.owed));
      this.owed = 0;
    }
    return result;
  }

  /** The planner is told the time with its rest, and so assigns this worker fewer rows. */
  stretched<Timed extends { readonly seconds: number }>(timed: Timed): Timed {
    return { ...timed, seconds: timed.seconds / this.share };
  }
}
