/** Operations on each element, and products. */
import * as tf from '@tensorflow/tfjs';
import { elu, gelu } from '../../compiler/ops/activations.ts';
import { einsum } from '../../compiler/ops/einsum.ts';
import { choose, detach, floats, matMul, truncate, truthOf } from '../../compiler/ops/tensors.ts';
import { ACTIVATIONS, reluOf } from '../keras-layers/activations.ts';
import { arrayOf } from '../keras-layers/calls.ts';
import type { Operation, Operations } from './operation.ts';

type Unary = (x: tf.Tensor) => tf.Tensor;
type Binary = (a: tf.Tensor, b: tf.Tensor) => tf.Tensor;

const unary =
  (apply: Unary): Operation =>
  ({ x }) =>
    apply(x);

/** NumPy lines up the last axes, so a tensor of fewer axes would have its batch meet another axis. */
function broadcasting(apply: (...tensors: tf.Tensor[]) => tf.Tensor): Operation {
  return (call) => {
    const rank = Math.max(...call.tensors.map((tensor) => tensor.rank));
    if (call.inputs.some(({ tensor, constant }) => !constant && tensor.rank < rank)) call.refuseAcrossRows();
    return apply(...call.tensors);
  };
}

const comparing = (test: Binary): Operation => broadcasting((a, b) => floats(test(detach(a), detach(b))));
const logical = (test: Binary): Operation => broadcasting((a, b) => floats(test(truthOf(a), truthOf(b))));
const floorDivide: Binary = (a, b) => tf.floor(detach(tf.div(a, b)));

const cast: Operation = ({ x, spec }) => {
  const type = spec.text('dtype', 'float32');
  if (type === 'bool') return floats(truthOf(x));
  return type.includes('int') ? truncate(x) : x;
};

const clip: Operation = ({ x, spec: { config } }) => {
  const { x_min: low, x_max: high } = config;
  const raised = low === null ? x : tf.maximum(x, arrayOf(low));
  return high === null ? raised : tf.minimum(raised, arrayOf(high));
};

const product: Operation = (call) => {
  const [left, right] = call.inputs;
  const batched =
    call.spec.kind === 'Matmul' &&
    right.tensor.rank > 2 &&
    (left.constant === true || left.tensor.rank === right.tensor.rank);
  if (!batched && !(right.constant && right.tensor.rank <= 2)) call.refuseAcrossRows();
  if (right.tensor.rank === 1) return tf.sum(tf.mul(left.tensor, right.tensor), -1);
  return matMul(left.tensor, right.tensor);
};

const einsumOfRows: Operation = (call) => {
  const equation = call.spec.text('subscripts', '').replaceAll(' ', '');
  const sides = equation.split('->');
  if (sides.length < 2) call.parts.refuse('leaves its output implicit', 'name the output after "->"');
  const terms = sides[0].split(',');
  if (call.inputs.some(({ constant }, index) => !constant && terms[index][0] !== sides[1][0]))
    call.refuseAcrossRows();
  return einsum(equation, call.tensors);
};

/** `hard_sigmoid` is saved as `HardSigmoid`. */
const classNameOf = (name: string): string =>
  name.replace(/(?:^|_)(.)/g, (_, letter: string) => letter.toUpperCase());

const PLAIN_ACTIVATIONS =
  'relu relu6 sigmoid tanh selu softplus softsign silu mish log_sigmoid hard_sigmoid hard_silu hard_tanh'.split(
    ' ',
  );

export const arithmetic: Operations = {
  ...Object.fromEntries(
    [...ACTIVATIONS]
      .filter(([name]) => PLAIN_ACTIVATIONS.includes(name))
      .map(([name, apply]) => [classNameOf(name), unary(apply)]),
  ),
  Elu: ({ x, spec }) => elu(x, spec.number('alpha', 1)),
  Gelu: ({ x, spec }) => gelu(x, spec.flag('approximate', true)),
  LeakyRelu: ({ x, spec }) => tf.leakyRelu(x, spec.number('negative_slope', 0.2)),
  ReLU: ({ x, spec }) => reluOf(spec)(x),

  Abs: unary(tf.abs),
  Absolute: unary(tf.abs),
  Cast: cast,
  Ceil: unary(tf.ceil),
  Clip: clip,
  Cos: unary(tf.cos),
  Erf: unary(tf.erf),
  Exp: unary(tf.exp),
  Expm1: unary(tf.expm1),
  Floor: unary(tf.floor),
  Log: unary(tf.log),
  Log1p: unary(tf.log1p),
  Negative: unary(tf.neg),
  OnesLike: ({ x }) => tf.ones(x.shape),
  Reciprocal: unary(tf.reciprocal),
  Round: ({ x, spec }) => {
    const scale = 10 ** spec.number('decimals', 0);
    return tf.div(tf.round(tf.mul(x, scale)), scale);
  },
  Rsqrt: unary(tf.rsqrt),
  Sign: unary(tf.sign),
  Sin: unary(tf.sin),
  Sqrt: unary(tf.sqrt),
  Square: unary(tf.square),
  StopGradient: unary(detach),
  ZerosLike: ({ x }) => tf.zeros(x.shape),

  Add: broadcasting(tf.add),
  Divide: broadcasting(tf.div),
  FloorDivide: broadcasting(floorDivide),
  Maximum: broadcasting(tf.maximum),
  Minimum: broadcasting(tf.minimum),
  Mod: broadcasting((a, b) => tf.sub(a, tf.mul(floorDivide(a, b), b))),
  Multiply: broadcasting(tf.mul),
  Power: broadcasting(tf.pow),
  Subtract: broadcasting(tf.sub),
  TrueDivide: broadcasting(tf.div),

  Equal: comparing(tf.equal),
  Greater: comparing(tf.greater),
  GreaterEqual: comparing(tf.greaterEqual),
  Less: comparing(tf.less),
  LessEqual: comparing(tf.lessEqual),
  NotEqual: comparing(tf.notEqual),
  LogicalAnd: logical(tf.logicalAnd),
  LogicalNot: ({ x }) => floats(tf.logicalNot(truthOf(x))),
  LogicalOr: logical(tf.logicalOr),
  Where: (call) => {
    if (call.inputs.length < 3) call.parts.refuse('gives places rather than values', 'give it both values');
    return broadcasting((condition, then, otherwise) => choose(truthOf(condition), then, otherwise))(call);
  },

  Dot: product,
  Einsum: einsumOfRows,
  Matmul: product,
};
