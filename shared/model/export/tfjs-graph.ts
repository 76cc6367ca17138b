import type * as tf from '@tensorflow/tfjs';
import { concatBytes } from '../../base/bytes.ts';
import { bytesOf, type DType, type Shape } from '../../base/tensor.ts';
import type { Call } from '../../compiler/lower/call.ts';
import { settingsOf } from './kernels.ts';
import { Inexpressible, openShape, type Port, type PortableGraph, type PortableNode } from './portable.ts';

const TYPES: Record<DType, string> = { float32: 'DT_FLOAT', int32: 'DT_INT32', bool: 'DT_BOOL' };

/** Builds a TensorFlow `GraphDef`, in the JSON that TF.js reads. */
class GraphWriter {
  readonly nodes: object[] = [];
  readonly weights = new Map<string, Port>();

  node(
    op: string,
    input: readonly string[],
    attr: object = {},
    name = `${op}_step_${this.nodes.length}`,
  ): string {
    this.nodes.push({ name, op, input, attr });
    return name;
  }

  nameOf(port: Port): string {
    if (port.data && !this.weights.has(port.name))
      this.weights.set(this.node('Const', [], { dtype: { type: TYPES[port.dtype] } }, port.name), port);
    return port.name;
  }

  integers(values: readonly number[], shape: Shape = [values.length]): string {
    return this.nameOf({
      name: `integers_${this.nodes.length}`,
      shape,
      dtype: 'int32',
      data: Int32Array.from(values),
    });
  }

  scalar(value: number): string {
    return this.nameOf({
      name: `scalar_${this.nodes.length}`,
      shape: [],
      dtype: 'float32',
      data: Float32Array.of(value),
    });
  }
}

type Rule = (
  inputs: string[],
  out: GraphWriter,
  settings: Call,
  node: PortableNode,
) => [op: string, inputs: string[], attr?: object];

const RENAMED = new Map([
  ['Multiply', 'Mul'],
  ['MatMul', 'BatchMatMulV2'],
  ['Select', 'SelectV2'],
]);
const text = (value: string): object => ({ s: btoa(value) });

/** Without a `fill`, any padding is TensorFlow's `SAME`. */
function sliding(op: string, fill?: number): Rule {
  return ([x, ...filter], out, settings) => {
    const [top, left, bottom, right] = settings.integers('pads');
    const overhangs = top + left + bottom + right > 0;
    const padded =
      overhangs && fill !== undefined
        ? out.node('PadV2', [
            x,
            out.integers([0, 0, top, bottom, left, right, 0, 0], [4, 2]),
            out.scalar(fill),
          ])
        : x;
    const [ksize, strides, dilations] = ['size', 'strides', 'dilations'].map((name) => ({
      list: { i: [1, ...settings.integers(name), 1] },
    }));
    return [
      op,
      [padded, ...filter],
      {
        ksize,
        strides,
        dilations,
        data_format: text('NHWC'),
        padding: text(overhangs && fill === undefined ? 'SAME' : 'VALID'),
      },
    ];
  };
}

const reduction: Rule = ([x], out, settings, { op }) => [
  op,
  [x, out.integers(settings.integers('axes'))],
  { keep_dims: { b: true } },
];

const RULES = new Map(
  Object.entries<Rule>({
    Cast: (inputs, _, __, { output }) => ['Cast', inputs, { DstT: { type: TYPES[output.dtype] } }],
    ClipByValue: ([x], out, settings) => [
      'ClipByValue',
      [x, ...['clipValueMin', 'clipValueMax'].map((name) => out.scalar(settings.number(name)))],
    ],
    LeakyRelu: (inputs, _, settings) => ['LeakyRelu', inputs, { alpha: { f: settings.number('alpha') } }],
    Sum: reduction,
    Mean: reduction,
    Max: reduction,
    Min: reduction,
    Reshape: ([x], out, _, { output }) => ['Reshape', [x, out.integers(openShape(output))]],
    Transpose: ([x], out, settings) => ['Transpose', [x, out.integers(settings.integers('perm'))]],
    Slice: ([x], out, settings, { output: { shape } }) => {
      const only = (name: string, others: number): string =>
        out.integers(shape.map(() => others).with(settings.number('axis'), settings.number(name)));
      return ['Slice', [x, only('start', 0), only('length', -1)]];
    },
    Concat: (inputs, out, settings) => [
      'ConcatV2',
      [...inputs, out.integers(settings.integers('axis'), [])],
      { N: { i: inputs.length } },
    ],
    Gather: (inputs, out, settings) => ['GatherV2', [...inputs, out.integers(settings.integers('axis'), [])]],
    Pad: ([x], out, settings, { output }) => [
      'PadV2',
      [
        x,
        out.integers(settings.integers('widths'), [output.shape.length, 2]),
        out.scalar(settings.number('fill')),
      ],
    ],
    Conv2D: sliding('Conv2D', 0),
    DepthwiseConv2D: sliding('DepthwiseConv2dNative', 0),
    MaxPool: sliding('MaxPool', -Infinity),
    AvgPool: sliding('AvgPool'),
    Conv2DTranspose: () => {
      throw new Inexpressible('has a transposed convolution');
    },
  }),
);

/** For `tf.loadGraphModel`. */
export function graphArtifactsOf({ input, nodes }: PortableGraph): tf.io.ModelArtifacts {
  const out = new GraphWriter();
  const shape = { shape: { dim: openShape(input).map((size) => ({ size })) } };
  out.node('Placeholder', [], { dtype: { type: TYPES.float32 }, shape }, input.name);
  for (const node of nodes) {
    const names = node.inputs.map((port) => out.nameOf(port));
    const [op, inputs, attr] = RULES.get(node.op)?.(names, out, settingsOf(node.attributes), node) ?? [
      RENAMED.get(node.op) ?? node.op,
      names,
    ];
    out.node(op, inputs, attr, node.output.name);
  }
  const weights = [...out.weights.values()];
  return {
    format: 'graph-model',
    modelTopology: { node: out.nodes, versions: { producer: 1 } },
    weightSpecs: weights.map(({ name, shape: lengths, dtype }) => ({ name, shape: [...lengths], dtype })),
    weightData: concatBytes(
      weights.map(({ dtype, data = new Int32Array() }) =>
        dtype === 'bool' ? new Uint8Array(data) : bytesOf(data),
      ),
    ).buffer,
  };
}
