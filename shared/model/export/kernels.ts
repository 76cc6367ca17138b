/** Each TF.js kernel of an inference Program, in portable ops. */
import { range, type TensorSpec } from '../../base/tensor.ts';
import { Call } from '../../compiler/lower/call.ts';
import { geometryOf, pairOf } from '../../compiler/lower/windows.ts';
import type { Attributes } from '../../compiler/program/program.ts';
import { Inexpressible, mixesRows, type Port, type PortableBuilder } from './portable.ts';

export interface KernelUse {
  readonly op: string;
  readonly inputs: Readonly<Record<string, Port>>;
  readonly attributes: Attributes;
  readonly results: readonly TensorSpec[];
}

type Translation = (use: KernelUse, builder: PortableBuilder, settings: Call) => Port | Port[];

const ELEMENTWISE =
  `Abs Add Cast Ceil ClipByValue Cos Elu Equal Erf Exp Floor Greater GreaterEqual LeakyRelu Less LessEqual Log
  LogicalAnd LogicalNot LogicalOr Maximum Minimum Multiply Neg NotEqual Pow Prelu RealDiv Reciprocal Relu Relu6 Round Rsqrt Select
  Selu Sigmoid Sign Sin Softplus Sqrt Square Sub Tanh`.split(/\s+/);
const FUSED_ACTIVATIONS = new Map([
  ['relu', 'Relu'],
  ['relu6', 'Relu6'],
  ['elu', 'Elu'],
  ['sigmoid', 'Sigmoid'],
  ['leakyrelu', 'LeakyRelu'],
  ['prelu', 'Prelu'],
]);

const elementwise: Translation = ({ op, inputs, attributes, results }, builder) =>
  builder.map(op, Object.values(inputs), attributes, results[0]);

function fused(translate: Translation): Translation {
  return (use, builder, settings) => {
    const { bias, preluActivationWeights: slopes } = use.inputs as Partial<KernelUse['inputs']>;
    const product = translate(use, builder, settings) as Port;
    const sum = bias ? builder.map('Add', [product, bias]) : product;
    const activation = FUSED_ACTIVATIONS.get(String(use.attributes.activation));
    return activation
      ? builder.map(activation, slopes ? [sum, slopes] : [sum], {
          alpha: settings.number('leakyreluAlpha', 0.2),
        })
      : sum;
  };
}

const product: Translation = ({ inputs, results: [result] }, builder, settings) => {
  const [a, b] = (['a', 'b'] as const).map((name) => {
    const port = inputs[name];
    const rank = inputs[name].shape.length;
    return settings.flag(`transpose${name.toUpperCase()}`)
      ? builder.transpose(port, [...range(rank - 2), rank - 1, rank - 2])
      : port;
  });
  const rank = result.shape.length;
  const batch = builder.sharedBatch(
    [builder.leavingBatch(a, [a.shape.length - 1]), builder.leavingBatch(b, [b.shape.length - 2])],
    rank,
  );
  const operands =
    batch && batch.axis < rank - 2 ? [a, b].map((port) => builder.oneRow(port, batch.axis - rank)) : [a, b];
  return builder.add('MatMul', operands, {}, { ...result, batch });
};

/** `pads` is [top, left, bottom, right]. */
function sliding(op: string): Translation {
  return ({ inputs, attributes, results: [result] }, builder, settings) => {
    if (attributes.dataFormat === 'NCHW') throw new Inexpressible('has channels-first layers');
    const { x = inputs.dy, filter } = inputs as Partial<KernelUse['inputs']>;
    const size = filter ? ([filter.shape[0], filter.shape[1]] as const) : pairOf(settings, 'filterSize');
    const { strides, dilations, padding } = geometryOf(
      settings,
      op === 'Conv2DTranspose' ? result.shape : x.shape,
      size,
    );
    const pads = [0, 1].flatMap((end) => [padding[1][end], padding[2][end]]);
    return builder.add(
      op,
      [builder.leavingBatch(x, [1, 2, 3]), ...(filter ? [filter] : [])],
      { size, strides, dilations, pads },
      { ...result, batch: x.batch },
    );
  };
}

const reduction: Translation = ({ op, inputs: { x }, attributes, results }, builder, settings) => {
  const axes = settings.axes('reductionIndices' in attributes ? 'reductionIndices' : 'axis', x.shape.length);
  if (axes.length === 0) return x;
  const shape = x.shape.map((length, axis) => (axes.includes(axis) ? 1 : length));
  return builder.reshape(
    builder.add(op, [builder.leavingBatch(x, axes)], { axes }, { shape, dtype: x.dtype, batch: x.batch }),
    results[0].shape,
  );
};

function gather(builder: PortableBuilder, x: Port, indices: Port, axis: number): Port {
  if (x.batch && indices.batch) throw mixesRows();
  const { batch: own } = builder.leavingBatch(x, [axis]);
  const batch = own
    ? { ...own, axis: own.axis > axis ? own.axis + indices.shape.length - 1 : own.axis }
    : indices.batch && { ...indices.batch, axis: axis + indices.batch.axis };
  return builder.add(
    'Gather',
    [x, indices],
    { axis },
    { shape: x.shape.toSpliced(axis, 1, ...indices.shape), dtype: x.dtype, batch },
  );
}

