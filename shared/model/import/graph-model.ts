import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../base/errors.ts';
import { suggestion } from '../../base/suggest.ts';
import { withEagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import type { Cut } from '../onnx/network.ts';
import type { Subgraph } from './subgraph.ts';

/** The parts of the converter's executor that its types keep private. */
interface GraphNode {
  readonly name: string;
  readonly op: string;
  readonly category?: string;
  readonly inputs: readonly GraphNode[];
  readonly attrParams: {
    readonly shape?: { readonly value?: number[] };
    readonly dtype?: { readonly value?: tf.DataType };
  };
}
interface Executor {
  readonly graph: { readonly nodes: Readonly<Record<string, GraphNode>> };
  weightMap: Record<string, tf.Tensor[]>;
}

/** For each op, the inputs that are weights. The converter has folded any batch norm into those. */
const WEIGHT_INPUTS = /^(_?Fused)?(Conv2D|DepthwiseConv2dNative|MatMul|BatchMatMul(V2)?|BiasAdd|Prelu)$/;
const isWeight = (user: GraphNode, index: number): boolean =>
  WEIGHT_INPUTS.test(user.op)
    ? index > 0
    : user.op.startsWith('FusedBatchNorm')
      ? index === 1 || index === 2
      : user.op === 'GatherV2' && index === 0;

const sourceOf = (node: GraphNode): GraphNode =>
  ['Identity', 'Reshape', 'Transpose'].includes(node.op) ? sourceOf(node.inputs[0]) : node;

/** A part of a TF.js graph model. */
export function graphModelPart(artifacts: tf.io.ModelArtifacts, source: string, cut: Cut): Subgraph {
  const model = withEagerBackend(() => tf.loadGraphModelSync(tf.io.fromMemorySync(artifacts)));
  const executor = Reflect.get(model, 'executor') as Executor;
  const { nodes } = executor.graph;
  const nodeOf = (name: string): GraphNode => {
    const bare = name.replace(/:\d+$/, '');
    if (Object.hasOwn(nodes, bare)) return nodes[bare];
    throw new InputError(
      `The graph has no node named ${quote(name)}; ${suggestion(bare, Object.keys(nodes))}.`,
    );
  };
  const own = Object.values(nodes)
    .filter(({ op }) => op === 'Placeholder')
    .map(({ name }) => name);
  const read = new Set(Object.values(nodes).flatMap(({ inputs }) => inputs));
  const ends = Object.values(nodes).filter(
    (node) => !read.has(node) && !['Const', 'NoOp', 'Placeholder'].includes(node.op),
  );
  const { inputs = own, outputs = ends.map(({ name }) => name) } = cut;
  const starts = inputs.map(nodeOf);
  const used = new Set(outputs.map(nodeOf));
  for (const node of used) if (!starts.includes(node)) for (const input of node.inputs) used.add(input);
  const inside = [...used].filter((node) => !starts.includes(node));

  const missing = inside.find(({ op }) => op === 'Placeholder');
  if (missing)
    throw new InputError(
      `Those outputs also depend on the input ${quote(missing.name)}; add it to the inputs.`,
    );
  const unsupported = inside.filter(
    ({ category }) => !category || ['control', 'dynamic', 'hash_table', 'string'].includes(category),
  );
  if (unsupported.length > 0)
    throw new InputError(
      `The model ${quote(source)} uses operators that gradmesh lacks: ${[...new Set(unsupported.map(({ op }) => quote(op)))].sort().join(', ')}; cut it before them.`,
    );

  const stored = { ...executor.weightMap };
  const names = [
    ...new Set(
      inside.flatMap((user) =>
        user.inputs
          .map(sourceOf)
          .filter(
            (input, index) =>
              input.op === 'Const' && isWeight(user, index) && stored[input.name][0].dtype === 'float32',
          ),
      ),
    ),
  ].map(({ name }) => name);
  return {
    inputShapes: starts.map(({ op, attrParams }) =>
      op === 'Placeholder' ? attrParams.shape?.value?.slice(1) : undefined,
    ),
    weights: names.map((name) => ({ name, value: stored[name][0], trainable: true })),
    run(given, _training, weights) {
      executor.weightMap = {
        ...stored,
        ...Object.fromEntries(names.map((name, index) => [name, [weights[index]]])),
      };
      const fed = inputs.map(
        (name, index) =>
          [
            name,
            tf.cast(
              given[index],
              (starts[index].op === 'Placeholder' ? starts[index].attrParams.dtype?.value : undefined) ??
                'float32',
            ),
          ] as const,
      );
      return [model.execute(Object.fromEntries(fed), [...outputs])].flat();
    },
  };
}
