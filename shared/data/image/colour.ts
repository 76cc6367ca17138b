import { withPixels, type ImageRow } from '../frame/image-row.ts';

const clamp = (value: number): number => Math.min(255, Math.max(0, value));

/** Changes every colour value, and leaves alpha alone. Channels count in the image's own order. */
export function mapColours(image: ImageRow, change: (value: number, channel: number) => number): ImageRow {
  const data = new Float32Array(image.data);
  for (let at = 0; at < data.length; at += image.nChannels) {
    for (let channel = 0; channel < Math.min(3, image.nChannels); channel++)
      data[at + channel] = change(data[at + channel], channel);
  }
  return withPixels(image, { data });
}

export const brighten = (image: ImageRow, delta: number): ImageRow =>
  mapColours(image, (value) => clamp(value + delta));
export const scaleContrast = (image: ImageRow, factor: number): ImageRow =>
  mapColours(image, (value) => clamp(value * factor));

/** Turns the hue by `degrees`, and multiplies the saturation, in HSV. A grey image has neither. */
export function shiftHsv(image: ImageRow, degrees: number, saturation: number): ImageRow {
  if (image.nChannels < 3) return image;
  const data = new Float32Array(image.data);
  const [redAt, blueAt] = image.rgb ? [0, 2] : [2, 0];
  for (let at = 0; at < data.length; at += image.nChannels) {
    const red = data[at + redAt];
    const green = data[at + 1];
    const blue = data[at + blueAt];
    const value = Math.max(red, green, blue);
    const range = value - Math.min(red, green, blue);
    if (range === 0) continue;
    const sector =
      value === red
        ? (green - blue) / range
        : value === green
          ? 2 + (blue - red) / range
          : 4 + (red - green) / range;
    const hue = (((sector + degrees / 60) % 6) + 6) % 6;
    const chroma = Math.min(value, range * saturation);
    const level = (offset: number): number => {
      const turn = (offset + hue) % 6;
      return value - chroma * Math.max(0, Math.min(turn, 4 - turn, 1));
    };
    data[at + redAt] = level(5);
    data[at + 1] = level(3);
    data[at + blueAt] = level(1);
  }
  return withPixels(image, { data });
}
