import { sameShape, type Shape } from '../../base/tensor.ts';
import { load, mul } from '../ir/expression.ts';
import { broadcast, pick, repeat, scratchView, selectAxes, tryReshape } from '../ir/view.ts';
import type { View } from '../ir/view.ts';
import { ProgramError } from '../program/program.ts';
import type { StepBuilder } from './builder.ts';
import type { Call, Rule, Rules } from './call.ts';
import { biasAndActivation } from './elementwise.ts';
import {
  geometryOf,
  isPlainImageOp,
  outputShape,
  paddedShape,
  windowsOf,
  withoutPadding,
  type Geometry,
} from './windows.ts';

/** A filter is [window y, window x, input channels, output channels or depth multiplier]. */
function filterGeometry(call: Call, image: Shape, filter: Shape): Geometry {
  if (image.length !== 4 || filter.length !== 4 || filter[2] !== image[3]) {
    throw new ProgramError('its filter does not fit its input');
  }
  return geometryOf(call, image, [filter[0], filter[1]]);
}

function inputWindows(call: Call, builder: StepBuilder, filter: Shape): [View, Geometry] {
  const x = call.input('x', 4);
  const geometry = filterGeometry(call, x.shape, filter);
  return [windowsOf(builder.pad(x, geometry.padding, 0), geometry), geometry];
}

function outputGradient(call: Call, geometry: Geometry, channels: number): View {
  const dy = call.input('dy', 4);
  if (!sameShape(dy.shape, outputShape(geometry, channels))) {
    throw new ProgramError('its gradient does not have the shape of its output');
  }
  return dy;
}

function convolve(call: Call, builder: StepBuilder): View {
  const filter = call.input('filter', 4);
  const [windows, geometry] = inputWindows(call, builder, filter.shape);
  const out = scratchView(outputShape(geometry, filter.shape[3]));
  return builder.contract({ batchRank: 0, a: windows, b: filter }, out);
}

/** The forward product with the roles of positions and filter taps exchanged. */
function filterGradient(call: Call, builder: StepBuilder): View {
  const shape = call.integers('filterShape');
  const [windows, geometry] = inputWindows(call, builder, shape);
  const a = selectAxes(windows, [3, 4, 5, 0, 1, 2]);
  const b = outputGradient(call, geometry, shape[3]);
  return builder.contract({ batchRank: 0, a, b }, scratchView(shape));
}

/**
 * Each output pixel adds `dy @ filterᵀ` onto its own window of the input gradient. That does the
 * forward pass's arithmetic and no more, at any stride. The taps of a window row are neighbours in
 * memory and form the columns; the window's rows form the batch.
 */
function inputGradient(call: Call, builder: StepBuilder): View {
  const filter = builder.compact(call.input('filter', 4));
  const geometry = filterGeometry(call, call.integers('inputShape'), filter.shape);
  const [height, width, inputs, outputs] = filter.shape;
  const dy = outputGradient(call, geometry, outputs);
  const padded = builder.zeros(paddedShape(geometry));
  const windows = selectAxes(windowsOf(padded, geometry), [3, 0, 1, 2, 4, 5]);
  const out = tryReshape(windows, [...windows.shape.slice(0, 4), width * inputs]);
  if (!out) throw new ProgramError('TF.js has no gradient for a dilated convolution');
  const b = selectAxes(builder.reshape(filter, [height, width * inputs, outputs]), [0, 2, 1]);
  builder.contract({ batchRank: 1, a: repeat(dy, 0, height), b }, out, true);
  return withoutPadding(padded, geometry);
}

/** Depthwise ops range over [batch, y, x, window y, window x, channel, multiplier]. */
function depthwiseSum(builder: StepBuilder, windows: View, other: View, axes: number[]): View {
  const spread = repeat(windows, 6, other.shape[other.shape.length - 1]);
  const body = mul(load(spread), load(broadcast(other, spread.shape)));
  return builder.reduce('sum', body, spread.shape, axes);
}

function depthwise(call: Call, builder: StepBuilder): View {
  const filter = call.input('filter', 4);
  const [windows, geometry] = inputWindows(call, builder, filter.shape);
  const shape = outputShape(geometry, filter.shape[2] * filter.shape[3]);
  return builder.reshape(depthwiseSum(builder, windows, filter, [3, 4]), shape);
}

/** `dy` as [batch, y, x, 1, 1, channel, multiplier]. */
function depthwiseGradient(call: Call, builder: StepBuilder, at: Geometry, filter: Shape): View {
  const dy = outputGradient(call, at, filter[2] * filter[3]);
  return builder.reshape(dy, [...dy.shape.slice(0, 3), 1, 1, filter[2], filter[3]]);
}

function depthwiseFilterGradient(call: Call, builder: StepBuilder): View {
  const shape = call.integers('filterShape');
  const [windows, geometry] = inputWindows(call, builder, shape);
  const dy = depthwiseGradient(call, builder, geometry, shape);
  return builder.reshape(depthwiseSum(builder, windows, dy, [0, 1, 2]), shape);
}

function depthwiseInputGradient(call: Call, builder: StepBuilder): View {
  const filter = call.input('filter', 4);
  const geometry = filterGeometry(call, call.integers('inputShape'), filter.shape);
  const dy = depthwiseGradient(call, builder, geometry, filter.shape);
  const padded = builder.zeros(paddedShape(geometry));
  const windows = windowsOf(padded, geometry);
  for (let copy = 0; copy < filter.shape[3]; copy++) {
    const factors = [pick(dy, 6, copy), pick(filter, 3, copy)];
    const [gradient, weight] = factors.map((view) => load(broadcast(view, windows.shape)));
    builder.write(windows, mul(gradient, weight), true);
  }
  return withoutPadding(padded, geometry);
}

type Lowering = (call: Call, builder: StepBuilder) => View;

const plain =
  (lower: Lowering): Rule =>
  (call, builder) =>
    isPlainImageOp(call) ? lower(call, builder) : undefined;

const fused = (lower: Lowering): Rule =>
  plain((call, builder) => biasAndActivation(call, builder, lower(call, builder)));

export const convolutionRules: Rules = {
  Conv2D: plain(convolve),
  FusedConv2D: fused(convolve),
  Conv2DBackpropFilter: plain(filterGradient),
  Conv2DBackpropInput: plain(inputGradient),
  DepthwiseConv2dNative: plain(depthwise),
  FusedDepthwiseConv2D: fused(depthwise),
  DepthwiseConv2dNativeBackpropFilter: plain(depthwiseFilterGradient),
  DepthwiseConv2dNativeBackpropInput: plain(depthwiseInputGradient),
};
