import { Utf8 } from 'apache-arrow';
import { magicOf } from '../bytes.ts';
import { causeOf, InputError, quote } from '../errors.ts';
import { dataOf } from '../frame/build.ts';
import { named, type Chunk } from '../frame/chunk.ts';
import { heldIfSmall, type ChunkSource } from '../frame/chunks.ts';
import { CHUNK_BYTES } from '../frame/limits.ts';
import type { InputFile } from '../frame/read/input-file.ts';
import { host } from '../host.ts';
import { resize, swapOrder, withChannels } from './geometry.ts';
import { IMAGE_TYPE, modeOf, type ImageRow } from './image-row.ts';

const AT_ONCE = 4;

export interface ImageOptions {
  /** Every image is resized to [height, width] as it is read. */
  readonly size?: readonly [height: number, width: number];
  /** Every image is made grey, BGR or BGRA. By default each keeps its own channels. */
  readonly channels?: 1 | 3 | 4;
  /** Whether to add `label`, the name of each image's folder. By default, if the images lie in subfolders. */
  readonly labels?: boolean;
}

async function decode(file: InputFile, { size, channels }: ImageOptions): Promise<ImageRow> {
  const bytes = await file.slice(0, file.size);
  try {
    if (!/^(\x89PNG|\xff\xd8\xff|RIFF[^]{4}WEBP)/.test(magicOf(bytes, 0, 12)))
      throw new Error(file.size === 0 ? 'it is empty' : 'it is no JPEG, PNG or WebP');
    const { height, width, channels: nChannels, data } = await host().decodeImage(bytes);
    const decoded = {
      origin: file.name,
      height,
      width,
      nChannels,
      mode: modeOf(nChannels, data),
      data,
      rgb: true,
    };
    return swapOrder(withChannels(size ? resize(decoded, ...size) : decoded, channels ?? nChannels));
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(
      `The image ${quote(file.name)} cannot be read (${causeOf(error)}); replace or remove it.`,
      { cause: error },
    );
  }
}

/** The folder that holds the image. The one that was asked for counts only if labels were too. */
function labelOf({ name, folders }: InputFile, forced: boolean): string | null {
  return (folders.at(-1) ?? (forced ? name.split(/[\\/]/).at(-2) : undefined))?.normalize('NFC') ?? null;
}

export function readImageFiles(
  source: string,
  files: readonly InputFile[],
  options: ImageOptions,
): Promise<ChunkSource> {
  const labelled = options.labels ?? files.some(({ folders }) => folders.length > 0);
  async function* chunks(wanted?: readonly string[]): AsyncIterable<Chunk> {
    const decodes = wanted?.includes('image') ?? true;
    for (let firstRow = 0; firstRow < files.length;) {
      const images: ImageRow[] = [];
      let end = decodes ? firstRow : files.length;
      for (let bytes = 0; end < files.length && bytes < CHUNK_BYTES; end = firstRow + images.length) {
        const group = await Promise.all(files.slice(end, end + AT_ONCE).map((file) => decode(file, options)));
        images.push(...group);
        bytes += group.reduce((total, { data }) => total + data.length, 0);
      }
      const labels = files.slice(firstRow, end).map((file) => labelOf(file, options.labels === true));
      const columns = [
        ...(decodes ? [named('image', dataOf(images, IMAGE_TYPE))] : []),
        ...(labelled ? [named('label', dataOf(labels, new Utf8()))] : []),
      ];
      yield { source, firstRow, rowCount: end - firstRow, columns };
      firstRow = end;
    }
  }
  return heldIfSmall(
    { source, rowCount: files.length, columns: labelled ? ['image', 'label'] : ['image'], chunks },
    4 * CHUNK_BYTES,
  );
}
