import { f32x4, v128, type V128 } from '../assembler/instructions.ts';
import { loadedViews } from '../ir/expression.ts';
import type { LoopStep, Reducer, Reduction } from '../ir/step.ts';
import { broadcast, type Axis } from '../ir/view.ts';
import { LANES, type Kernel, type Place } from './kernel.ts';
import { byStride } from './map.ts';

const REDUCERS: Record<Reducer, { identity: number; combine: (a: V128, b: V128) => V128 }> = {
  sum: { identity: 0, combine: f32x4.add },
  max: { identity: -Infinity, combine: f32x4.strictMax },
  min: { identity: Infinity, combine: f32x4.strictMin },
};

/** Four running totals hide the latency of an add, and cover one cache line. */
const TOTALS = 4;

interface Nest {
  readonly kernel: Kernel;
  readonly step: LoopStep;
  readonly source: Reduction;
  readonly kept: readonly Axis[];
  readonly reduced: readonly Axis[];
}

/** Each lane totals its own output element, as in a sum down the columns. */
function lanesAlongKept({ kernel, step, source, kept, reduced }: Nest): void {
  const { identity, combine } = REDUCERS[source.reducer];
  kernel.nest(kept.slice(0, -1), () => {
    kernel.vectors(kept[kept.length - 1], TOTALS, (places) => {
      const totals = places.map(() => kernel.writer.let(f32x4.constant(identity)));
      kernel.nest(reduced, () => {
        places.forEach((place, index) => {
          kernel.writer.set(totals[index], combine(totals[index], kernel.evaluate([source.body], place)[0]));
        });
      });
      places.forEach((place, index) => {
        kernel.runStores(step.stores, place, totals[index]);
      });
    });
  });
}

/** The lanes share one output element, and are folded together at the end. */
function lanesAlongReduced({ kernel, step, source, kept, reduced }: Nest): void {
  const { identity, combine } = REDUCERS[source.reducer];
  const inner = reduced[reduced.length - 1];
  const term = (place: Place): V128 => {
    const [value] = kernel.evaluate([source.body], place);
    const lanes = [0, 1, 2, 3].map((lane) => (lane < place.lanes ? lane : lane + LANES));
    return place.lanes === LANES ? value : v128.shuffle(value, f32x4.constant(identity), lanes);
  };
  kernel.nest(kept, () => {
    const count = Math.min(TOTALS, Math.ceil(inner.length / LANES));
    const totals = Array.from({ length: count }, () => kernel.writer.let(f32x4.constant(identity)));
    kernel.nest(reduced.slice(0, -1), () => {
      kernel.vectors(inner, TOTALS, (places) => {
        places.forEach((place, index) => {
          kernel.writer.set(totals[index], combine(totals[index], term(place)));
        });
      });
    });
    const total = kernel.writer.let(totals.reduce<V128>((a, b) => combine(a, b), f32x4.constant(identity)));
    for (const lanes of [
      [2, 3, 0, 1],
      [1, 0, 3, 2],
    ]) {
      kernel.writer.set(total, combine(total, v128.shuffle(total, total, lanes)));
    }
    kernel.runStores(step.stores, kernel.origin(inner, 1), total);
  });
}

/** A reduction, with its lanes along whichever axis is contiguous in its largest input. */
export function writeReduction(kernel: Kernel, step: LoopStep, source: Reduction): void {
  const loads = loadedViews([source.body]);
  kernel.declare(loads, (view) => view.strides);
  kernel.declareStores(step.stores, (view) => broadcast(view, source.shape).strides);
  const main = loads.toSorted((a, b) => b.storage.size - a.storage.size).at(0);
  const all = byStride(main ?? step.stores[0].view, [...source.shape.keys()]);
  const [kept, reduced] = [true, false].map((wanted) =>
    kernel.axes(
      source.shape,
      all.filter((axis) => step.shape[axis] > 1 === wanted),
    ),
  );
  const innermost = all.findLast((axis) => source.shape[axis] > 1) ?? 0;
  const alongKept =
    step.shape[innermost] > 1 || (reduced[reduced.length - 1].length < LANES && kept[0].length > 1);
  (alongKept ? lanesAlongKept : lanesAlongReduced)({ kernel, step, source, kept, reduced });
}
