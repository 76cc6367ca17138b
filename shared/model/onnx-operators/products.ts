import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { matMul } from '../../compiler/ops/tensors.ts';
import { Value } from '../onnx-graph/value.ts';
import type { Operator, Operators } from './call.ts';
import { einsum } from './einsum.ts';

/** A right-hand side that is stored transposed is used as it lies, and so is its gradient. */
function multiply(a: tf.Tensor, b: Value): tf.Tensor {
  const transposed = b.order[b.rank - 1] === b.rank - 2;
  return matMul(a, transposed ? b.in([...range(b.rank - 2), b.rank - 1, b.rank - 2]) : b.tensor, transposed);
}

const product: Operator = (call) => {
  const [a, b] = call.inputs;
  if (a.rank > 1 && b.rank === 2 && a.placeOf(-1) === a.rank - 1) return a.like(multiply(a.stored, b));
  const left = a.rank === 1 ? tf.expandDims(a.tensor, 0) : a.tensor;
  const out = multiply(left, b.rank === 1 ? new Value(tf.expandDims(b.tensor, 1)) : b);
  const added = (axis: number): boolean =>
    (a.rank === 1 && axis === out.rank - 2) || (b.rank === 1 && axis === out.rank - 1);
  return tf.reshape(
    out,
    out.shape.filter((_, axis) => !added(axis)),
  );
};

const gemm: Operator = (call) => {
  const [a, b] = ['transA', 'transB'].map((name, index) => {
    const value = call.input(index);
    const swapped = value.order.map((axis) => (axis < value.rank - 2 ? axis : 2 * value.rank - 3 - axis));
    return call.number(name, 0) && value.rank > 1 ? new Value(value.stored, swapped) : value;
  });
  const scaled = (x: tf.Tensor, name: string): tf.Tensor =>
    call.number(name, 1) === 1 ? x : tf.mul(x, call.number(name, 1));
  const out = scaled(multiply(a.tensor, b), 'alpha');
  const bias = call.optional(2);
  return bias ? tf.add(out, scaled(bias.tensor, 'beta')) : out;
};

export const productOperators: Operators = { Einsum: einsum, Gemm: gemm, MatMul: product };
