import { add, apply, div, less, mul, select, sub } from '../ir/expression.ts';
import type { Expression, Operand, Operator } from '../ir/expression.ts';
import type { View } from '../ir/view.ts';
import type { Formula, StepBuilder } from './builder.ts';
import type { Call, Rule, Rules } from './call.ts';

const exp = (x: Operand): Expression => apply('exp', x);
const abs = (x: Operand): Expression => apply('abs', x);
const not = (x: Operand): Expression => sub(1, x);
const square = (x: Expression): Expression => mul(x, x);
const relu = (x: Expression): Expression => apply('max', x, 0);
const clip = (x: Expression, low: number, high: number): Expression =>
  apply('min', apply('max', x, low), high);
const leaky = (x: Expression, slope: Operand): Expression => select(less(x, 0), mul(slope, x), x);
const elu = (x: Expression): Expression => select(less(x, 0), expm1(x), x);

/** Horner's rule; the highest power comes first. */
export function polynomial(x: Expression, coefficients: readonly number[]): Expression {
  const [first, second, ...rest] = coefficients;
  return rest.reduce((sum, term) => add(mul(sum, x), term), add(mul(x, first), second));
}

/** Near zero, exp(x) - 1 loses its digits to the subtraction. */
function expm1(x: Expression): Expression {
  const series = mul(x, polynomial(x, [1 / 120, 1 / 24, 1 / 6, 1 / 2, 1]));
  return select(less(abs(x), 0.1), series, sub(exp(x), 1));
}

function log1p(x: Expression): Expression {
  const series = mul(x, polynomial(x, [1 / 5, -1 / 4, 1 / 3, -1 / 2, 1]));
  return select(less(abs(x), 0.05), series, apply('log', add(x, 1)));
}

/** Abramowitz and Stegun 7.1.26, good to 1.5e-7. */
function erf(x: Expression): Expression {
  const t = div(1, add(mul(abs(x), 0.3275911), 1));
  const terms = [1.061405429, -1.453152027, 1.421413741, -0.284496736, 0.254829592];
  const magnitude = not(mul(mul(t, polynomial(t, terms)), exp(apply('neg', square(x)))));
  return select(less(x, 0), apply('neg', magnitude), magnitude);
}

const POWERS = new Map<number, Formula>([
  [1, (x): Expression => x],
  [2, square],
  [3, (x): Expression => mul(square(x), x)],
  [4, (x): Expression => square(square(x))],
  [0.5, (x): Expression => apply('sqrt', x)],
  [-0.5, (x): Expression => div(1, apply('sqrt', x))],
  [1.5, (x): Expression => mul(x, apply('sqrt', x))],
  [-1, (x): Expression => div(1, x)],
  [-2, (x): Expression => div(1, square(x))],
]);

/** A rule on the named float inputs. Integer inputs are rare, and left to TF.js. */
function floats(names: string, formula: (call: Call) => Formula | undefined): Rule {
  return (call, builder) => {
    const chosen = call.hasIntegerInput() ? undefined : formula(call);
    const operands = names.split(' ').map((name) => call.input(name));
    return chosen && builder.map(operands, chosen);
  };
}

const unary = (formula: Formula): Rule => floats('x', () => formula);
const binary = (formula: Formula): Rule => floats('a b', () => formula);
const direct =
  (op: Operator): Formula =>
  (...args) =>
    apply(op, ...args);

/** For the operators that integers have too. */
function eitherType(formula: Formula): Rule {
  return (call, builder) => {
    const operands = [call.input('a'), call.input('b')];
    const mixed = operands[0].storage.integer !== operands[1].storage.integer;
    return mixed ? undefined : builder.map(operands, formula);
  };
}

const ACTIVATIONS: Readonly<Record<string, (x: Expression, slope: Operand) => Expression>> = {
  linear: (x) => x,
  relu,
  relu6: (x) => clip(x, 0, 6),
  elu,
  sigmoid: (x) => apply('sigmoid', x),
  leakyrelu: leaky,
  prelu: leaky,
};

/** The tail of TF.js's fused ops. The fusion pass puts it back into the product's kernel. */
export function biasAndActivation(call: Call, builder: StepBuilder, product: View): View {
  const bias = call.optionalInput('bias');
  const slopes = call.optionalInput('preluActivationWeights');
  const activation = ACTIVATIONS[String(call.attribute('activation') ?? 'linear')];
  const biased = bias ? builder.map([product, bias], add) : product;
  if (slopes) return builder.map([biased, slopes], activation);
  if (activation === ACTIVATIONS.linear) return biased;
  return builder.map([biased], (x) => activation(x, call.number('leakyreluAlpha', 0.2)));
}

