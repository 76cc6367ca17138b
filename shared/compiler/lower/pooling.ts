import { sizeOf } from '../../base/tensor.ts';
import { apply, div, load, mul, sub, type Expression } from '../ir/expression.ts';
import type { Reducer } from '../ir/step.ts';
import { broadcast, constantView, pick, repeat, scratchView, type View } from '../ir/view.ts';
import type { StepBuilder } from './builder.ts';
import type { Call, Rule, Rules } from './call.ts';
import {
  geometryOf,
  isPlainImageOp,
  outputShape,
  paddedShape,
  pairOf,
  windowsOf,
  withoutPadding,
  type Geometry,
} from './windows.ts';

/** A max pool up to this size is one formula over its taps, which fuses with its neighbours. */
const MOST_UNROLLED_TAPS = 64;

type Lowering = (call: Call, builder: StepBuilder, x: View, geometry: Geometry) => View | undefined;

function pool(input: string, lower: Lowering): Rule {
  return (call, builder) => {
    if (!isPlainImageOp(call)) return undefined;
    const x = call.input(input, 4);
    return lower(call, builder, x, geometryOf(call, x.shape, pairOf(call, 'filterSize')));
  };
}

/** One [batch, y, x, channel] view for each place in the window, in row-major order. */
function tapsOf(padded: View, geometry: Geometry): View[] {
  const windows = windowsOf(padded, geometry);
  const width = geometry.window[1];
  return Array.from({ length: sizeOf(geometry.window) }, (_, tap) =>
    pick(pick(windows, 3, Math.floor(tap / width)), 3, tap % width),
  );
}

const largest = (...taps: Expression[]): Expression => taps.reduce((a, b) => apply('max', a, b));

function fold(builder: StepBuilder, reducer: Reducer, padded: View, geometry: Geometry): View {
  const windows = windowsOf(padded, geometry);
  const folded = builder.reduce(reducer, load(windows), windows.shape, [3, 4]);
  return builder.reshape(folded, outputShape(geometry, geometry.image[3]));
}

/** How many of each window's taps lie inside the image: [y, x, 1]. */
function tapCounts({ image, window, strides, positions, padding }: Geometry): View {
  const [down, across] = [0, 1].map((side) =>
    Array.from({ length: positions[side] }, (_, position) => {
      const start = position * strides[side] - padding[side + 1][0];
      return Math.min(start + window[side], image[side + 1]) - Math.max(start, 0);
    }),
  );
  const counts = down.flatMap((rows) => across.map((columns) => rows * columns));
  return constantView(new Float32Array(counts), [...positions, 1]);
}

/** When the windows tile the image, each element of the gradient is stored exactly once. */
function gradientTarget(builder: StepBuilder, geometry: Geometry): [View, accumulate: boolean] {
  const { window, strides, positions } = geometry;
  const shape = paddedShape(geometry);
  const tiled = [0, 1].every(
    (side) => window[side] === strides[side] && window[side] * positions[side] === shape[side + 1],
  );
  return [tiled ? scratchView(shape) : builder.zeros(shape), !tiled];
}

const maxPool: Lowering = (_, builder, x, geometry) => {
  const padded = builder.pad(x, geometry.padding, -Infinity);
  if (sizeOf(geometry.window) > MOST_UNROLLED_TAPS) return fold(builder, 'max', padded, geometry);
  return builder.map(tapsOf(padded, geometry), largest);
};

/** The first of a window's equal maxima takes the whole gradient. */
const maxPoolGradient: Lowering = (call, builder, x, geometry) => {
  if (sizeOf(geometry.window) > MOST_UNROLLED_TAPS) return undefined;
  const taps = tapsOf(builder.pad(x, geometry.padding, -Infinity), geometry).map(load);
  const shape = outputShape(geometry, x.shape[3]);
  const [padded, accumulate] = gradientTarget(builder, geometry);
  const peak = largest(...taps);
  let unclaimed = load(broadcast(call.input('dy', 4), shape));
  const stores = tapsOf(padded, geometry).map((view, tap) => {
    const value = mul(unclaimed, apply('equal', taps[tap], peak));
    unclaimed = sub(unclaimed, value);
    return { view, value, accumulate };
  });
  // Overlapping windows take a step for each tap, so that no two threads of a GPU add to one element.
  for (const group of accumulate ? stores.map((store) => [store]) : [stores]) {
    builder.steps.push({ kind: 'loop', label: builder.label, shape, stores: group });
  }
  return withoutPadding(padded, geometry);
};

const averagePool: Lowering = (_, builder, x, geometry) => {
  const sums = fold(builder, 'sum', builder.pad(x, geometry.padding, 0), geometry);
  return builder.map([sums, tapCounts(geometry)], div);
};

/** As in TF.js, this divides by the full window even where it overhangs. `dy` comes scaled for that. */
const averagePoolGradient: Lowering = (call, builder, _, geometry) => {
  const [padded, accumulate] = gradientTarget(builder, geometry);
  const windows = windowsOf(padded, geometry);
  const dy = broadcast(repeat(repeat(call.input('dy', 4), 3, 1), 3, 1), windows.shape);
  builder.write(windows, mul(load(dy), 1 / sizeOf(geometry.window)), accumulate);
  return withoutPadding(padded, geometry);
};

export const maxPoolRules: Rules = {
  MaxPool: pool('x', maxPool),
  MaxPoolGrad: pool('input', maxPoolGradient),
};

export const averagePoolRules: Rules = {
  AvgPool: pool('x', averagePool),
  AvgPoolGrad: pool('input', averagePoolGradient),
};
