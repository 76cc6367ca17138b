import * as tf from '@tensorflow/tfjs';
import { range, type DType } from '../../base/tensor.ts';
import {
  elu,
  gelu,
  hardSigmoid,
  hardSwish,
  mish,
  prelu,
  softsign,
  swish,
} from '../../compiler/ops/activations.ts';
import { choose, dropout, floats, sliceAxis } from '../../compiler/ops/tensors.ts';
import { dtypeOf } from '../onnx-graph/graph.ts';
import { Value } from '../onnx-graph/value.ts';
import type { Call, Operator, Operators } from './call.ts';

function unary(apply: (x: tf.Tensor, call: Call) => tf.Tensor): Operator {
  return (call) => call.input().like(apply(call.input().stored, call));
}

/** The operands at one rank, in the stored order of the largest. */
function aligned(call: Call): { leader: Value; operands: tf.Tensor[] } {
  const { inputs } = call;
  const rank = Math.max(...inputs.map((value) => value.rank));
  const widened = inputs.map((value) =>
    value.rank === rank
      ? value
      : new Value(tf.reshape(value.tensor, [...range(rank - value.rank).fill(1), ...value.shape])),
  );
  const leader = widened.reduce((best, value) => (value.stored.size > best.stored.size ? value : best));
  const batched = inputs.findIndex((_, index) => call.batchAxisOf(index) >= 0);
  const place = batched < 0 ? -1 : leader.placeOf(call.batchAxisOf(batched) - inputs[batched].rank);
  const operands = widened.map((value, index) => {
    const tensor = inputs[index].rank === 0 ? inputs[index].stored : value.in(leader.order);
    const repeatsRow = place >= 0 && tensor.rank > 0 && call.batchAxisOf(index) < 0;
    return repeatsRow ? sliceAxis(tensor, place, 0, 1) : tensor;
  });
  return { leader, operands };
}

function broadcasting(apply: (operands: tf.Tensor[], call: Call) => tf.Tensor): Operator {
  return (call) => {
    const { leader, operands } = aligned(call);
    return leader.like(apply(operands, call));
  };
}

const folding = (combine: (a: tf.Tensor, b: tf.Tensor) => tf.Tensor): Operator =>
  broadcasting((operands) => operands.reduce((a, b) => combine(a, b)));

const cast = (x: tf.Tensor, dtype: DType | tf.DataType): tf.Tensor =>
  x.dtype === dtype ? x : tf.cast(x, dtype);

/** ONNX's integer division rounds towards zero, and TF.js's down. */
function truncatedQuotient(a: tf.Tensor, b: tf.Tensor): tf.Tensor {
  return cast(
    tf.mul(tf.floor(tf.div(tf.abs(floats(a)), tf.abs(floats(b)))), tf.sign(tf.mul(floats(a), floats(b)))),
    a.dtype,
  );
}

function remainder([a, b]: tf.Tensor[], call: Call): tf.Tensor {
  if (call.number('fmod', 0) === 0) {
    if (a.dtype !== 'float32') return tf.mod(a, b);
    const endless = tf.logicalAnd(tf.equal(tf.abs(b), Infinity), tf.less(tf.abs(a), Infinity));
    return choose(endless, choose(tf.less(tf.mul(a, b), 0), b, a), tf.mod(a, b));
  }
  return cast(tf.mul(tf.mod(tf.abs(floats(a)), tf.abs(floats(b))), tf.sign(floats(a))), a.dtype);
}

/** As in PyTorch, the slope at zero is zero. */
const abs = (x: tf.Tensor): tf.Tensor =>
  x.dtype === 'float32' ? tf.add(tf.relu(x), tf.relu(tf.neg(x))) : cast(tf.abs(floats(x)), x.dtype);

function clip(x: tf.Tensor, call: Call): tf.Tensor {
  if (call.inputs.slice(1).some(({ fixed }) => !fixed)) {
    const low = call.optional(1)?.tensor;
    const high = call.optional(2)?.tensor;
    const raised = low ? tf.maximum(x, low) : x;
    return high ? tf.minimum(raised, high) : raised;
  }
  const [low] = call.read(1, 'min') ?? [-Infinity];
  const [high] = call.read(2, 'max') ?? [Infinity];
  if (low === 0 && high === 6) return tf.relu6(x);
  return cast(
    low < high ? tf.clipByValue(floats(x), low, high) : tf.minimum(tf.maximum(floats(x), low), high),
    x.dtype,
  );
}

