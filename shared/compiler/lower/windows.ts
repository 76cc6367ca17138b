import type { Shape } from '../../base/tensor.ts';
import { slice, type View } from '../ir/view.ts';
import { ProgramError } from '../program/program.ts';
import type { Padding } from './builder.ts';
import type { Call } from './call.ts';

type Pair = readonly [number, number];

/** How a 2-D window slides over an NHWC image. Pairs are [vertical, horizontal]. */
export interface Geometry {
  readonly image: Shape;
  readonly window: Pair;
  readonly strides: Pair;
  readonly dilations: Pair;
  /** The number of window positions. */
  readonly positions: Pair;
  /** For all four axes, and just enough to hold every window. */
  readonly padding: Padding;
}

export function pairOf(call: Call, name: string): Pair {
  const [first, second = first] = call.integers(name, [1]);
  if (!(first >= 1 && second >= 1)) throw new ProgramError(`its "${name}" is not positive`);
  return [first, second];
}

/** TF.js's padding rules, for one spatial axis: the window count, and the padding in front. */
function slide(call: Call, axis: number, length: number, span: number, stride: number): Pair {
  const pad = call.attribute('pad');
  if (pad === 'valid') return [Math.ceil((length - span + 1) / stride), 0];
  if (pad === 'same') {
    const count = Math.ceil(length / stride);
    return [count, Math.floor(Math.max(0, (count - 1) * stride + span - length) / 2)];
  }
  const widths = call.integers('pad');
  const [before, after] = widths.length === 1 ? [widths[0], widths[0]] : widths.slice(2 * axis);
  const exact = (length - span + before + after) / stride + 1;
  const mode = call.attribute('dimRoundingMode');
  const round = mode === 'ceil' ? Math.ceil : mode === 'round' ? Math.round : Math.trunc;
  return [round(exact), before];
}

export function geometryOf(call: Call, image: Shape, window: Pair): Geometry {
  const strides = pairOf(call, 'strides');
  const dilations = pairOf(call, 'dilations');
  const spans = window.map((length, side) => (length - 1) * dilations[side] + 1);
  const [vertical, horizontal] = [0, 1].map((side) => {
    const length = image[side + 1];
    const span = spans[side];
    // With a number for padding, TF.js counts both axes by the vertical window and stride.
    const by = typeof call.attribute('pad') === 'number' ? 0 : side;
    const [count, before] = slide(call, side + 1, length, spans[by], strides[by]);
    if (!(count >= 1 && before >= 0)) throw new ProgramError('its window does not fit its input');
    const after = Math.max(0, (count - 1) * strides[side] + span - before - length);
    return { count, padding: [before, after] as const };
  });
  const padding: Padding = [[0, 0], vertical.padding, horizontal.padding, [0, 0]];
  const positions: Pair = [vertical.count, horizontal.count];
  return { image, window, strides, dilations, positions, padding };
}

/** Channels-first layouts and integer images are left to TF.js. */
export function isPlainImageOp(call: Call): boolean {
  return call.attribute('dataFormat') !== 'NCHW' && !call.hasIntegerInput();
}

export function paddedShape({ image, padding }: Geometry): Shape {
  return padding.map(([before, after], axis) => before + image[axis] + after);
}

export function withoutPadding(padded: View, { image, padding }: Geometry): View {
  return padding.reduce((view, [before], axis) => slice(view, axis, before, image[axis]), padded);
}

/** Every window of a padded image, uncopied: [batch, y, x, window y, window x, channel]. */
export function windowsOf(padded: View, geometry: Geometry): View {
  const { image, window, strides, dilations, positions } = geometry;
  const [perImage, perRow, perPixel, perChannel] = padded.strides;
  return {
    ...padded,
    shape: [image[0], ...positions, ...window, image[3]],
    strides: [
      perImage,
      perRow * strides[0],
      perPixel * strides[1],
      perRow * dilations[0],
      perPixel * dilations[1],
      perChannel,
    ],
  };
}

export function outputShape({ image, positions }: Geometry, channels: number): Shape {
  return [image[0], ...positions, channels];
}
