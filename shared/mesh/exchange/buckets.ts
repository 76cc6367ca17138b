import { sizeOf, type Shape } from '../../base/tensor.ts';

/** A smaller bucket would add more round trips than its early start saves. */
const LEAST_BUCKET = 2 ** 14;
const MOST_BUCKETS = 4;

/** Where buckets begin, last first. They are cut between weights, and the final one begins at 0. */
export function bucketStarts(weightShapes: readonly Shape[]): number[] {
  const sizes = weightShapes.map(sizeOf);
  let end = sizes.reduce((total, size) => total + size, 0);
  const least = Math.max(LEAST_BUCKET, end / (MOST_BUCKETS + 1));
  const starts: number[] = [];
  let start = end;
  for (const size of sizes.toReversed()) {
    start -= size;
    if (start === 0 || end - start < least || starts.length === MOST_BUCKETS - 1) continue;
    starts.push(start);
    end = start;
  }
  return [...starts, 0];
}
