/** Operators of PyTorch's that its newer exporter spells out in others. */
import { range } from '../../base/tensor.ts';
import { detach, dropout, sliceAxis } from '../../compiler/ops/tensors.ts';
import type { OnnxNode } from '../onnx-graph/graph.ts';
import { fromEnd, type Operator, type Operators } from './call.ts';

export const SPLIT_PART = 'PartOfSplit';
export const DETACH = 'Detach';
export const MASKED_DROPOUT = 'MaskedDropout';

/** Its inputs are the tensor, the length of all parts or of each, and the part's number. */
const splitPart: Operator = (call) => {
  const x = call.input();
  const given = call.read(1) ?? [];
  const [index] = call.read(2) ?? [];
  const place = x.placeOf(call.number('axis', 0));
  const length = x.stored.shape[place];
  const lengths =
    call.input(1).rank > 0
      ? given
      : range(Math.ceil(length / given[0])).map((part) => Math.min(given[0], length - part * given[0]));
  const part = fromEnd(index, lengths.length);
  const start = lengths.slice(0, part).reduce((a, b) => a + b, 0);
  return x.like(sliceAxis(x.stored, place, start, lengths[part]));
};

/** Its inputs are the tensor, one of the mask's shape, the chance to stay, and the divisor of what stays. */
const maskedDropout: Operator = (call) => {
  const x = call.input();
  const [chance] = call.read(2) ?? [];
  const [divisor] = call.read(3) ?? [];
  if (Math.abs(chance - divisor) > 1e-6) throw new RangeError('its random mask does not have a mean of 1');
  if (!call.settings.training) return x;
  const { shape } = call.input(1);
  const { rebatching } = call.settings;
  if (shape.length !== x.rank) throw new RangeError('its random mask lacks an axis');
  const mask = rebatching?.exported === shape[0] ? shape.with(0, x.shape[0]) : shape;
  const stored = x.order.map((axis) => mask[axis]);
  return x.like(dropout(x.stored, 1 - chance, stored));
};

export const spelledOutOperators: Operators = {
  [DETACH]: (call) => call.input().like(detach(call.input().stored)),
  [SPLIT_PART]: splitPart,
  [MASKED_DROPOUT]: maskedDropout,
};

/**
 * `split` and `chunk` come as a sequence and its elements. Dropout in place, of whole channels or of
 * whole rows comes as `x * ((random < chance) / chance)`. Any other use of these operators stays refused.
 */
export function joinSpelledOut(nodes: readonly OnnxNode[]): OnnxNode[] {
  const makers = new Map(nodes.flatMap((node) => node.outputs.map((name) => [name, node] as const)));
  const makerOf = (name: string | undefined, ...ops: string[]): OnnxNode | undefined => {
    const node = makers.get(name ?? '');
    return node && ops.includes(node.op) ? node : undefined;
  };
  return nodes.map((node) => {
    const split = node.op === 'SequenceAt' ? makerOf(node.inputs[0], 'SplitToSequence') : undefined;
    if (split?.inputs[1])
      return {
        ...node,
        op: SPLIT_PART,
        inputs: [...split.inputs, node.inputs[1]],
        attributes: split.attributes,
      };
    const scaled = node.op === 'Mul' ? makerOf(node.inputs[1], 'Div') : undefined;
    const compared = makerOf(makerOf(scaled?.inputs[0], 'Cast', 'CastLike')?.inputs[0], 'Less');
    const drawn = makerOf(compared?.inputs[0], 'RandomUniformLike');
    if (!scaled || !compared || !drawn) return node;
    const chance = makerOf(compared.inputs[1], 'CastLike')?.inputs[0] ?? compared.inputs[1];
    return {
      ...node,
      op: MASKED_DROPOUT,
      inputs: [node.inputs[0], drawn.inputs[0], chance, scaled.inputs[1]],
    };
  });
}
