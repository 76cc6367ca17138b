import * as tf from '@tensorflow/tfjs';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import { tensorOf } from '../onnx-graph/elements.ts';
import { allNodes, type OnnxGraph, type OnnxNode } from '../onnx-graph/graph.ts';
import { Value } from '../onnx-graph/value.ts';
import { Call, type Operator, type RunSettings } from '../onnx-operators/call.ts';
import { elementwiseOperators } from '../onnx-operators/elementwise.ts';
import { indexingOperators } from '../onnx-operators/indexing.ts';
import { lossOperators } from '../onnx-operators/losses.ts';
import { normalisationOperators } from '../onnx-operators/normalisation.ts';
import { productOperators } from '../onnx-operators/products.ts';
import { randomOperators } from '../onnx-operators/random.ts';
import { recurrentOperators } from '../onnx-operators/recurrent.ts';
import { reductionOperators } from '../onnx-operators/reductions.ts';
import { shapeOperators } from '../onnx-operators/shapes.ts';
import { MASKED_DROPOUT, spelledOutOperators } from '../onnx-operators/spelled-out.ts';
import { windowOperators } from '../onnx-operators/windows.ts';

export const OPERATORS: ReadonlyMap<string, Operator> = new Map(
  [
    elementwiseOperators,
    indexingOperators,
    lossOperators,
    normalisationOperators,
    productOperators,
    recurrentOperators,
    reductionOperators,
    shapeOperators,
    windowOperators,
  ].flatMap(Object.entries<Operator>),
);

const KNOWN = new Map([...OPERATORS, ...Object.entries({ ...spelledOutOperators, ...randomOperators })]);
const NEVER_FIXED = ['If', 'Dropout', MASKED_DROPOUT, ...Object.keys(randomOperators)];

export function unsupportedAmong(nodes: readonly OnnxNode[]): string[] {
  const names = allNodes(nodes).flatMap((node) => {
    const operator = KNOWN.get(node.op);
    const variant = operator?.lacks?.(node);
    return operator ? (variant ? [`${node.op} (${variant})`] : []) : [node.op];
  });
  return [...new Set(names)].sort();
}

export function valueIn(scope: ReadonlyMap<string, Value>, name: string): Value {
  const value = scope.get(name);
  if (!value) throw new RangeError(`the value ${quote(name)} is never computed`);
  return value;
}

function runNode(node: OnnxNode, scope: Map<string, Value>, settings: RunSettings): void {
  const branch = ({ nodes, initializers, outputs }: OnnxGraph): Value[] => {
    const inner = new Map([
      ...scope,
      ...initializers.map((stored) => [stored.name, new Value(tensorOf(stored), undefined, true)] as const),
    ]);
    runNodes(nodes, inner, settings);
    return outputs.map(({ name }) => valueIn(inner, name));
  };
  const call = new Call(
    node,
    node.inputs.map((name) => (name === '' ? undefined : valueIn(scope, name))),
    settings,
    branch,
  );
  // CastLike reads only the type of its second input.
  const sources = node.op === 'CastLike' ? [call.input()] : call.inputs;
  const fixed = !NEVER_FIXED.includes(node.op) && sources.every((value) => value.fixed);
  [KNOWN.get(node.op)?.(call) ?? []].flat().forEach((result, index) => {
    const value = result instanceof tf.Tensor ? new Value(result) : result;
    if (node.outputs[index])
      scope.set(node.outputs[index], fixed ? new Value(value.stored, value.order, true) : value);
  });
}

/** Runs the nodes as TF.js ops, which tracing then records like any other model's. Their values are added to `scope`. */
export function runNodes(nodes: readonly OnnxNode[], scope: Map<string, Value>, settings: RunSettings): void {
  for (const node of nodes) {
    try {
      runNode(node, scope, settings);
    } catch (error) {
      if (error instanceof InputError) throw error;
      throw new InputError(
        `The model's ${node.op} that makes ${quote(node.outputs[0] ?? '')} cannot run: ${causeOf(error)}; check the shape of the features, or change that layer.`,
        { cause: error },
      );
    }
  }
}
