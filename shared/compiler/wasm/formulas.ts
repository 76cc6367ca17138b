import { f32x4, i32x4, v128, type V128 } from '../assembler/instructions.ts';
import type { FunctionWriter } from '../assembler/module.ts';
import { FLUSH_BELOW, nodesOf, type Expression, type Operator } from '../ir/expression.ts';
import { viewKey, type View } from '../ir/view.ts';
import type { VectorMath } from './vector-math.ts';

const float = f32x4.constant;

function emitOperator(math: VectorMath, op: Operator, integer: boolean, args: readonly V128[]): V128 {
  const [a, b, c] = args;
  switch (op) {
    case 'add':
    case 'sub':
    case 'mul':
      return (integer ? i32x4 : f32x4)[op](a, b);
    case 'equal':
    case 'less':
    case 'lessEqual':
      return v128.and((integer ? i32x4 : f32x4)[op](a, b), float(1));
    case 'exp':
    case 'log':
    case 'tanh':
    case 'sigmoid':
      return math[op](a);
    case 'select':
      return v128.select(c, b, f32x4.equal(a, float(0)));
    case 'toFloat':
      return i32x4.toFloat(a);
    case 'uniform':
      return math.uniform(a, b);
    case 'flush':
      return v128.andNot(a, f32x4.less(f32x4.abs(a), float(FLUSH_BELOW)));
    default:
      return f32x4[op](...args);
  }
}

export interface Leaves {
  load(view: View): V128;
  readonly result?: V128;
}

/** Evaluates `roots` on four lanes, each node once, and returns the locals that hold them. */
export function emitFormulas(
  writer: FunctionWriter,
  math: VectorMath,
  roots: readonly Expression[],
  leaves: Leaves,
): V128[] {
  const values = new Map<Expression | string, V128>();
  const keyOf = (node: Expression): Expression | string => (node.op === 'load' ? viewKey(node.view) : node);
  const valueOf = (node: Expression): V128 => {
    const value = node.op === 'result' ? leaves.result : values.get(keyOf(node));
    if (!value) throw new Error(`a formula uses "${node.op}" before it has a value`);
    return value;
  };
  for (const node of nodesOf(roots)) {
    const key = keyOf(node);
    if (node.op === 'result' || values.has(key)) continue;
    if (node.op === 'literal') {
      values.set(key, (node.integer ? i32x4 : f32x4).constant(node.value));
    } else if (node.op === 'load') {
      values.set(key, writer.let(leaves.load(node.view)));
    } else {
      const value = emitOperator(math, node.op, node.args[0].integer, node.args.map(valueOf));
      values.set(key, writer.let(value));
    }
  }
  return roots.map(valueOf);
}
