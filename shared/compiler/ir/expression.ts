import type { View } from './view.ts';

/** Comparisons give the floats 0 and 1. `max` and `min` keep a NaN in their first argument. */
export type Operator =
  | 'add'
  | 'sub'
  | 'mul'
  | 'div'
  | 'max'
  | 'min'
  | 'equal'
  | 'less'
  | 'lessEqual'
  | 'neg'
  | 'abs'
  | 'floor'
  | 'ceil'
  | 'round'
  | 'sqrt'
  | 'exp'
  | 'log'
  | 'tanh'
  | 'sigmoid'
  | 'toFloat'
  | 'toInteger'
  /** (condition, then, otherwise) */
  | 'select'
  /** (integer index, integer key): a number in [0, 1) that depends on nothing else. */
  | 'uniform'
  /** Zero for a value so small that a product with it would be denormal, and so very slow. */
  | 'flush';

/** The formula for one element. Nodes are immutable and shared, so this is a DAG. */
export type Expression = { readonly integer: boolean } & (
  | { readonly op: 'literal'; readonly value: number }
  | { readonly op: 'load'; readonly view: View }
  /** The element that the step's reduction or contraction produced. */
  | { readonly op: 'result' }
  | { readonly op: Operator; readonly args: readonly Expression[] }
);

export type Operand = Expression | number;

export const FLUSH_BELOW = 2 ** -100;
export const RESULT: Expression = { op: 'result', integer: false };

export function literal(value: number, integer = false): Expression {
  return { op: 'literal', value, integer };
}

export function load(view: View): Expression {
  const { location, integer } = view.storage;
  if (location.kind === 'constant' && location.data.length === 1) return literal(location.data[0], integer);
  return { op: 'load', view, integer };
}

export function isLiteral(expression: Expression, value: number): boolean {
  return expression.op === 'literal' && expression.value === value;
}

function givesInteger(op: Operator, args: readonly Expression[]): boolean {
  if (op === 'select') return args[1].integer;
  return op === 'toInteger' || (['add', 'sub', 'mul'].includes(op) && args[0].integer);
}

/** Builds a node, dropping the neutral operands that autodiff leaves everywhere. */
export function apply(op: Operator, ...operands: readonly Operand[]): Expression {
  const args = operands.map((operand) => (typeof operand === 'number' ? literal(operand) : operand));
  const [a, b] = args;
  if ((op === 'add' || op === 'sub') && isLiteral(b, 0)) return a;
  if ((op === 'mul' || op === 'div') && isLiteral(b, 1)) return a;
  if ((op === 'add' && isLiteral(a, 0)) || (op === 'mul' && isLiteral(a, 1))) return b;
  if ((op === 'toFloat' && !a.integer) || (op === 'toInteger' && a.integer)) return a;
  return { op, args, integer: givesInteger(op, args) };
}

export const add = (a: Operand, b: Operand): Expression => apply('add', a, b);
export const sub = (a: Operand, b: Operand): Expression => apply('sub', a, b);
export const mul = (a: Operand, b: Operand): Expression => apply('mul', a, b);
export const div = (a: Operand, b: Operand): Expression => apply('div', a, b);
export const less = (a: Operand, b: Operand): Expression => apply('less', a, b);
export const select = (condition: Operand, then: Operand, otherwise: Operand): Expression =>
  apply('select', condition, then, otherwise);

/** Every distinct node under `roots`, arguments before their users. */
export function nodesOf(roots: readonly Expression[]): Expression[] {
  const seen = new Set<Expression>();
  const visit = (node: Expression): void => {
    if (seen.has(node)) return;
    if ('args' in node) node.args.forEach(visit);
    seen.add(node);
  };
  roots.forEach(visit);
  return [...seen];
}

export function loadedViews(roots: readonly Expression[]): View[] {
  return nodesOf(roots).flatMap((node) => (node.op === 'load' ? [node.view] : []));
}

/** Replaces leaves, and keeps shared nodes shared across all of `roots`. */
export function replaceLeaves(
  roots: readonly Expression[],
  replace: (leaf: Expression) => Expression,
): Expression[] {
  const rebuilt = new Map<Expression, Expression>();
  const visit = (node: Expression): Expression => {
    let result = rebuilt.get(node);
    if (!result) {
      result = 'args' in node ? apply(node.op, ...node.args.map(visit)) : replace(node);
      rebuilt.set(node, result);
    }
    return result;
  };
  return roots.map(visit);
}

export function replaceViews(roots: readonly Expression[], replace: (view: View) => View): Expression[] {
  return replaceLeaves(roots, (leaf) => (leaf.op === 'load' ? load(replace(leaf.view)) : leaf));
}
