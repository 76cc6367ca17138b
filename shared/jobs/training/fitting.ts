// Fits a job's recipe to the statistics of its table, or takes the one that its checkpoint has.
import { quote } from '../../base/errors.ts';
import { lookalikesIn } from '../../data/frame/chunk.ts';
import { isNamedLikeIdentifier } from '../../data/preprocess/fit-column.ts';
import { INDEX, type FeatureOptions } from '../../data/preprocess/fit-features.ts';
import type { TargetOptions } from '../../data/preprocess/fit-target.ts';
import { recipeSchema, type Recipe } from '../../data/preprocess/recipe.ts';
import type { CheckpointOptions } from '../settings/checks.ts';
import { readCheckpoint, type Fitting } from './checkpoint.ts';
import type { ColumnChoices, JobColumns } from './columns.ts';

export interface FittingOptions extends ColumnChoices, Omit<FeatureOptions, 'named'>, TargetOptions {
  readonly checkpoint?: CheckpointOptions;
}

/** How the job that is to be resumed was fitted, if there is one. */
export async function resumedFitting({ checkpoint }: FittingOptions): Promise<Fitting | undefined> {
  return checkpoint?.resume ? (await readCheckpoint(checkpoint.folder))?.fitting : undefined;
}

/** All that decides a recipe, other than the rows. */
function requestOf({ features, labels, categorical }: JobColumns, options: FittingOptions): string {
  const { prepare, scalesPixels, wantsImage, inputShape, pictureShape, task, classes } = options;
  const settings = { prepare, scalesPixels, wantsImage, inputShape, pictureShape, task, classes };
  return JSON.stringify({
    features: features.toSorted(),
    named: options.features,
    labels,
    categorical,
    ...settings,
  });
}

/** With other settings the recipe is fitted anew, and the checkpoint is refused if the rows then differ. */
export function storedRecipe(
  resumed: Fitting | undefined,
  columns: JobColumns,
  options: FittingOptions,
): Recipe | undefined {
  if (resumed?.recipe === undefined || resumed.request !== requestOf(columns, options)) return undefined;
  return recipeSchema.parse(JSON.parse(resumed.recipe));
}

export function fittingOf(recipe: Recipe, columns: JobColumns, options: FittingOptions): Fitting {
  return {
    firstRules: options.firstRules ?? false,
    recipe: JSON.stringify(recipe),
    request: requestOf(columns, options),
  };
}

/** Which columns to gather statistics of, and whether to count their values even if they are numbers. */
export function columnsToMeasure(
  { features, labels, categorical }: JobColumns,
  { task }: FittingOptions,
): Record<'features' | 'labels', { name: string; tallies: boolean }[]> {
  return {
    features: features.map((name) => ({
      name,
      tallies: isNamedLikeIdentifier(name) || categorical.includes(name),
    })),
    labels: labels.map((name) => ({ name, tallies: task !== 'regress' && task !== 'values' })),
  };
}

export function noteIndexes({ indexes }: JobColumns, { note }: FittingOptions): void {
  for (const name of indexes) note(`The column ${quote(name)} ${INDEX}.`);
}

export function lookalikesOf(
  { all }: JobColumns,
  { firstRules }: FittingOptions,
): Pick<Recipe, 'lookalikes'> {
  const lookalikes = firstRules ? [] : lookalikesIn(all);
  return lookalikes.length > 0 ? { lookalikes } : {};
}
