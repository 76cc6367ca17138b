import { causeOf, InputError } from '../../shared/errors.ts';
import { LIMITS } from '../../shared/frame/limits.ts';
import type { Pixels } from '../../shared/host.ts';

export async function decodeImage(bytes: Uint8Array): Promise<Pixels> {
  const { default: sharp } = await import('sharp').catch((error: unknown) => {
    throw new InputError(
      `Reading images needs the optional package sharp, which did not load (${causeOf(error)}); install it with npm.`,
    );
  });
  const { width, height, channels, hasAlpha } = await sharp(bytes, { limitInputPixels: false }).metadata();
  if (width * height > LIMITS.pixels)
    throw new RangeError(`it has ${width}x${height} pixels, and the limit is ${LIMITS.pixels}`);
  // Cameras write harmless faults that libjpeg warns of. Anything worse is refused.
  const upright = sharp(bytes, { failOn: 'error', limitInputPixels: LIMITS.pixels }).autoOrient();
  const { data, info } = await upright
    .toColourspace(channels === 1 && !hasAlpha ? 'b-w' : 'srgb')
    .raw({ depth: 'uchar' })
    .toBuffer({ resolveWithObject: true });
  return {
    height: info.height,
    width: info.width,
    channels: info.channels,
    data: new Uint8Array(data.buffer, data.byteOffset, data.length),
  };
}
