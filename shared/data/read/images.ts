import { Utf8 } from 'apache-arrow';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { CHUNK_BYTES } from '../../base/limits.ts';
import { dataOf } from '../frame/build.ts';
import { named, type Chunk } from '../frame/chunk.ts';
import { heldIfSmall, type ChunkSource } from '../frame/chunks.ts';
import { IMAGE_TYPE, type ImageRow } from '../frame/image-row.ts';
import { noticeTo, type ReadOptions } from '../frame/read-options.ts';
import { classFolders } from '../image/class-folders.ts';
import { decodeGroup, decodePicture } from '../image/decode.ts';
import { resize, withChannels } from '../image/geometry.ts';

/** The options of `NNImageReader.readImages`. */
export interface ImageOptions {
  /** Every image is resized to [height, width] as it is read. By default each keeps its size. */
  readonly size?: readonly [height: number, width: number];
  /** Every image is made grey, BGR or BGRA. By default each keeps its own channels. */
  readonly channels?: 1 | 3 | 4;
  /** Whether to add `label`, the name of each image's class folder. By default, if the images lie in subfolders. */
  readonly labels?: boolean;
  /** Hears which level of nested folders gave the labels. By default that goes to `console.warn`. */
  readonly onNotice?: (text: string) => void;
}

type FirstRules = Pick<ReadOptions, 'firstRules'>;

async function decode(
  file: InputFile,
  { size, channels, firstRules }: ImageOptions & FirstRules,
): Promise<ImageRow> {
  const bytes = await file.slice(0, file.size);
  try {
    const image = await decodePicture(bytes, file.name, firstRules);
    return withChannels(size ? resize(image, ...size) : image, channels ?? image.nChannels);
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(
      `The image ${quote(file.name)} cannot be read (${causeOf(error)}); replace or remove it.`,
      { cause: error },
    );
  }
}

/** The folder that was asked for counts only if labels were too. */
function labelsOf(files: readonly InputFile[], options: ImageOptions & FirstRules): (string | null)[] {
  if (options.firstRules) return files.map(({ folders }) => folders.at(-1)?.normalize('NFC') ?? null);
  const { classes, notice } = classFolders(files);
  if (notice !== undefined) noticeTo(options)(notice);
  return files.map(({ name, folders }, index) => {
    const own = options.labels === true && folders.length === 0 ? name.split(/[\\/]/).at(-2) : undefined;
    return (classes[index] ?? own)?.normalize('NFC') ?? null;
  });
}

export function readImageFiles(
  source: string,
  files: readonly InputFile[],
  options: ImageOptions & FirstRules,
): Promise<ChunkSource> {
  const labelled = options.labels ?? files.some(({ folders }) => folders.length > 0);
  const allLabels = labelled ? labelsOf(files, options) : [];
  async function* chunks(wanted?: readonly string[]): AsyncIterable<Chunk> {
    const decodes = wanted?.includes('image') ?? true;
    for (let firstRow = 0; firstRow < files.length;) {
      const images = decodes
        ? await decodeGroup(firstRow, files.length, (row) => decode(files[row], options))
        : [];
      const end = decodes ? firstRow + images.length : files.length;
      const labels = allLabels.slice(firstRow, end);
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
