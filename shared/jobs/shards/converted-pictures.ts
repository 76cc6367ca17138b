import { causeOf, InputError, quote } from '../../base/errors.ts';
import { sizeOf, type Shape } from '../../base/tensor.ts';
import { modeOf, type ImageRow } from '../../data/frame/image-row.ts';
import type { ColumnStats } from '../../data/preprocess/column-stats.ts';
import type { Preprocessing } from '../../data/preprocess/preprocessing.ts';
import type { Recipe } from '../../data/preprocess/recipe.ts';
import { tensorOf } from '../../data/preprocess/tensor-data.ts';

function shapeAfter(steps: Preprocessing, { name, shape }: ColumnStats): Shape {
  const [height, width, nChannels] = shape;
  const data = new Uint8Array(sizeOf(shape));
  const blank: ImageRow = { origin: '', height, width, nChannels, mode: modeOf(nChannels, data), data };
  try {
    return tensorOf(steps.apply(blank, { training: false, random: () => 0.5 })).shape;
  } catch (error) {
    throw new InputError(
      `The pictures in ${quote(name)} cannot be converted: ${causeOf(error)}; check the steps.`,
    );
  }
}

/** The inputs that image steps make. No row of a shard is at hand, so a blank picture shows their shape. */
export function convertedPictures(
  columnStats: readonly ColumnStats[],
  steps: Preprocessing,
): Omit<Recipe, 'target'> {
  const [pictures] = columnStats;
  if (columnStats.length > 1 || pictures.kind !== 'image')
    throw new InputError(
      'On shards, preprocessing steps are for one column of pictures; name that column alone.',
    );
  const shape = shapeAfter(steps, pictures);
  return {
    features: [{ kind: 'converted', columns: [pictures.name], size: sizeOf(shape), steps: steps.specs() }],
    inputShape: [...shape],
  };
}
