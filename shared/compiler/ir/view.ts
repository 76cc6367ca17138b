import { formatShape, sameShape, sizeOf, type Shape } from '../../base/tensor.ts';
import { ProgramError } from '../program/program.ts';

/** Where a storage's elements live. Offsets count elements. */
export type StorageLocation =
  | { readonly kind: 'scratch' }
  | { readonly kind: 'input'; readonly index: number }
  | { readonly kind: 'parameter'; readonly offset: number }
  | { readonly kind: 'output'; readonly offset: number }
  | { readonly kind: 'constant'; readonly data: Float32Array | Int32Array }
  /** Two integers: the fields of the run's `RandomKey`. */
  | { readonly kind: 'key' }
  /** Scratch that outlives the run, for the caller to read. */
  | { readonly kind: 'result' };

/** A run of 32-bit elements. Booleans are the floats 0 and 1. */
export interface Storage {
  readonly id: number;
  readonly size: number;
  readonly integer: boolean;
  readonly location: StorageLocation;
}

/** A strided window on a storage. Transposes, slices and broadcasts only make new views. */
export interface View {
  readonly storage: Storage;
  readonly offset: number;
  readonly shape: Shape;
  readonly strides: readonly number[];
}

let storagesMade = 0;

export function newStorage(size: number, integer: boolean, location: StorageLocation): Storage {
  return { id: storagesMade++, size, integer, location };
}

function rowMajorStrides(shape: Shape): number[] {
  return shape.map((_, axis) => sizeOf(shape.slice(axis + 1)));
}

export function wholeView(storage: Storage, shape: Shape): View {
  return { storage, offset: 0, shape, strides: rowMajorStrides(shape) };
}

export function scratchView(shape: Shape, integer = false): View {
  return wholeView(newStorage(sizeOf(shape), integer, { kind: 'scratch' }), shape);
}

/** A single element fills the whole shape. */
export function constantView(data: Float32Array | Int32Array, shape: Shape): View {
  const storage = newStorage(data.length, data instanceof Int32Array, { kind: 'constant', data });
  return data.length === 1 ? broadcast(wholeView(storage, []), shape) : wholeView(storage, shape);
}

export function isContiguous(view: View): boolean {
  const expected = rowMajorStrides(view.shape);
  return view.shape.every((length, axis) => length === 1 || view.strides[axis] === expected[axis]);
}

/** Equal for two views exactly when they visit the same elements at the same indices. */
export function viewKey(view: View): string {
  const strides = view.strides.map((stride, axis) => (view.shape[axis] === 1 ? 0 : stride));
  return `${view.storage.id}+${view.offset}:${view.shape.join()}:${strides.join()}`;
}

/** Keeps the listed axes, in that order. An axis that is left out stays at index 0. */
export function selectAxes(view: View, axes: readonly number[]): View {
  return {
    ...view,
    shape: axes.map((axis) => view.shape[axis]),
    strides: axes.map((axis) => view.strides[axis]),
  };
}

export function slice(view: View, axis: number, start: number, length: number): View {
  if (!(start >= 0 && length >= 0 && start + length <= view.shape[axis])) {
    throw new ProgramError(`a slice lies outside its ${formatShape(view.shape)} tensor`);
  }
  return {
    ...view,
    offset: view.offset + start * view.strides[axis],
    shape: view.shape.with(axis, length),
  };
}

/** Fixes one axis at `index` and drops it. */
export function pick(view: View, axis: number, index: number): View {
  const others = [...view.shape.keys()].filter((other) => other !== axis);
  return selectAxes(slice(view, axis, index, 1), others);
}

/** Adds an axis along which the view repeats. */
export function repeat(view: View, axis: number, length: number): View {
  return {
    ...view,
    shape: view.shape.toSpliced(axis, 0, length),
    strides: view.strides.toSpliced(axis, 0, 0),
  };
}

/** Turns one axis into two: blocks, and the `inner` elements of a block. */
export function splitAxis(view: View, axis: number, inner: number): View {
  const stride = view.strides[axis];
  return {
    ...view,
    shape: view.shape.toSpliced(axis, 1, view.shape[axis] / inner, inner),
    strides: view.strides.toSpliced(axis, 1, stride * inner, stride),
  };
}

export function broadcastShape(shapes: readonly Shape[]): Shape {
  const rank = Math.max(...shapes.map((shape) => shape.length));
  return Array.from({ length: rank }, (_, axis) => {
    const lengths = shapes.map((shape) => shape[axis - rank + shape.length] ?? 1);
    return lengths.find((length) => length !== 1) ?? 1;
  });
}

export function broadcast(view: View, shape: Shape): View {
  const lead = shape.length - view.shape.length;
  if (lead < 0 || view.shape.some((length, axis) => length !== 1 && length !== shape[axis + lead])) {
    throw new ProgramError(`${formatShape(view.shape)} does not fit ${formatShape(shape)}`);
  }
  const strides = shape.map((_, axis) =>
    axis < lead || view.shape[axis - lead] === 1 ? 0 : view.strides[axis - lead],
  );
  return { ...view, shape, strides };
}

/** The same elements in the same order under another shape, if strides can express that. */
export function tryReshape(view: View, shape: Shape): View | undefined {
  if (sizeOf(shape) !== sizeOf(view.shape)) return undefined;
  if (sameShape(view.shape, shape)) return view;
  if (isContiguous(view) || sizeOf(shape) === 0) {
    return { ...view, shape, strides: rowMajorStrides(shape) };
  }
  const runs = mergeAxes(view.shape, [view.strides]);
  const strides = shape.map(() => 0);
  let run = runs.length - 1;
  let used = 1;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    if (shape[axis] === 1) continue;
    strides[axis] = runs[run].strides[0] * used;
    used *= shape[axis];
    if (runs[run].length % used !== 0) return undefined;
    if (used === runs[run].length) {
      run = run - 1;
      used = 1;
    }
  }
  return { ...view, shape, strides };
}

/** One level of a loop nest: its length, and the stride of each operand along it. */
export interface Axis {
  readonly length: number;
  readonly strides: readonly number[];
}

/** The fewest loops that walk `shape` in order, for all of the operands at once. */
export function mergeAxes(shape: Shape, operands: readonly (readonly number[])[]): Axis[] {
  const axes: Axis[] = [];
  shape.forEach((length, axis) => {
    if (length === 1) return;
    const strides = operands.map((operand) => operand[axis]);
    const outer = axes.at(-1);
    if (outer?.strides.every((stride, operand) => stride === strides[operand] * length)) {
      axes[axes.length - 1] = { length: outer.length * length, strides };
    } else {
      axes.push({ length, strides });
    }
  });
  return axes;
}

/** Guards the kernels, which trust their views. */
export function assertInBounds(view: View): void {
  const whole = [view.offset, ...view.shape, ...view.strides].every(Number.isInteger);
  let first = view.offset;
  let last = view.offset;
  view.shape.forEach((length, axis) => {
    first += Math.min(0, (length - 1) * view.strides[axis]);
    last += Math.max(0, (length - 1) * view.strides[axis]);
  });
  if (!whole || view.shape.some((length) => length < 1) || first < 0 || last >= view.storage.size) {
    throw new ProgramError('an op reaches outside its tensor');
  }
}
