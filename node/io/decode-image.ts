import { causeOf, InputError } from '../../shared/base/errors.ts';
import type { Pixels } from '../../shared/base/host.ts';
import { LIMITS } from '../../shared/base/limits.ts';

/** Each ink takes away its share of the light, as in Pillow. Left alone, sharp would assume a printing press. */
function rgbOfInks(cmyk: Uint8Array): Uint8Array {
  const rgb = new Uint8Array((cmyk.length / 4) * 3);
  for (let from = 0, to = 0; from < cmyk.length; from += 4, to += 3) {
    const light = (255 - cmyk[from + 3]) / 255;
    for (let channel = 0; channel < 3; channel++)
      rgb[to + channel] = Math.round((255 - cmyk[from + channel]) * light);
  }
  return rgb;
}

export async function decodeImage(bytes: Uint8Array, pressInks = false): Promise<Pixels> {
  const { default: sharp } = await import('sharp').catch((error: unknown) => {
    throw new InputError(
      `Reading images needs the optional package sharp, which did not load (${causeOf(error)}); install it with npm.`,
    );
  });
  const about = await sharp(bytes, { limitInputPixels: false }).metadata();
  if (about.width * about.height > LIMITS.pixels)
    throw new RangeError(`it has ${about.width}x${about.height} pixels, and the limit is ${LIMITS.pixels}`);
  const grey = about.channels === 1 && !about.hasAlpha;
  const deep = about.depth === 'ushort';
  const inks = about.space === 'cmyk' && !about.hasProfile && !pressInks;
  // Cameras write harmless faults that libjpeg warns of. Anything worse is refused.
  const upright = sharp(bytes, {
    failOn: 'error',
    limitInputPixels: LIMITS.pixels,
    ignoreIcc: deep || inks,
  }).autoOrient();
  if (inks) upright.pipelineColourspace('cmyk').toColourspace('cmyk');
  else if (deep) upright.toColourspace(grey ? 'grey16' : 'rgb16');
  else upright.toColourspace(grey ? 'b-w' : 'srgb');
  const { data, info } = await upright
    .raw({ depth: deep ? 'ushort' : 'uchar' })
    .toBuffer({ resolveWithObject: true });
  const { height, width, channels } = info;
  if (inks) return { height, width, channels: 3, data: rgbOfInks(data) };
  const Samples = deep ? Uint16Array : Uint8Array;
  const count = height * width * channels;
  return { height, width, channels, data: new Samples(data.buffer, data.byteOffset, count) };
}
