import { NNImageReader } from '../../shared/api/data/nn-image-reader.ts';
import type { Elements } from '../../shared/base/tensor.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { named } from '../../shared/data/frame/chunk.ts';
import { requireImage } from '../../shared/data/frame/image-row.ts';
import { swapOrder } from '../../shared/data/image/geometry.ts';
import { withDecoded } from '../../shared/data/image/picture-column.ts';
import { recipeEncoder } from '../../shared/data/preprocess/encode.ts';
import { chunkRows } from '../../shared/data/preprocess/encoder.ts';
import { columnsOf, widthOf, type Recipe } from '../../shared/data/preprocess/recipe.ts';

interface Layout {
  readonly shape: readonly number[];
  readonly channelsFirst: boolean;
}

/** Pictures come as image files, or as numbers in the shape of one. */
function layoutOf({ features: [first], inputShape }: Recipe): Layout | undefined {
  if (first.kind === 'image') return first;
  const fits = inputShape.length === 3 && [1, 3].includes(inputShape[2]);
  return fits ? { shape: inputShape, channelsFirst: false } : undefined;
}

export const isPicture = (recipe: Recipe): boolean => layoutOf(recipe) !== undefined;

/** Whatever their scale, the values are stretched from black to white. */
function drawn(values: Elements, { shape: [height, width, channels], channelsFirst }: Layout): ImageData {
  let low = Infinity;
  let high = -Infinity;
  for (const value of values) {
    low = Math.min(low, value);
    high = Math.max(high, value);
  }
  if (values instanceof Uint8Array) {
    low = 0;
    high = 255;
  }
  const picture = new ImageData(width, height);
  picture.data.forEach((_, at) => {
    const pixel = at >> 2;
    const channel = (at & 3) % channels;
    const value = values[channelsFirst ? channel * width * height + pixel : pixel * channels + channel];
    picture.data[at] = (at & 3) === 3 ? 255 : (255 * (value - low)) / (high - low || 1);
  });
  return picture;
}

/** Each row as the model sees it. None if the model takes no pictures. */
export async function picturesOf(frame: DataFrame, recipe: Recipe): Promise<ImageData[]> {
  const layout = layoutOf(recipe);
  if (!layout) return [];
  const encoder = recipeEncoder(recipe, { labelled: false });
  const [first] = recipe.features;
  const decoded = first.kind === 'image' ? new DataFrame(withDecoded(frame.rows, first.column)) : frame;
  return (await decoded.withoutEmptyChunks().gather()).flatMap((chunk) => {
    const rows = chunkRows(encoder, chunk);
    return Array.from({ length: chunk.rowCount }, (_, row) => drawn(rows.take([row])[0].data, layout));
  });
}

/** For a model that learnt from columns of numbers, the pixels are spread over those, from 0 to 255. */
export async function frameOfPicture(file: File, { features, inputShape }: Recipe): Promise<DataFrame> {
  const [first] = features;
  const [height, width, channels] = inputShape;
  const fitted =
    first.kind === 'image' ? {} : ({ size: [height, width], channels: channels === 1 ? 1 : 3 } as const);
  const pictures = await NNImageReader.readImages(file, fitted);
  if (first.kind === 'image')
    return pictures.mapChunks([first.column], (chunk) => ({
      ...chunk,
      columns: [named(first.column, chunk.columns[0].data)],
    }));
  const [{ image }] = await pictures.collect();
  const pixels = [...swapOrder(requireImage(image)).data];
  const cells = features.map((feature) =>
    widthOf(feature) === 1 ? pixels.shift() : pixels.splice(0, widthOf(feature)),
  );
  return DataFrame.fromRows(
    [cells],
    features.map((feature) => columnsOf(feature)[0]),
  );
}
