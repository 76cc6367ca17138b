import { LIMITS } from '../../shared/frame/limits.ts';
import type { Pixels } from '../../shared/host.ts';

/** A canvas always gives RGBA, so the channels are those that the pixels turn out to need. */
export async function decodeImage(bytes: Uint8Array): Promise<Pixels> {
  const options = { imageOrientation: 'from-image', premultiplyAlpha: 'none' } as const;
  const bitmap = await createImageBitmap(new Blob([bytes as Uint8Array<ArrayBuffer>]), options);
  try {
    const { width, height } = bitmap;
    if (width * height > LIMITS.pixels)
      throw new RangeError(`it has ${width}x${height} pixels, and the limit is ${LIMITS.pixels}`);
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
