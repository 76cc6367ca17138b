import { magicOf } from '../../base/bytes.ts';
import { host } from '../../base/host.ts';
import { CHUNK_BYTES } from '../../base/limits.ts';
import { range } from '../../base/tensor.ts';
import { modeOf, type ImageRow } from '../frame/image-row.ts';
import { levelsOf } from './depth.ts';
import { swapOrder } from './geometry.ts';

const AT_ONCE = 4;

export const isEncodedPicture = (bytes: Uint8Array): boolean =>
  /^(\x89PNG|\xff\xd8\xff|RIFF[^]{4}WEBP)/.test(magicOf(bytes, 0, 12));

/** Upright and in BGR order. Throws with the cause if the bytes are not a whole picture. */
export async function decodePicture(bytes: Uint8Array, origin: string, pressInks = false): Promise<ImageRow> {
  if (!isEncodedPicture(bytes))
    throw new Error(bytes.length === 0 ? 'it is empty' : 'it is no JPEG, PNG or WebP');
  const { height, width, channels: nChannels, data: samples } = await host().decodeImage(bytes, pressInks);
  const data = samples instanceof Uint16Array ? levelsOf(samples) : samples;
  return swapOrder({ origin, height, width, nChannels, mode: modeOf(nChannels, data), data, rgb: true });
}

/** The pictures of the rows from `start` on, until they fill a chunk or reach `end`. */
export async function decodeGroup(
  start: number,
  end: number,
  decode: (row: number) => Promise<ImageRow>,
): Promise<ImageRow[]> {
  const images: ImageRow[] = [];
  let bytes = 0;
  while (start + images.length < end && bytes < CHUNK_BYTES) {
    const next = start + images.length;
    const rows = range(Math.min(AT_ONCE, end - next)).map((offset) => next + offset);
    // Of several faults, the first row's is reported, and not the quickest.
    for (const result of await Promise.allSettled(rows.map(decode))) {
      if (result.status === 'rejected') throw result.reason;
      images.push(result.value);
      bytes += result.value.data.byteLength;
    }
  }
  return images;
}
