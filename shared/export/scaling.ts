import type { SavedNetwork, SavedStage } from '../estimator/saved.ts';
import { columnsOf, widthOf, type Feature } from '../preprocess/recipe.ts';

/** `(value - mean) * factor` for each input. */
export interface Scaling {
  readonly means: readonly number[];
  readonly factors: readonly number[];
}

/** What the user of an exported model must know of its input and its output. */
export interface Description {
  /** Side by side, in this order. A column of categories is one input for each, of which one is 1. */
  readonly columns: readonly {
    readonly name: string;
    readonly size: number;
    readonly categories?: readonly string[];
  }[];
  readonly classes?: readonly unknown[];
}

const statisticsOf = (feature: Feature): { means: number[]; scales: number[] } =>
  feature.kind === 'scaled'
    ? feature
    : { means: [0], scales: [feature.kind === 'image' ? feature.scale : 1] };

/** The numeric preprocessing, and the stages and steps that an export leaves to its user. */
export function preprocessingOf(
  { recipe }: SavedNetwork,
  others: readonly SavedStage[],
  before?: SavedStage,
): { scaling?: Scaling; description: Description; left: string[] } {
  const [first] = recipe.features;
  const scaler =
    before?.kind === 'scaler' &&
    recipe.features.length === 1 &&
    first.kind === 'raw' &&
    first.column === before.output
      ? before
      : undefined;
  const features: Feature[] = scaler
    ? [{ ...scaler, kind: 'scaled', column: scaler.input, size: widthOf(first) }]
    : recipe.features;
  const [means, scales] = (['means', 'scales'] as const).map((kind) =>
    features.flatMap((feature) => {
      const values = statisticsOf(feature)[kind];
      return Array.from({ length: widthOf(feature) }, (_, at) => values[at % values.length]);
    }),
  );
  const columns = features.map((feature) => ({
    name: columnsOf(feature).join(),
    size: widthOf(feature),
    categories: feature.kind === 'category' ? feature.values : undefined,
  }));
  const changes = means.some(Boolean) || scales.some((scale) => scale !== 1);
  return {
    scaling: changes ? { means, factors: scales.map((scale) => (scale === 0 ? 0 : 1 / scale)) } : undefined,
    description: { columns, classes: recipe.target.task === 'classify' ? recipe.target.classes : undefined },
    left: [
      ...others.filter((stage) => stage !== scaler).map(({ kind }) => kind),
      ...features.flatMap((feature) =>
        feature.kind === 'converted' ? feature.steps.map(({ name }) => name) : [],
      ),
    ],
  };
}
