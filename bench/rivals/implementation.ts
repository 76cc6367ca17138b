export const BATCH = 64;

/** One step of each kind, on a batch of 64 images. */
export interface Implementation {
  train(): Promise<void>;
  infer(): Promise<void>;
}

/** Rows a second. A step that alone outlasts the time is counted as it is, with no warm-up. */
export async function rateOf(step: () => Promise<void>, seconds: number): Promise<number> {
  const timed = async (least: number): Promise<[steps: number, seconds: number]> => {
    const start = performance.now();
    let steps = 0;
    for (; steps === 0 || performance.now() - start < 1000 * least; steps++) await step();
    return [steps, (performance.now() - start) / 1000];
  };
  const warmUp = await timed(seconds / 4);
  const [steps, elapsed] = warmUp[1] > 4 * seconds ? warmUp : await timed(seconds);
  return (steps * BATCH) / elapsed;
}
