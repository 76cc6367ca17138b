import { withPixels, type ImageRow } from '../frame/image-row.ts';

/**
 * For each new position along an axis, its first old one and the weights from there on. The filter
 * is a triangle, which is bilinear when enlarging, and widens when shrinking so that no pixel is skipped.
 */
function tapsOf(from: number, to: number): { first: number; weights: number[] }[] {
  const scale = from / to;
  const reach = Math.max(from / to, 1);
  return Array.from({ length: to }, (_, position) => {
    const centre = (position + 0.5) * scale;
    const first = Math.max(0, Math.floor(centre - reach + 0.5));
    const end = Math.min(from, Math.floor(centre + reach + 0.5));
    const weights = Array.from({ length: end - first }, (_, tap) =>
      Math.max(0, 1 - Math.abs(first + tap + 0.5 - centre) / reach),
    );
    const total = weights.reduce((a, b) => a + b);
    return { first, weights: weights.map((weight) => weight / total) };
  });
}

/** Resamples the middle axis of [outer, from, inner]. */
function resample(data: ImageRow['data'], outer: number, from: number, to: number): Float32Array {
  const inner = data.length / (outer * from);
  const out = new Float32Array(outer * to * inner);
  const taps = tapsOf(from, to);
  for (let line = 0, target = 0; line < outer; line++) {
    for (const { first, weights } of taps) {
      for (let tap = 0; tap < weights.length; tap++) {
        const weight = weights[tap];
        const source = (line * from + first + tap) * inner;
        for (let at = 0; at < inner; at++) out[target + at] += weight * data[source + at];
      }
      target += inner;
    }
  }
  return out;
}

/** Bytes stay bytes. */
export function resize(image: ImageRow, height: number, width: number): ImageRow {
  if (image.height === height && image.width === width) return image;
  const floats = resample(resample(image.data, 1, image.height, height), height, image.width, width);
  return withPixels(image, {
    height,
    width,
    data: image.data instanceof Float32Array ? floats : new Uint8Array(new Uint8ClampedArray(floats).buffer),
  });
}

const blank = ({ data }: ImageRow, length: number): ImageRow['data'] =>
  data instanceof Float32Array ? new Float32Array(length) : new Uint8Array(length);

/** `down` and `across` run from 0 to 1, and place the crop within the room that there is. */
export function crop(image: ImageRow, height: number, width: number, down: number, across: number): ImageRow {
  if (height > image.height || width > image.width)
    throw new RangeError(`it is ${image.height}x${image.width}, too small for a crop of ${height}x${width}`);
  const place = (share: number, room: number): number => Math.min(room, Math.floor(share * (room + 1)));
  const top = place(down, image.height - height);
  const left = place(across, image.width - width);
  const line = width * image.nChannels;
  const data = blank(image, height * line);
  for (let row = 0; row < height; row++) {
    const start = ((top + row) * image.width + left) * image.nChannels;
    data.set(image.data.subarray(start, start + line), row * line);
  }
  return { ...image, height, width, data };
}

export function mirror(image: ImageRow): ImageRow {
  const { height, width, nChannels } = image;
  const data = blank(image, image.data.length);
  for (let pixel = 0; pixel < height * width; pixel++) {
    const opposite = pixel + width - 1 - 2 * (pixel % width);
    for (let channel = 0; channel < nChannels; channel++)
      data[pixel * nChannels + channel] = image.data[opposite * nChannels + channel];
  }
  return { ...image, data };
}

/** Exchanges blue and red. */
export function swapOrder(image: ImageRow): ImageRow {
  const { nChannels, data: old } = image;
  const data = old.slice();
  for (let at = 0; nChannels >= 3 && at < data.length; at += nChannels) {
    data[at] = old[at + 2];
    data[at + 2] = old[at];
  }
  return { ...image, data, rgb: !image.rgb };
}

/** Grey is repeated or weighted as in ITU-R 601. What is transparent is shown on white. */
export function withChannels(image: ImageRow, channels: number): ImageRow {
  const { nChannels, data: old } = image;
  if (nChannels === channels) return image;
  const pixels = old.length / nChannels;
  const data = blank(image, pixels * channels);
  const half = old instanceof Float32Array ? 0 : 0.5;
  const weights = image.rgb ? [0.299, 0.587, 0.114] : [0.114, 0.587, 0.299];
  for (let pixel = 0; pixel < pixels; pixel++) {
    const alpha = nChannels === 4 ? old[4 * pixel + 3] / 255 : 1;
    let grey = half;
    for (let channel = 0; channel < 3; channel++) {
      const value = alpha * old[pixel * nChannels + (nChannels === 1 ? 0 : channel)] + 255 * (1 - alpha);
      if (channels === 1) grey += weights[channel] * value;
      else data[pixel * channels + channel] = value + half;
    }
    if (channels !== 3) data[(pixel + 1) * channels - 1] = channels === 1 ? grey : 255;
  }
  return withPixels(image, { nChannels: channels, data });
}
