import { magicOf } from '../../shared/base/bytes.ts';
import type { Pixels } from '../../shared/base/host.ts';
import { LIMITS } from '../../shared/base/limits.ts';

/** Where a PNG file's header states these. */
const PNG_HEADER = { width: 16, height: 20, depth: 24 };

function requireWithinLimit(width: number, height: number): void {
  if (width * height > LIMITS.pixels)
    throw new RangeError(`it has ${width}x${height} pixels, and the limit is ${LIMITS.pixels}`);
}

/** A canvas would cut these to 8 bits. */
async function decodeDeepPng(bytes: Uint8Array): Promise<Pixels> {
  const header = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  requireWithinLimit(header.getUint32(PNG_HEADER.width), header.getUint32(PNG_HEADER.height));
  const { decode } = await import('fast-png');
  const { height, width, channels, data, transparency } = decode(bytes, { checkCrc: true });
  if (channels !== 2 && !transparency) return { height, width, channels, data: data as Uint16Array };
  const rgba = new Uint16Array(4 * height * width);
  for (let pixel = 0; pixel < height * width; pixel++) {
    const from = pixel * channels;
    for (let channel = 0; channel < 3; channel++)
      rgba[4 * pixel + channel] = data[channels < 3 ? from : from + channel];
    const clear = transparency?.every((value, channel) => value === data[from + channel]);
    if (!clear) rgba[4 * pixel + 3] = channels === 2 ? data[from + 1] : 0xffff;
  }
  return { height, width, channels: 4, data: rgba };
}

/** A canvas always gives RGBA, so the channels are those that the pixels turn out to need. */
export async function decodeImage(bytes: Uint8Array): Promise<Pixels> {
  if (magicOf(bytes, 1, 4) === 'PNG' && bytes[PNG_HEADER.depth] === 16) return decodeDeepPng(bytes);
  const options = { imageOrientation: 'from-image', premultiplyAlpha: 'none' } as const;
  const bitmap = await createImageBitmap(new Blob([bytes as Uint8Array<ArrayBuffer>]), options);
  try {
    const { width, height } = bitmap;
    requireWithinLimit(width, height);
    const context = new OffscreenCanvas(width, height).getContext('2d', { willReadFrequently: true });
    if (!context) throw new RangeError('this browser has no canvas of that size');
    context.drawImage(bitmap, 0, 0);
    const { data: rgba } = context.getImageData(0, 0, width, height);
    let channels = 1;
    for (let at = 0; at < rgba.length && channels < 4; at += 4) {
      if (rgba[at + 3] < 255) channels = 4;
      else if (rgba[at] !== rgba[at + 1] || rgba[at] !== rgba[at + 2]) channels = 3;
    }
    const data = new Uint8Array(width * height * channels).map(
      (_, at) => rgba[4 * Math.floor(at / channels) + (at % channels)],
    );
    return { height, width, channels, data };
  } finally {
    bitmap.close();
  }
}
