import * as tf from '@tensorflow/tfjs';
import { range, sameShape, sizeOf, type Shape } from '../../base/tensor.ts';
import { expand } from '../../compiler/ops/tensors.ts';
import { clampToInt32 } from '../files/stored-elements.ts';
import { tensorOf } from '../onnx-graph/elements.ts';
import { Value } from '../onnx-graph/value.ts';
import { fromEnd, integers, type Call, type Operator, type Operators } from './call.ts';

/**
 * The axis of a constant target shape that holds the batch. In row-major order the batch lies within a
 * known range of strides. A batch of one leaves a choice, which is made as attention layers need it.
 */
function batchAxisIn(target: Shape, source: Shape, axis: number, exported: number): number {
  const low = sizeOf(source.slice(axis + 1));
  const high = sizeOf(source.slice(axis));
  const strideOf = (at: number): number => sizeOf(target.slice(at + 1));
  const own = target.findIndex(
    (length, at) => length === exported && strideOf(at) >= low && strideOf(at) * length <= high,
  );
  if (own >= 0) return own;
  const shared = range(target.length).filter(
    (at) =>
      target[at] % exported === 0 &&
      strideOf(at) * exported <= high &&
      strideOf(at) * target[at] >= low * exported,
  );
  return shared.findLast((at) => at < target.length - 1) ?? shared.at(0) ?? 0;
}

const reshape: Operator = (call) => {
  const x = call.input();
  const { rebatching } = call.settings;
  let shape = (call.read(1) ?? []).map((length, axis) =>
    length === 0 && !call.number('allowzero', 0) ? x.shape[axis] : length,
  );
  const [source, target] = [call.node.inputs[0], call.node.outputs[0]].map((name) =>
    rebatching?.shapes.get(name),
  );
  if (rebatching && source && target && call.batchAxisOf(0) >= 0) {
    const grown =
      call.batchAxisOf(1) >= 0 || shape.some((length, axis) => length >= 0 && length !== target[axis]);
    if (!grown)
      shape = target.with(batchAxisIn(target, source, call.batchAxisOf(0), rebatching.exported), -1);
  }
  return sameShape(shape, x.shape) ? x : tf.reshape(x.tensor, shape);
};

const expandTo: Operator = (call) => {
  const x = call.input();
  const asked = call.read(1) ?? [];
  const axis = call.batchAxisOf(0);
  const shape = axis >= 0 && x.rank - axis <= asked.length ? asked.with(axis - x.rank, 1) : asked;
  return expand(x.tensor, tf.broadcast_util.assertAndGetBroadcastShape(x.shape, shape));
};

const squeeze: Operator = (call) => {
  const x = call.input();
  const axes = call.read(1, 'axes') ?? range(x.rank).filter((axis) => x.shape[axis] === 1);
  const places = axes.map((axis) => x.placeOf(axis));
  return x.without(
    places,
    tf.reshape(
      x.stored,
      x.stored.shape.filter((_, place) => !places.includes(place)),
    ),
  );
};

const unsqueeze: Operator = (call) => {
  const x = call.input();
  const given = call.read(1, 'axes') ?? [];
  const axes = given.map((axis) => fromEnd(axis, x.rank + given.length)).sort((a, b) => a - b);
  return tf.reshape(
    x.tensor,
    axes.reduce((shape, axis) => shape.toSpliced(axis, 0, 1), x.shape),
  );
};

const concat: Operator = (call) => {
  const { inputs } = call;
  const filled = inputs.filter(({ stored }) => stored.size > 0);
  const batched = inputs.findIndex((_, index) => call.batchAxisOf(index) >= 0);
  const leader = batched >= 0 ? inputs[batched] : (filled.at(0) ?? inputs[0]);
  const [place, batch] = [
    call.number('axis', 0),
    Math.max(0, batched >= 0 ? call.batchAxisOf(batched) : 0),
  ].map((axis) => leader.placeOf(axis));
  const parts = (filled.length > 0 ? filled : [leader]).map((value) => value.in(leader.order));
  return leader.like(
    tf.concat(
      place === batch ? parts : parts.map((part) => call.stretch(part, batch, leader.stored.shape[batch])),
      place,
    ),
  );
};

const tile: Operator = (call) =>
  (call.read(1) ?? []).reduce((x, count, axis) => {
    const apart = tf.expandDims(x, axis);
    return tf.reshape(
      expand(apart, apart.shape.with(axis, count)),
      x.shape.with(axis, count * x.shape[axis]),
    );
  }, call.input().tensor);

function constant({ node }: Call): tf.Tensor {
  const [[name, { tensor, numbers }]] = node.attributes;
  if (tensor) return tensorOf(tensor);
  const shape = name.endsWith('s') ? [numbers.length] : [];
  if (name.startsWith('value_int')) return integers(numbers.map(clampToInt32), shape);
  if (name.startsWith('value_float')) return tf.tensor(numbers, shape);
  throw new RangeError('it is not a tensor of numbers');
}

const counting: Operator = (call) => {
  const [start, limit, step] = range(3).map((index) => call.read(index)?.[0] ?? 0);
  const values = range(Math.max(0, Math.ceil((limit - start) / step))).map((index) => start + index * step);
  return tf.tensor(values, [values.length], call.input().stored.dtype);
};

const depthToSpace: Operator = (call) => {
  const x = call.input();
  const side = call.number('blocksize', 1);
  const [rows, channels, height, width] = x.shape;
  const [blocks, moves] =
    call.text('mode', 'DCR') === 'DCR'
      ? [
          [side, side, -1],
          [0, 4, 1, 5, 2, 3],
        ]
      : [
          [-1, side, side],
          [0, 4, 2, 5, 3, 1],
        ];
  const spread = tf.transpose(tf.reshape(x.tensor, [rows, ...blocks, height, width]), moves);
  return new Value(
    tf.reshape(spread, [rows, height * side, width * side, channels / side ** 2]),
    [0, 2, 3, 1],
  );
};

const known = (tensor: tf.Tensor): Value => new Value(tensor, undefined, true);

export const shapeOperators: Operators = {
  Concat: concat,
  Constant: constant,
  ConstantOfShape: (call) => {
    const stored = call.node.attributes.get('value')?.tensor;
    const value = stored ? tensorOf(stored) : tf.scalar(0);
    return tf.fill(call.read(0) ?? [], value.dataSync()[0], value.dtype);
  },
  DepthToSpace: depthToSpace,
  Expand: expandTo,
  Flatten: (call) => {
    const { tensor, shape, rank } = call.input();
    const axis = fromEnd(call.number('axis', 1), rank);
    return tf.reshape(tensor, [sizeOf(shape.slice(0, axis)), sizeOf(shape.slice(axis))]);
  },
  If: (call) => {
    const graph = call.node.attributes.get(call.read(0)?.[0] ? 'then_branch' : 'else_branch')?.graph;
    return graph ? call.branch(graph) : [];
  },
  Range: counting,
  Reshape: reshape,
  Shape: (call) =>
    known(integers(call.input().shape.slice(call.number('start', 0), call.number('end', Infinity)))),
  Size: (call) => known(integers([call.input().stored.size], [])),
  Squeeze: squeeze,
  Tile: tile,
  Transpose: (call) => {
    const { stored, order, rank } = call.input();
    const moves = call.numbers('perm') ?? range(rank).reverse();
    return new Value(
      stored,
      order.map((axis) => moves.indexOf(axis)),
    );
  },
  Unsqueeze: unsqueeze,
};