const reordered = (builder: PortableBuilder, x: Port, axis: number, places: readonly number[]): Port =>
  gather(builder, x, builder.constant(places, [places.length], 'int32'), axis);

const batchNorm: Translation = ({ inputs }, builder, settings) => {
  const { scale, offset } = inputs as Partial<KernelUse['inputs']>;
  const inverse = builder.map('Rsqrt', [
    builder.map('Add', [inputs.variance, builder.constant([settings.number('varianceEpsilon', 0.001)], [])]),
  ]);
  const unit = builder.map('Multiply', [builder.map('Sub', [inputs.x, inputs.mean]), inverse]);
  const scaled = scale ? builder.map('Multiply', [unit, scale]) : unit;
  return offset ? builder.map('Add', [scaled, offset]) : scaled;
};

export const TRANSLATIONS: ReadonlyMap<string, Translation> = new Map(
  Object.entries<Translation>({
    ...Object.fromEntries(ELEMENTWISE.map((op) => [op, elementwise])),
    ...Object.fromEntries(['Sum', 'Mean', 'Max', 'Min'].map((op) => [op, reduction])),
    AddN: ({ inputs }, builder) => Object.values(inputs).reduce((a, b) => builder.map('Add', [a, b])),
    SquaredDifference: ({ inputs: { a, b }, results }, builder) =>
      builder.map('Square', [builder.map('Sub', [a, b], {}, results[0])]),
    FusedBatchNorm: batchNorm,
    Softmax: ({ inputs: { logits } }, builder) =>
      builder.map('Softmax', [builder.leavingBatch(logits, [logits.shape.length - 1])]),
    BatchMatMul: product,
    _FusedMatMul: fused(product),
    Conv2D: sliding('Conv2D'),
    FusedConv2D: fused(sliding('Conv2D')),
    DepthwiseConv2dNative: sliding('DepthwiseConv2D'),
    FusedDepthwiseConv2D: fused(sliding('DepthwiseConv2D')),
    Conv2DBackpropInput: sliding('Conv2DTranspose'),
    MaxPool: sliding('MaxPool'),
    AvgPool: sliding('AvgPool'),
    Reshape: ({ inputs: { x }, results }, builder) => builder.reshape(x, results[0].shape),
    Transpose: ({ inputs: { x } }, builder, settings) =>
      builder.transpose(x, settings.axes('perm', x.shape.length)),
    Slice: ({ inputs: { x }, results }, builder, settings) =>
      results[0].shape.reduce(
        (part, length, axis) => builder.slice(part, axis, settings.integers('begin').at(axis) ?? 0, length),
        x,
      ),
    SplitV: ({ inputs: { x }, results }, builder, settings) => {
      const axis = settings.axis('axis', x.shape.length);
      let end = 0;
      return results.map(({ shape }) => {
        const start = end;
        end += shape[axis];
        return builder.slice(x, axis, start, shape[axis]);
      });
    },
    Unpack: ({ inputs: { value }, results }, builder, settings) =>
      results.map(({ shape }, index) =>
        builder.reshape(builder.slice(value, settings.axis('axis', value.shape.length), index, 1), shape),
      ),
    Concat: ({ inputs, results }, builder, settings) =>
      builder.concat(Object.values(inputs), settings.axis('axis', results[0].shape.length)),
    Pack: ({ inputs, results: [{ shape }] }, builder, settings) => {
      const axis = settings.axis('axis', shape.length);
      return builder.concat(
        Object.values(inputs).map((part) => builder.reshape(part, shape.with(axis, 1))),
        axis,
      );
    },
    PadV2: ({ inputs: { x }, results }, builder, settings) => {
      const widths = settings.integers('paddings');
      const padded = range(x.shape.length).filter((axis) => widths[2 * axis] + widths[2 * axis + 1] > 0);
      return builder.add(
        'Pad',
        [builder.leavingBatch(x, padded)],
        { widths, fill: settings.number('constantValue', 0) },
        { ...results[0], batch: x.batch },
      );
    },
    GatherV2: ({ inputs: { x, indices } }, builder, settings) =>
      gather(builder, x, indices, settings.axis('axis', x.shape.length)),
    Reverse: ({ inputs: { x } }, builder, settings) =>
      settings
        .axes('dims', x.shape.length)
        .reduce((part, axis) => reordered(builder, part, axis, range(x.shape[axis]).reverse()), x),
    Tile: ({ inputs: { x }, results }, builder) =>
      results[0].shape.reduce(
        (part, length, axis) =>
          length === x.shape[axis]
            ? part
            : reordered(
                builder,
                part,
                axis,
                range(length).map((at) => at % x.shape[axis]),
              ),
        x,
      ),
  }),
);

export const settingsOf = (attributes: Attributes): Call => new Call({}, attributes);
