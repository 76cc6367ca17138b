import { sizeOf } from '../../base/tensor.ts';
import { apply, div, load, sub, type Expression } from '../ir/expression.ts';
import type { Reducer } from '../ir/step.ts';
import type { Rule, Rules } from './call.ts';

function reduction(reducer: Reducer, finish?: (x: Expression, count: number) => Expression): Rule {
  return (call, builder) => {
    const x = call.input('x');
    if (x.storage.integer) return undefined;
    // TF.js names this attribute differently for Max alone.
    const name = call.attribute('reductionIndices') === null ? 'axis' : 'reductionIndices';
    const axes = call.axes(name, x.shape.length);
    const reduced = builder.reduce(reducer, load(x), x.shape, axes);
    const count = sizeOf(axes.map((axis) => x.shape[axis]));
    const result = finish ? builder.map([reduced], (total) => finish(total, count)) : reduced;
    const kept = x.shape.filter((_, axis) => !axes.includes(axis));
    return call.flag('keepDims') ? result : builder.reshape(result, kept);
  };
}

export const reductionRules: Rules = {
  Sum: reduction('sum'),
  Mean: reduction('sum', div),
  Max: reduction('max'),
  Min: reduction('min'),
  Any: reduction('max'),
  All: reduction('min'),
  Softmax: (call, builder) => {
    const x = call.input('logits');
    if (x.storage.integer) return undefined;
    const axes = call.axes('dim', x.shape.length);
    const peak = builder.reduce('max', load(x), x.shape, axes);
    const powers = builder.map([x, peak], (value, top) => apply('exp', sub(value, top)));
    return builder.map([powers, builder.reduce('sum', load(powers), x.shape, axes)], div);
  },
};