const SELU_SCALE = 1.0507009873554805;
const SELU_ALPHA = 1.6732632423543772;

export const elementwiseRules: Rules = {
  Add: eitherType(add),
  Sub: eitherType(sub),
  Multiply: eitherType(mul),
  Equal: eitherType(direct('equal')),
  NotEqual: eitherType((a, b) => not(apply('equal', a, b))),
  Less: eitherType(less),
  Greater: eitherType((a, b) => less(b, a)),
  LessEqual: eitherType(direct('lessEqual')),
  GreaterEqual: eitherType((a, b) => apply('lessEqual', b, a)),
  RealDiv: binary(div),
  Maximum: binary((a, b) => select(apply('equal', b, b), apply('max', a, b), b)),
  Minimum: binary((a, b) => select(apply('equal', b, b), apply('min', a, b), b)),
  SquaredDifference: binary((a, b) => square(sub(a, b))),
  LogicalAnd: binary(mul),
  LogicalOr: binary(direct('max')),
  LogicalNot: unary(not),
  Neg: unary(direct('neg')),
  Abs: unary(abs),
  Floor: unary(direct('floor')),
  Ceil: unary(direct('ceil')),
  Round: unary(direct('round')),
  Sqrt: unary(direct('sqrt')),
  Rsqrt: unary((x) => div(1, apply('sqrt', x))),
  Reciprocal: unary((x) => div(1, x)),
  Square: unary(square),
  Sign: unary((x) => sub(less(0, x), less(x, 0))),
  Exp: unary(exp),
  Expm1: unary(expm1),
  Log: unary(direct('log')),
  Log1p: unary(log1p),
  Erf: unary(erf),
  Tanh: unary(direct('tanh')),
  Sigmoid: unary(direct('sigmoid')),
  Softplus: unary((x) => add(relu(x), log1p(exp(apply('neg', abs(x)))))),
  Relu: unary(relu),
  Relu6: unary((x) => clip(x, 0, 6)),
  Elu: unary(elu),
  Selu: unary((x) => mul(select(less(x, 0), mul(expm1(x), SELU_ALPHA), x), SELU_SCALE)),
  EluGrad: floats('dy y', () => (dy, y) => select(less(y, 0), mul(dy, add(y, 1)), dy)),
  Prelu: floats('x alpha', () => leaky),
  LeakyRelu: floats('x', (call) => (x) => leaky(x, call.number('alpha'))),
  Step: floats('x', (call) => {
    const below = call.number('alpha', 0);
    return (x) => (below === 0 ? less(0, x) : select(less(0, x), 1, below));
  }),
  ClipByValue: floats(
    'x',
    (call) => (x) => clip(x, call.number('clipValueMin'), call.number('clipValueMax')),
  ),
  Pow: floats('a b', (call) => {
    const { location } = call.input('b').storage;
    const fixed = location.kind === 'constant' && location.data.length === 1;
    return fixed ? POWERS.get(location.data[0]) : undefined;
  }),
  AddN: (call, builder) => call.all().reduce((sum, term) => builder.map([sum, term], (a, b) => add(a, b))),
  Select: (call, builder) => {
    const operands = ['condition', 't', 'e'].map((name) => call.input(name));
    const [condition, then, otherwise] = operands.map((view) => view.storage.integer);
    return condition || then !== otherwise ? undefined : builder.map(operands, select);
  },
  Cast: (call, builder) => {
    const x = call.input('x');
    const dtype = call.attribute('dtype');
    if (dtype === 'bool') {
      return builder.map([x], (value) => not(apply('equal', apply('toFloat', value), 0)));
    }
    if (x.storage.integer === (dtype === 'int32')) return x;
    return builder.map([x], direct(dtype === 'int32' ? 'toInteger' : 'toFloat'));
  },
  FusedBatchNorm: (call, builder) => {
    if (call.hasIntegerInput()) return undefined;
    const scale = call.optionalInput('scale');
    const offset = call.optionalInput('offset');
    const epsilon = call.number('varianceEpsilon', 0.001);
    // The factor is worked out once a channel, not once an element.
    let factor = builder.map([call.input('variance')], (variance) =>
      div(1, apply('sqrt', add(variance, epsilon))),
    );
    if (scale) factor = builder.map([factor, scale], mul);
    const scaled = builder.map([call.input('x'), call.input('mean'), factor], (x, mean, by) =>
      mul(sub(x, mean), by),
    );
    return offset ? builder.map([scaled, offset], add) : scaled;
  },
};
