/** Every power of ten up to this one is an exact double. */
const POWERS = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));
const SPLITTER = 2 ** 27 + 1;

export const powerOfTen = (power: number): number => POWERS[power];

/** What rounding took from `a * b`, by Dekker's method. */
function productError(a: number, b: number): number {
  const aHigh = SPLITTER * a - (SPLITTER * a - a);
  const bHigh = SPLITTER * b - (SPLITTER * b - b);
  return aHigh * bHigh - a * b + aHigh * (b - bHigh) + (a - aHigh) * bHigh + (a - aHigh) * (b - bHigh);
}

/**
 * Digits with a point, too many for one double, as pandas writes them. They are divided by their
 * power of ten in twice a double's precision, at a fifth of the cost of `Number`. NaN if even that
 * is too little.
 */
export function longDecimal(bytes: Uint8Array, start: number, end: number, pointAt: number): number {
  let high = 0;
  let low = 0;
  let lowDigits = 0;
  for (let at = start; at < end; at++) {
    if (at === pointAt) continue;
    if (high < 1e14) high = 10 * high + (bytes[at] - 48);
    else if (++lowDigits <= 4) low = 10 * low + (bytes[at] - 48);
  }
  if (lowDigits > 4 || end - pointAt > POWERS.length) return NaN;
  const shifted = high * POWERS[lowDigits];
  const divisor = POWERS[end - pointAt - 1];
  const quotient = shifted / divisor;
  const remainder =
    shifted -
    quotient * divisor -
    productError(quotient, divisor) +
    (productError(high, POWERS[lowDigits]) + low);
  return quotient + remainder / divisor;
}
