/** A curve that reaches this length is thinned to half or less. */
export const MOST_POINTS = 4000;

export type Point<Value> = readonly [step: number, value: Value];

/** The spacing is a power of two, so points stay evenly spaced however often the curve is thinned. */
export function thinned<Value>(curve: readonly Point<Value>[]): Point<Value>[] {
  const spacing = 2 ** Math.ceil(Math.log2((2 * (curve[curve.length - 1][0] - curve[0][0])) / MOST_POINTS));
  const slot = (index: number): number => Math.floor(curve[index][0] / spacing);
  return curve.filter((_, index) => index === 0 || slot(index) !== slot(index - 1));
}
