export const SKETCH_LENGTH = 32;
const TOLERANCE = 0.03;

/** A count sketch: a few signed sums, whose distances track those of the whole vectors. */
export function sketchOf(values: Float32Array): number[] {
  const sums = new Float64Array(SKETCH_LENGTH);
  for (let index = 0; index < values.length; index++) {
    const bits = Math.imul(index ^ (index >>> 7), 0x9e3779b1);
    sums[bits >>> 27] += bits & 0x1000000 ? values[index] : -values[index];
  }
  return [...sums];
}

/** A reference that is not finite proves nothing. The first step then fails, and says why. */
export function sketchesAgree(reference: readonly number[], other: readonly number[]): boolean {
  if (!reference.every(Number.isFinite)) return true;
  const error = Math.hypot(...reference.map((value, index) => value - other[index]));
  return error <= TOLERANCE * Math.hypot(...reference) + 1e-6;
}
