import { MIX_FIRST, MIX_SECOND } from '../../base/random.ts';
import { FLUSH_BELOW, nodesOf, type Expression, type Operator } from '../ir/expression.ts';
import type { View } from '../ir/view.ts';

/** `zero` hides an infinity or a NaN from the compiler, which refuses them as constants. */
export const WGSL_PRELUDE = `
var<private> zero: u32;
fn scramble(value: u32) -> u32 {
  let first = (value ^ (value >> 16u)) * ${MIX_FIRST}u;
  let second = (first ^ (first >> 13u)) * ${MIX_SECOND}u;
  return second ^ (second >> 16u);
}`;

export function wgslFloat(value: number): string {
  const [bits] = new Uint32Array(new Float32Array([value]).buffer);
  return `bitcast<f32>(${bits}u | zero)`;
}

type Template = (...args: string[]) => string;

const infix =
  (symbol: string): Template =>
  (a, b) =>
    `${a} ${symbol} ${b}`;
const comparison =
  (symbol: string): Template =>
  (a, b) =>
    `f32(${a} ${symbol} ${b})`;
const call =
  (name: string): Template =>
  (a) =>
    `${name}(${a})`;

export const OPERATORS: Record<Operator, Template> = {
  add: infix('+'),
  sub: infix('-'),
  mul: infix('*'),
  div: infix('/'),
  max: (a, b) => `select(${a}, ${b}, ${a} < ${b})`,
  min: (a, b) => `select(${a}, ${b}, ${b} < ${a})`,
  equal: comparison('=='),
  less: comparison('<'),
  lessEqual: comparison('<='),
  neg: call('-'),
  abs: call('abs'),
  floor: call('floor'),
  ceil: call('ceil'),
  round: call('round'),
  sqrt: call('sqrt'),
  exp: call('exp'),
  log: call('log'),
  // Some drivers compute tanh through exp, and overflow.
  tanh: (a) => `tanh(clamp(${a}, -15.0, 15.0))`,
  sigmoid: (a) => `1.0 / (1.0 + exp(-${a}))`,
  toFloat: call('f32'),
  toInteger: call('i32'),
  select: (condition, then, otherwise) => `select(${then}, ${otherwise}, ${condition} == 0.0)`,
  uniform: (index, key) => `f32(scramble(scramble(u32(${index})) ^ u32(${key})) >> 8u) / 16777216.0`,
  flush: (a) => `select(${a}, 0.0, abs(${a}) < ${FLUSH_BELOW})`,
};

/** Statements that evaluate `roots`, and the names that then hold them. They may use `result`. */
export function wgslFormulas(
  roots: readonly Expression[],
  element: (view: View) => string,
): { statements: string; names: string[] } {
  const nodes = nodesOf(roots);
  const nameOf = (node: Expression): string => `v${nodes.indexOf(node)}`;
  const valueOf = (node: Expression): string => {
    if (node.op === 'result') return 'result';
    if (node.op === 'load') return element(node.view);
    if (node.op === 'literal') return node.integer ? `i32(${node.value | 0})` : wgslFloat(node.value);
    return OPERATORS[node.op](...node.args.map(nameOf));
  };
  const statements = nodes.map((node) => `let ${nameOf(node)} = ${valueOf(node)};`).join('\n');
  return { statements, names: roots.map(nameOf) };
}
