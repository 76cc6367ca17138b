import { PROGRAM_LIMITS } from '../../base/limits.ts';
import { sameShape } from '../../base/tensor.ts';
import { load } from '../ir/expression.ts';
import { pick, repeat, scratchView, selectAxes, slice, type View } from '../ir/view.ts';
import { ProgramError } from '../program/program.ts';
import type { StepBuilder } from './builder.ts';
import type { Call, Rules } from './call.ts';

function concatenate(builder: StepBuilder, parts: readonly View[], axis: number): View | undefined {
  const { integer } = parts[0].storage;
  if (parts.some((part) => part.storage.integer !== integer)) return undefined;
  const length = parts.reduce((total, part) => total + part.shape[axis], 0);
  const out = scratchView(parts[0].shape.with(axis, length), integer);
  let start = 0;
  for (const part of parts) {
    const place = slice(out, axis, start, part.shape[axis]);
    if (!sameShape(place.shape, part.shape)) throw new ProgramError('its parts differ in shape');
    builder.write(place, load(part));
    start += part.shape[axis];
  }
  return out;
}

function splitSizes(call: Call, length: number): number[] {
  if (typeof call.attribute('numOrSizeSplits') === 'number') {
    const count = call.number('numOrSizeSplits');
    if (count > PROGRAM_LIMITS.values) throw new ProgramError('it has too many outputs');
    return Array.from({ length: count }, () => length / count);
  }
  const sizes = call.integers('numOrSizeSplits');
  const rest = sizes.reduce((left, size) => left - Math.max(size, 0), length);
  return sizes.map((size) => (size < 0 ? rest : size));
}

/** Ops that only rearrange elements. Most become a view, and cost nothing at run time. */
export const movementRules: Rules = {
  Reshape: (call, builder) => builder.reshape(call.input('x'), call.integers('shape')),
  Transpose: (call) => {
    const x = call.input('x');
    return selectAxes(x, call.axes('perm', x.shape.length));
  },
  Slice: (call) => {
    const x = call.input('x');
    const begin = call.integers('begin');
    const size = call.integers('size', []);
    return x.shape.reduce((view, length, axis) => {
      const start = begin.at(axis) ?? 0;
      const count = size.at(axis) ?? -1;
      return slice(view, axis, start, count < 0 ? length - start : count);
    }, x);
  },
  SplitV: (call) => {
    const x = call.input('x');
    const axis = call.axis('axis', x.shape.length);
    let end = 0;
    return splitSizes(call, x.shape[axis]).map((size) => {
      const start = end;
      end += size;
      return slice(x, axis, start, size);
    });
  },
  Unpack: (call) => {
    const x = call.input('value');
    const axis = call.axis('axis', x.shape.length);
    if (x.shape[axis] > PROGRAM_LIMITS.values) throw new ProgramError('it has too many outputs');
    return Array.from({ length: x.shape[axis] }, (_, index) => pick(x, axis, index));
  },
  Reverse: (call) => {
    const x = call.input('x');
    return call.axes('dims', x.shape.length).reduce(
      (view, axis) => ({
        ...view,
        offset: view.offset + (view.shape[axis] - 1) * view.strides[axis],
        strides: view.strides.with(axis, -view.strides[axis]),
      }),
      x,
    );
  },
  Tile: (call, builder) => {
    const x = call.input('x');
    const counts = call.integers('reps');
    const repeated = counts.reduceRight((view, count, axis) => repeat(view, axis, count), x);
    return builder.reshape(
      repeated,
      x.shape.map((length, axis) => length * counts[axis]),
    );
  },
  Concat: (call, builder) =>
    concatenate(builder, call.all(), call.axis('axis', call.input('0').shape.length)),
  Pack: (call, builder) => {
    const axis = call.axis('axis', call.input('0').shape.length + 1);
    return concatenate(
      builder,
      call.all().map((part) => repeat(part, axis, 1)),
      axis,
    );
  },
  PadV2: (call, builder) => {
    const x = call.input('x');
    const widths = call.integers('paddings');
    const padding = x.shape.map((_, axis) => [widths[2 * axis], widths[2 * axis + 1]] as const);
    return builder.pad(x, padding, call.number('constantValue', 0));
  },
};
