// Gathers statistics of the cached rows of a table, and fits a recipe to them.
import { totalSize, type Shape } from '../../base/tensor.ts';
import type { RowCache } from '../../data/cache/row-cache.ts';
import { columnIn, type Chunk } from '../../data/frame/chunk.ts';
import { readColumn, type Column } from '../../data/frame/column.ts';
import { ColumnStats } from '../../data/preprocess/column-stats.ts';
import { rowConverter, type Conversions } from '../../data/preprocess/conversion.ts';
import { isCategorical } from '../../data/preprocess/fit-column.ts';
import { fitFeatures } from '../../data/preprocess/fit-features.ts';
import { fitTarget } from '../../data/preprocess/fit-target.ts';
import type { Recipe } from '../../data/preprocess/recipe.ts';
import { withSampleLabels } from '../../data/preprocess/sample-labels.ts';
import { columnTypeOf } from '../../data/preprocess/schema.ts';
import type { CachedSplit } from './cached-split.ts';
import type { JobColumns } from './columns.ts';
import { columnsToMeasure, lookalikesOf, noteIndexes, type FittingOptions } from './fitting.ts';
import type { TextFacts } from './text-facts.ts';

export interface RecipeOptions extends FittingOptions {
  readonly conversions?: Conversions;
  readonly signal?: AbortSignal;
}

export interface Fitted {
  readonly recipe: Recipe;
  /** How the data, or the user's steps, cut a row's features and its labels into tensors. */
  readonly shapes: { readonly features: readonly Shape[]; readonly labels: readonly Shape[] };
  readonly labelStats: readonly ColumnStats[];
}

async function eachColumn(
  cache: Pick<RowCache, 'chunks'>,
  columnStats: readonly ColumnStats[],
  { signal }: RecipeOptions,
  take = (stats: ColumnStats, column: Column): void => stats.add(column),
): Promise<void> {
  if (columnStats.length === 0) return;
  for await (const chunk of cache.chunks(signal))
    for (const stats of columnStats) take(stats, readColumn(chunk, stats.name));
}

/** Text that should be numbers or dates is read once more as such, which names the cell that is not one. */
async function rereadText(
  cache: RowCache,
  features: readonly ColumnStats[],
  labels: readonly ColumnStats[],
  given: Recipe['notation'],
  options: RecipeOptions,
): Promise<Recipe['notation']> {
  const { task, firstRules } = options;
  let notation = given;
  const isOpen = (stats: ColumnStats): boolean => stats.kind === 'text' && !isCategorical(stats, options);
  const isNumeric = (stats: ColumnStats): boolean =>
    stats.holdsNumbers || (!firstRules && stats.holdsQuotedNumbers);
  for (const stats of firstRules ? [] : features.filter(isOpen)) {
    const dates = stats.textDates(notation?.dateOrder);
    stats.traits.dates = dates !== undefined;
    if (dates?.order) notation = { ...notation, dateOrder: dates.order };
  }
  const regresses = task === 'regress' || (!task && labels.length > 1);
  const numeric = [
    ...features.filter((stats) => isOpen(stats) && (stats.traits.dates || isNumeric(stats))),
    ...labels.filter((stats) => isOpen(stats) && (regresses || (!task && isNumeric(stats)))),
  ];
  for (const stats of [...features, ...labels]) if (stats.kind === 'text') stats.restartNumbers();
  await eachColumn(cache, numeric, options, (stats, column) =>
    stats.addNumbers(column, { type: stats.traits.dates ? 'date' : undefined, notation }),
  );
  return notation;
}

/** Statistics come from the training rows alone. */
export async function fitRecipe(
  source: string,
  { training, validation: heldOut }: CachedSplit,
  columns: JobColumns,
  text: TextFacts,
  given: RecipeOptions,
): Promise<Fitted> {
  const tableRows = training.rowCount + (heldOut?.rowCount ?? 0);
  const options = { ...given, categorical: columns.categorical, tableRows };
  const { conversions = {}, task } = options;
  const features = options.features ? columns.features : text.inOrder(columns.features);
  const { labels } = columns;
  const ownFeatures = conversions.sample ?? conversions.features;
  const ownLabels = task === 'values' ? (conversions.sample ?? conversions.label) : undefined;
  const wanted = columnsToMeasure({ ...columns, features }, options);
  const statsOf = ({ name, tallies }: { name: string; tallies: boolean }): ColumnStats =>
    new ColumnStats(name, tallies);
  const featureStats = ownFeatures ? [] : wanted.features.map(statsOf);
  const labelStats = ownLabels ? [] : wanted.labels.map(statsOf);
  const step = task === 'classify' ? conversions.sample : undefined;
  const labelled = (cache: RowCache): Pick<RowCache, 'chunks'> => ({
    async *chunks(signal): AsyncGenerator<Chunk> {
      for await (const chunk of cache.chunks(signal))
        yield step ? withSampleLabels(chunk, step, features, labels[0]) : chunk;
    },
  });
  await eachColumn(labelled(training), [...featureStats, ...labelStats], options);
  const heldOutLabels = heldOut && labelStats.length === 1 ? new ColumnStats(labels[0], true) : undefined;
  if (heldOut && heldOutLabels) await eachColumn(labelled(heldOut), [heldOutLabels], options);
  const notation = await rereadText(training, featureStats, labelStats, text.notation, options);

  const block = training.block(0);
  const first = rowConverter(conversions, block, features, labels, ownLabels !== undefined)(0);
  const featureShapes = first.features.map(({ shape }) => shape);
  const labelShapes = first.labels.map(({ shape }) => shape);
  const size = totalSize(featureShapes);
  const types = features.map((name) => columnTypeOf(columnIn(block, name).data.type) ?? null);
  noteIndexes(columns, options);
  const inputs: Omit<Recipe, 'target'> = ownFeatures
    ? {
        features: [{ kind: 'converted', columns: [...features], size, steps: ownFeatures.specs(), types }],
        inputShape: featureShapes.length > 1 ? [size] : [...featureShapes[0]],
      }
    : fitFeatures(source, featureStats, { ...options, named: options.features !== undefined });
  const labelSize = totalSize(labelShapes);
  const target: Recipe['target'] = ownLabels
    ? {
        task: 'values',
        columns: [...labels],
        size: labelSize,
        steps: ownLabels.specs(),
        outputs: [labelSize],
        scalar: labelShapes[0].length === 0,
      }
    : text.withSpellings(fitTarget(labelStats, heldOutLabels, tableRows, options));
  return {
    recipe: {
      ...inputs,
      target,
      ...(notation && { notation: { ...notation } }),
      ...lookalikesOf(columns, options),
    },
    shapes: {
      features: ownFeatures ? featureShapes : [inputs.inputShape],
      labels: ownLabels ? labelShapes : labelStats.map(({ shape }) => shape),
    },
    labelStats,
  };
}
