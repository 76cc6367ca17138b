import { sizeOf } from '../../base/tensor.ts';
import { apply, literal, select } from '../ir/expression.ts';
import { repeat, scratchView } from '../ir/view.ts';
import type { Rules } from './call.ts';

export const oneHotRules: Rules = {
  OneHot: (call, builder) => {
    const indices = call.input('indices');
    if (!indices.storage.integer) return undefined;
    const integer = call.attribute('dtype') === 'int32';
    const [on, off] = ['onValue', 'offValue'].map((name) => literal(call.number(name), integer));
    const operands = [repeat(indices, indices.shape.length, 1), builder.counting([call.number('depth')])];
    return builder.map(operands, (index, place) => select(apply('equal', index, place), on, off));
  },
};

/** An embedding lookup, and its gradient. */
export const indexingRules: Rules = {
  GatherV2: (call, builder) => {
    const x = call.input('x');
    const chosen = call.input('indices');
    if (call.number('batchDims', 0) !== 0 || !chosen.storage.integer) return undefined;
    const axis = call.axis('axis', x.shape.length);
    const before = x.shape.slice(0, axis);
    const after = x.shape.slice(axis + 1);
    const [outer, count, inner] = [before, chosen.shape, after].map(sizeOf);
    const table = builder.reshape(builder.compact(x), [outer, x.shape[axis], inner]);
    const indices = builder.reshape(builder.compact(chosen), [count]);
    const rows = scratchView([outer, count, inner], x.storage.integer);
    builder.steps.push({ kind: 'gather', label: builder.label, table, indices, rows });
    return builder.reshape(rows, [...before, ...chosen.shape, ...after]);
  },
  UnsortedSegmentSum: (call, builder) => {
    const x = call.input('x');
    const segments = call.input('segmentIds');
    if (x.storage.integer || segments.shape.length !== 1 || !segments.storage.integer) {
      return undefined;
    }
    const count = segments.shape[0];
    const entries = call.number('numSegments');
    const rest = x.shape.slice(1);
    const rows = builder.reshape(builder.compact(x), [1, count, sizeOf(rest)]);
    const indices = builder.compact(segments);
    const table = builder.zeros([1, entries, sizeOf(rest)]);
    builder.steps.push({ kind: 'scatter', label: builder.label, table, indices, rows });
    return builder.reshape(table, [entries, ...rest]);
  },
};
