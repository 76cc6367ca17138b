import { deriveKey } from '../../base/random.ts';
import { sizeOf } from '../../base/tensor.ts';
import { add, apply, less, literal, mul, select, sub, type Expression } from '../ir/expression.ts';
import { pick } from '../ir/view.ts';
import type { Rules } from './call.ts';
import { polynomial } from './elementwise.ts';

/** Mike Giles's single-precision fits of the inverse error function: the centre, and the tails. */
const CENTRE = [
  2.81022636e-8, 3.43273939e-7, -3.5233877e-6, -4.39150654e-6, 0.00021858087, -0.00125372503, -0.00417768164,
  0.246640727, 1.50140941,
];
const TAILS = [
  -0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773, -0.0076224613, 0.00943887047,
  1.00167406, 2.83297682,
];

/** The inverse of the normal distribution: one draw gives one sample, with no cosine. */
function standardNormal(uniform: Expression): Expression {
  const x = add(mul(uniform, 2), 2 ** -24 - 1);
  const w = apply('neg', apply('log', mul(sub(1, x), add(1, x))));
  const centre = polynomial(sub(w, 2.5), CENTRE);
  const tails = polynomial(sub(apply('sqrt', w), 3), TAILS);
  return mul(mul(select(less(w, 5), centre, tails), x), Math.SQRT2);
}

export const randomnessRules: Rules = {
  /**
   * Our own op. An element's value depends on the step's key, the op's stream and the element's
   * place in the *global* batch, so it is the same whichever worker computes that row.
   */
  Random: (call, builder) => {
    const shape = call.integers('shape');
    const perRow = literal(Math.ceil(sizeOf(shape) / builder.rows), true);
    const stream = literal(deriveKey(call.number('stream')), true);
    const operands = [builder.counting(shape), ...[0, 1].map((at) => pick(builder.randomKey, 0, at))];
    return builder.map(operands, (index, key, position) => {
      const uniform = apply('uniform', add(index, mul(position, perRow)), add(key, stream));
      const sample = call.attribute('distribution') === 'normal' ? standardNormal(uniform) : uniform;
      return add(mul(sample, call.number('scale')), call.number('offset'));
    });
  },
};
