import { InputError, quote } from '../errors.ts';
import { DataFrame } from '../frame/data-frame.ts';
import { formatByName } from '../frame/read/formats.ts';
import { host, type DataInput } from '../host.ts';
import { requireKnown, requireWhole } from '../options.ts';
import { readImageFiles, type ImageOptions } from './reader.ts';

export const NNImageReader = {
  /**
   * JPEG, PNG and WebP files from a folder, a glob or a list, in the order of their paths. The column
   * `image` holds each one's origin, height, width, nChannels, mode and data, upright and in BGR order.
   */
  async readImages(input: DataInput | readonly DataInput[], options: ImageOptions = {}): Promise<DataFrame> {
    requireKnown(options, ['size', 'channels', 'labels'], 'readImages');
    for (const length of options.size ?? []) requireWhole('size', length);
    if (![1, 3, 4].includes(options.channels ?? 3))
      throw new InputError('An image has 1, 3 or 4 channels; give one of those.');
    const { source, files, listed } = await host().open([input].flat());
    const images = listed ? files.filter((file) => formatByName(file) === 'an image') : files;
    if (images.length === 0)
      throw new InputError(`${quote(source)} has no JPEG, PNG or WebP files; check the path.`);
    return new DataFrame(await readImageFiles(source, images, options));
  },
};
