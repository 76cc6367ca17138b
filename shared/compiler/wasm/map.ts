import { nodesOf } from '../ir/expression.ts';
import { valuesOf, type LoopStep } from '../ir/step.ts';
import type { View } from '../ir/view.ts';
import type { Kernel } from './kernel.ts';

/** `axes` with the largest stride first, so that the inner loop walks neighbouring elements. */
export function byStride(view: View, axes: readonly number[]): number[] {
  const size = (axis: number): number => Math.abs(view.strides[axis]) || Number.MAX_SAFE_INTEGER;
  return axes.toSorted((a, b) => size(b) - size(a));
}

/** An elementwise loop, in the memory order of its first store. Short formulas are unrolled. */
export function writeMap(kernel: Kernel, step: LoopStep): void {
  kernel.declareStores(step.stores, (view) => view.strides);
  const all = [...step.shape.keys()];
  const axes = kernel.axes(step.shape, step.ordered ? all : byStride(step.stores[0].view, all));
  const operations = nodesOf(valuesOf(step)).length;
  const group = operations <= 4 ? 4 : operations <= 16 ? 2 : 1;
  kernel.nest(axes.slice(0, -1), () => {
    kernel.vectors(axes[axes.length - 1], group, (places) => {
      for (const place of places) kernel.runStores(step.stores, place);
    });
  });
}
