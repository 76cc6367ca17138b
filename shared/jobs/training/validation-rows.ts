import { cachedRows } from '../../data/cache/cached-rows.ts';
import type { RowCache } from '../../data/cache/row-cache.ts';
import type { DataFrame } from '../../data/dataframe/data-frame.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import type { Conversions } from '../../data/preprocess/conversion.ts';
import { recipeEncoder } from '../../data/preprocess/encode.ts';
import { GapCounter, type Gap } from '../../data/preprocess/gaps.ts';
import type { Recipe } from '../../data/preprocess/recipe.ts';
import { conform, neededColumns } from '../../data/preprocess/schema.ts';
import type { RowSource } from '../../data/rows/rows.ts';
import { withPicturesFor } from '../inference/model-inputs.ts';
import { cacheSplit, type SplitOptions } from './cached-split.ts';

/** Reads a table of its own by the recipe's schema. It needs only the columns that the model uses. */
export async function cacheValidation(
  given: DataFrame,
  recipe: Recipe,
  options: SplitOptions,
  shrink = (chunk: Chunk): Chunk => chunk,
): Promise<RowCache> {
  const frame = await withPicturesFor(recipe, given);
  const columns = neededColumns(frame.rows, recipe, true);
  const prepare = (chunk: Chunk): Chunk => shrink(conform(chunk, recipe));
  return (await cacheSplit(frame, columns, { ...options, validation: undefined }, prepare)).training;
}

/** Tells once of the cells that the model cannot use. */
export async function validationRows(
  cache: RowCache,
  recipe: Recipe,
  options: {
    readonly conversions?: Conversions;
    readonly signal?: AbortSignal;
    readonly note: (text: string) => void;
  },
): Promise<RowSource> {
  const { conversions, signal, note } = options;
  let gaps: GapCounter | undefined = new GapCounter('the validation rows', note);
  const onGap = (gap: Gap): void => gaps?.add(gap);
  const encoder = recipeEncoder(recipe, { labelled: true, measuring: true, conversions, onGap });
  const rows = await cachedRows(cache, encoder, false, signal);
  gaps.report();
  // Blocks on disk are read again for each validation.
  gaps = undefined;
  return rows;
}
