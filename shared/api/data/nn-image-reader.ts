import { InputError, quote } from '../../base/errors.ts';
import { host, type DataInput } from '../../base/host.ts';
import {
  BOOLEAN,
  checkOptions,
  FUNCTION,
  listOf,
  oneOf,
  warningsOf,
  whole,
  type OptionTable,
} from '../../base/options.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import { formatByName } from '../../data/read/formats.ts';
import { readImageFiles, type ImageOptions } from '../../data/read/images.ts';

const IMAGE_OPTIONS: OptionTable<ImageOptions> = {
  size: listOf(whole(), 2),
  channels: oneOf([1, 3, 4]),
  labels: BOOLEAN,
  onNotice: FUNCTION,
};

/**
 * Reads picture files into a frame.
 *
 * @example
 * ```js
 * import { NNImageReader } from 'gradmesh';
 *
 * // With pets/cat/ and pets/dog/, the column `label` holds cat or dog.
 * const pets = await NNImageReader.readImages('pets', { size: [32, 32] });
 * await pets.show(3);
 * ```
 */
export const NNImageReader = {
  /**
   * JPEG, PNG and WebP files from a folder, a glob or a list, in the order of their paths. The column
   * `image` holds each one's origin, height, width, nChannels, mode and data, upright and in BGR order.
   */
  async readImages(input: DataInput | readonly DataInput[], options: ImageOptions = {}): Promise<DataFrame> {
    checkOptions(options, IMAGE_OPTIONS, 'readImages', warningsOf(options));
    const { source, files, listed } = await host().open([input].flat());
    const images = listed ? files.filter((file) => formatByName(file) === 'an image') : files;
    if (images.length === 0)
      throw new InputError(`${quote(source)} has no JPEG, PNG or WebP files; check the path.`);
    return new DataFrame(await readImageFiles(source, images, options));
  },
};
