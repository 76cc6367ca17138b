/** Pictures of 16 bits share the scale of bytes, 0 to 255, so that both kinds can lie in one folder. */
import { withPixels, type ImageRow } from '../frame/image-row.ts';

/** 65535 / 255. */
const SAMPLES_IN_LEVEL = 257;

export function levelsOf(samples: Uint16Array): Float32Array {
  const levels = new Float32Array(samples.length);
  for (let at = 0; at < samples.length; at++) levels[at] = samples[at] / SAMPLES_IN_LEVEL;
  return levels;
}

export const isDeep = ({ data }: ImageRow): boolean => data instanceof Float32Array;

/** For a model that was trained on bytes. As in sharp, grey is rounded and colours keep their high byte. */
export function cutToBytes(image: ImageRow): ImageRow {
  if (!isDeep(image)) return image;
  const bytes = new Uint8ClampedArray(image.data.length);
  if (image.nChannels === 1) bytes.set(image.data);
  else
    for (let at = 0; at < bytes.length; at++) bytes[at] = Math.round(image.data[at] * SAMPLES_IN_LEVEL) >> 8;
  return withPixels(image, { data: new Uint8Array(bytes.buffer) });
}

/** The count, the mean and the summed squared deviations of the colour values, as `Moments.absorb` takes them. */
export function momentsOf({ data, nChannels }: ImageRow): number[][] {
  const colours = Math.min(3, nChannels);
  // Distances from the first value keep the digits of a bright picture that barely varies.
  const first = data[0];
  let sum = 0;
  let squares = 0;
  for (let at = 0; at < data.length; at += nChannels) {
    for (let channel = 0; channel < colours; channel++) {
      const distance = data[at + channel] - first;
      sum += distance;
      squares += distance * distance;
    }
  }
  const count = (data.length / nChannels) * colours;
  return [[count], [first + sum / count], [Math.max(0, squares - (sum * sum) / count)]];
}
