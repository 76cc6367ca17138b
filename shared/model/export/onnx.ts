import { sizeOf } from '../../base/tensor.ts';
import type { Call } from '../../compiler/lower/call.ts';
import type { Description } from './description.ts';
import { settingsOf } from './kernels.ts';
import { ONNX_TYPES, OnnxWriter, type OnnxSettings, type OuterPort } from './onnx-writer.ts';
import { openShape, type Port, type PortableGraph, type PortableNode } from './portable.ts';
import type { Offsets } from './scaling.ts';

/** The last ONNX node of an op. Any before it are written on the way. */
type Rule = (
  inputs: string[],
  out: OnnxWriter,
  settings: Call,
  node: PortableNode,
) => [op: string, inputs: string[], settings?: OnnxSettings];

const RENAMED = new Map(
  Object.entries({
    GreaterEqual: 'GreaterOrEqual',
    LessEqual: 'LessOrEqual',
    LogicalAnd: 'And',
    LogicalNot: 'Not',
    LogicalOr: 'Or',
    Maximum: 'Max',
    Minimum: 'Min',
    Multiply: 'Mul',
    Prelu: 'PRelu',
    RealDiv: 'Div',
    Select: 'Where',
  }),
);

/** Runtimes drop the transposes between one such op and the next. */
function channelsFirst(
  op: string,
  more: (node: PortableNode, settings: Call) => OnnxSettings = () => ({}),
): Rule {
  return ([x, filter], out, settings, node) => {
    const inputs = [out.node('Transpose', [x], { perm: [0, 3, 1, 2] })];
    const flat =
      node.op === 'DepthwiseConv2D' ? out.node('Reshape', [filter, out.integers([0, 0, 1, -1])]) : filter;
    if (node.inputs.length > 1) inputs.push(out.node('Transpose', [flat], { perm: [3, 2, 0, 1] }));
    const [size, strides, pads] = ['size', 'strides', 'pads'].map((name) => settings.integers(name));
    return [
      'Transpose',
      [out.node(op, inputs, { kernel_shape: size, strides, pads, ...more(node, settings) })],
      { perm: [0, 2, 3, 1] },
    ];
  };
}

const reduction =
  (op: string): Rule =>
  (inputs, _, settings) => [op, inputs, { axes: settings.integers('axes') }];
const dilations = (settings: Call): OnnxSettings => ({ dilations: settings.integers('dilations') });

const RULES = new Map(
  Object.entries<Rule>({
    Cast: (inputs, _, __, { output }) => ['Cast', inputs, { to: ONNX_TYPES[output.dtype] }],
    ClipByValue: ([x], out, settings) => [
      'Clip',
      [x, ...['clipValueMin', 'clipValueMax'].map((name) => out.scalar(settings.number(name)))],
    ],
    Relu6: ([x], out) => ['Clip', [x, out.scalar(0), out.scalar(6)]],
    LeakyRelu: (inputs, _, settings) => ['LeakyRelu', inputs, { alpha: { float: settings.number('alpha') } }],
    NotEqual: (inputs, out) => ['Not', [out.node('Equal', inputs)]],
    Rsqrt: (inputs, out) => ['Reciprocal', [out.node('Sqrt', inputs)]],
    Square: ([x]) => ['Mul', [x, x]],
    ZerosLike: (inputs, out, _, { output }) => [
      'Cast',
      [out.node('ConstantOfShape', [out.node('Shape', inputs)])],
      { to: ONNX_TYPES[output.dtype] },
    ],
    Sum: ([x], out, settings) => ['ReduceSum', [x, out.integers(settings.integers('axes'))]],
    Mean: reduction('ReduceMean'),
    Max: reduction('ReduceMax'),
    Min: reduction('ReduceMin'),
    Reshape: ([x], out, _, { output }) => ['Reshape', [x, out.integers(openShape(output))]],
    Transpose: (inputs, _, settings) => ['Transpose', inputs, { perm: settings.integers('perm') }],
    Slice: ([x], out, settings) => {
      const [axis, start, length] = ['axis', 'start', 'length'].map((name) => settings.number(name));
      return ['Slice', [x, ...[start, start + length, axis].map((value) => out.integers([value]))]];
    },
    Concat: (inputs, _, settings) => ['Concat', inputs, { axis: settings.number('axis') }],
    Gather: (inputs, _, settings) => ['Gather', inputs, { axis: settings.number('axis') }],
    Pad: ([x], out, settings) => {
      const widths = [0, 1].flatMap((end) => settings.integers('widths').filter((_, at) => at % 2 === end));
      return ['Pad', [x, out.integers(widths), out.scalar(settings.number('fill'))]];
    },
    Conv2D: channelsFirst('Conv', (_, settings) => dilations(settings)),
    DepthwiseConv2D: channelsFirst('Conv', ({ inputs }, settings) => ({
      ...dilations(settings),
      group: inputs[0].shape[3],
    })),
    Conv2DTranspose: channelsFirst('ConvTranspose', ({ inputs: [x], output }, settings) => {
      const [size, strides, pads] = ['size', 'strides', 'pads'].map((name) => settings.integers(name));
      const reached = (side: number): number =>
        (x.shape[side + 1] - 1) * strides[side] + size[side] - pads[side] - pads[side + 2];
      return { output_padding: [0, 1].map((side) => output.shape[side + 1] - reached(side)) };
    }),
    MaxPool: channelsFirst('MaxPool'),
    AvgPool: channelsFirst('AveragePool'),
  }),
);

/** With offsets, the input or the outputs are 64-bit floats. The graph between them stays in 32 bits. */
export function onnxOf(
  { input, outputs, nodes }: PortableGraph,
  description: Description,
  offsets: Offsets,
): Uint8Array {
  const out = new OnnxWriter();
  const wide = [...(offsets.input ? [input] : []), ...(offsets.outputs ? outputs : [])].map(
    ({ name }) => name,
  );
  const inside = (name: string): string => (wide.includes(name) ? `${name}:centred` : name);
  if (offsets.input) {
    const means = out.doubles(`${input.name}:means`, offsets.input, input.shape.slice(1));
    out.node('Cast', [out.node('Sub', [input.name, means])], { to: ONNX_TYPES.float32 }, inside(input.name));
  }
  for (const node of nodes) {
    const names = node.inputs.map((port) => inside(out.nameOf(port)));
    const [op, inputs, settings] = RULES.get(node.op)?.(names, out, settingsOf(node.attributes), node) ?? [
      RENAMED.get(node.op) ?? node.op,
      names,
    ];
    out.node(op, inputs, settings, inside(node.output.name));
  }
  if (offsets.outputs) {
    const left = [...offsets.outputs];
    for (const { name, shape } of outputs) {
      const means = out.doubles(`${name}:means`, left.splice(0, sizeOf(shape.slice(1))), shape.slice(1));
      out.node('Add', [out.node('Cast', [inside(name)], { to: ONNX_TYPES.float64 }), means], {}, name);
    }
  }
  const outer = (port: Port): OuterPort => ({ ...port, wide: wide.includes(port.name) });
  return out.finish(outer(input), outputs.map(outer), {
    'gradmesh.description': JSON.stringify(description),
  });
}
