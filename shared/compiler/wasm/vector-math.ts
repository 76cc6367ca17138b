import { MIX_FIRST, MIX_SECOND } from '../../base/random.ts';
import { f32x4, i32x4, v128, type V128 } from '../assembler/instructions.ts';
import type { FunctionWriter } from '../assembler/module.ts';

const float = f32x4.constant;

/** ln 2 in two parts. The first has few bits, so its product with an exponent is exact. */
const LN2_HIGH = 0.693359375;
const LN2_LOW = -2.1219444e-4;
/** Adding 1.5 * 2^23 rounds to an integer and leaves it in the low bits; 127 is the exponent bias. */
const ROUNDER = 12582912 + 127;
/** The minimax fit of (e^r - 1 - r) / r^2 that Cephes uses. */
const EXP_TERMS = [
  1.98756915e-4, 1.3981999507e-3, 8.3334519073e-3, 4.1665795894e-2, 0.16666665459, 0.50000001201,
];
/** The 13/6 rational fit of tanh that Eigen uses; beyond the limit, tanh rounds to 1. */
const TANH_LIMIT = 7.905311107635498;
const TANH_ABOVE = [
  -2.76076847742355e-16, 2.00018790482477e-13, -8.60467152213735e-11, 5.12229709037114e-8,
  1.48572235717979e-5, 6.37261928875436e-4, 4.89352455891786e-3,
];
const TANH_BELOW = [1.19825839466702e-6, 1.18534705686654e-4, 2.268434632439e-3, 4.89352518554385e-3];
const SQRT_HALF_BITS = 0x3f3504f3;

/** Four-lane functions, good to a few units in the last place. Arguments must be locals. */
export class VectorMath {
  constructor(
    private readonly writer: FunctionWriter,
    private readonly fma: boolean,
  ) {}

  multiplyAdd(a: V128, b: V128, c: V128): V128 {
    return this.fma ? f32x4.relaxedMultiplyAdd(a, b, c) : f32x4.add(f32x4.mul(a, b), c);
  }

  /** e^x = 2^n * e^r. The clamp drives the exponent to all zeros or all ones: 0 or infinity. */
  exp(x: V128): V128 {
    const clamped = this.clamp(x, -88, 88.8);
    const rounded = this.writer.let(this.multiplyAdd(clamped, float(Math.LOG2E), float(ROUNDER)));
    const n = this.writer.let(f32x4.sub(rounded, float(ROUNDER)));
    const r = this.writer.let(
      this.multiplyAdd(n, float(-LN2_LOW), this.multiplyAdd(n, float(-LN2_HIGH), clamped)),
    );
    return f32x4.mul(this.polynomial(r, [...EXP_TERMS, 1, 1]), i32x4.shiftLeft(rounded, 23));
  }

  sigmoid(x: V128): V128 {
    return f32x4.div(float(1), f32x4.add(this.exp(f32x4.neg(x)), float(1)));
  }

  tanh(x: V128): V128 {
    const clamped = this.clamp(x, -TANH_LIMIT, TANH_LIMIT);
    const square = this.writer.let(f32x4.mul(clamped, clamped));
    const above = f32x4.mul(this.polynomial(square, TANH_ABOVE), clamped);
    return f32x4.div(above, this.polynomial(square, TANH_BELOW));
  }

  /** x = 2^n * m with m near 1, and ln m = 2 atanh((m - 1) / (m + 1)) by its series. */
  log(x: V128): V128 {
    const n = this.writer.let(i32x4.shiftRight(i32x4.sub(x, i32x4.constant(SQRT_HALF_BITS)), 23));
    const m = this.writer.let(i32x4.sub(x, i32x4.shiftLeft(n, 23)));
    const s = this.writer.let(f32x4.div(f32x4.sub(m, float(1)), f32x4.add(m, float(1))));
    const series = this.polynomial(this.writer.let(f32x4.mul(s, s)), [2 / 9, 2 / 7, 2 / 5, 2 / 3, 2]);
    const ordinary = this.multiplyAdd(i32x4.toFloat(n), float(Math.LN2), f32x4.mul(s, series));
    const notPositive = v128.select(float(-Infinity), float(NaN), f32x4.equal(x, float(0)));
    const positive = v128.select(ordinary, x, f32x4.less(x, float(Infinity)));
    return v128.select(positive, notPositive, f32x4.less(float(0), x));
  }

  uniform(index: V128, key: V128): V128 {
    const bits = this.mix(v128.xor(this.mix(index), key));
    return f32x4.mul(i32x4.toFloat(i32x4.shiftRightUnsigned(bits, 8)), float(2 ** -24));
  }

  private mix(value: V128): V128 {
    const fold = (bits: V128, by: number): V128 => {
      const held = this.writer.let(bits);
      return v128.xor(held, i32x4.shiftRightUnsigned(held, by));
    };
    const first = i32x4.mul(fold(value, 16), i32x4.constant(MIX_FIRST));
    return fold(i32x4.mul(fold(first, 13), i32x4.constant(MIX_SECOND)), 16);
  }

  private clamp(x: V128, low: number, high: number): V128 {
    return this.writer.let(f32x4.min(f32x4.max(x, float(low)), float(high)));
  }

  private polynomial(x: V128, terms: readonly number[]): V128 {
    return terms.map(float).reduce((sum, term) => this.multiplyAdd(sum, x, term));
  }
}