const drop: Operator = (call) => {
  const x = call.input();
  const [rate] = call.read(1, 'ratio') ?? [0.5];
  const [asked] = call.read(2, 'training_mode') ?? [0];
  const kept = asked && call.settings.training ? dropout(x.stored, rate) : x.stored;
  if (!call.wants(1)) return x.like(kept);
  return [x.like(kept), x.like(tf.logicalOr(tf.notEqual(kept, 0), tf.equal(x.stored, 0)))];
};

export const elementwiseOperators: Operators = {
  Abs: unary(abs),
  Cast: unary((x, call) => cast(x, dtypeOf(call.number('to', 0)))),
  CastLike: unary((x, call) => cast(x, call.input(1).stored.dtype)),
  Ceil: unary((x) => tf.ceil(x)),
  Celu: unary((x, call) => tf.mul(tf.elu(tf.div(x, call.number('alpha', 1))), call.number('alpha', 1))),
  Clip: unary(clip),
  Cos: unary((x) => tf.cos(x)),
  Dropout: drop,
  Elu: unary((x, call) => elu(x, call.number('alpha', 1))),
  Erf: unary((x) => tf.erf(x)),
  Exp: unary((x) => tf.exp(x)),
  Floor: unary((x) => tf.floor(x)),
  Gelu: unary((x, call) => gelu(x, call.text('approximate', 'none') === 'tanh')),
  HardSigmoid: unary((x, call) => hardSigmoid(x, call.number('alpha', 0.2), call.number('beta', 0.5))),
  HardSwish: unary(hardSwish),
  Identity: (call) => call.input(),
  IsInf: unary((x, call) =>
    tf.logicalOr(
      tf.equal(x, call.number('detect_positive', 1) ? Infinity : NaN),
      tf.equal(x, call.number('detect_negative', 1) ? -Infinity : NaN),
    ),
  ),
  IsNaN: unary((x) => tf.notEqual(x, x)),
  LeakyRelu: unary((x, call) => tf.leakyRelu(x, call.number('alpha', 0.01))),
  Log: unary((x) => tf.log(x)),
  Mish: unary(mish),
  Neg: unary((x) => tf.neg(x)),
  Not: unary((x) => tf.logicalNot(x)),
  Reciprocal: unary((x) => tf.reciprocal(x)),
  Relu: unary((x) => tf.relu(x)),
  Round: unary((x) => tf.round(x)),
  Selu: unary((x, call) =>
    tf.mul(elu(x, call.number('alpha', 1.67326319)), call.number('gamma', 1.05070102)),
  ),
  Sigmoid: unary((x) => tf.sigmoid(x)),
  Sign: unary((x) => tf.sign(x)),
  Sin: unary((x) => tf.sin(x)),
  Softplus: unary((x) => tf.softplus(x)),
  Softsign: unary(softsign),
  Sqrt: unary((x) => tf.sqrt(x)),
  Swish: unary((x, call) => swish(x, call.number('alpha', 1))),
  Tanh: unary((x) => tf.tanh(x)),

  Add: folding(tf.add),
  And: folding(tf.logicalAnd),
  Div: folding((a, b) => (a.dtype === 'float32' ? tf.div(a, b) : truncatedQuotient(a, b))),
  Equal: folding(tf.equal),
  Greater: folding(tf.greater),
  GreaterOrEqual: folding(tf.greaterEqual),
  Less: folding(tf.less),
  LessOrEqual: folding(tf.lessEqual),
  Max: folding(tf.maximum),
  Mean: broadcasting((operands) =>
    tf.div(
      operands.reduce((a, b) => tf.add(a, b)),
      operands.length,
    ),
  ),
  Min: folding(tf.minimum),
  Mod: broadcasting(remainder),
  Mul: folding(tf.mul),
  Or: folding(tf.logicalOr),
  Pow: broadcasting(([base, power], call) => {
    const isSquare = power.size === 1 && call.input(1).fixed && call.read(1)?.[0] === 2;
    return isSquare ? tf.mul(base, base) : cast(tf.pow(floats(base), floats(power)), base.dtype);
  }),
  PRelu: folding(prelu),
  Sub: folding(tf.sub),
  Sum: folding(tf.add),
  Where: broadcasting(([condition, then, otherwise]) => choose(condition, then, otherwise)),
  Xor: folding(tf.logicalXor),
};
