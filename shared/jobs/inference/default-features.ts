/** The columns that the library takes as features when none is named. */
import { DataType } from 'apache-arrow';
import { isList, isSparkVector } from '../../data/frame/cells.ts';
import { columnIn, findName, namesOf, type Chunk } from '../../data/frame/chunk.ts';
import { pictureFormOf, whyNoFiles } from '../../data/image/picture-column.ts';
import type { StepSpec } from '../../data/preprocess/recipe.ts';

export const FEATURES = 'features';
export const IMAGE = 'image';

/** Our image steps take decoded pictures. A step of the user's own gets the cells as they are. */
export const takePictures = (steps: readonly StepSpec[]): boolean =>
  steps.at(0)?.name.startsWith('Image') ?? false;

async function holdsPicturesOrTensors(first: Chunk, name: string): Promise<boolean> {
  const { data } = columnIn(first, name);
  const form = pictureFormOf(data);
  if (form === 'named') return (await whyNoFiles(first, data)) === undefined;
  return form !== undefined || isList(data.type) || isSparkVector(data.type) || DataType.isBinary(data.type);
}

/** The column that is named for the purpose, if there is one. */
export function namedAsFeatures(columns: readonly string[]): string[] | undefined {
  const found = findName(columns, FEATURES) ?? findName(columns, IMAGE);
  return found === undefined ? undefined : [found];
}

/** `features`, or else `image` if it holds pictures or tensors. Steps may make tensors of anything. */
export async function defaultFeatures(first: Chunk, hasSteps: boolean): Promise<string[] | undefined> {
  const found = namedAsFeatures(namesOf(first));
  if (!found || hasSteps || findName(found, FEATURES) !== undefined) return found;
  return (await holdsPicturesOrTensors(first, found[0])) ? found : undefined;
}
