import { cachedRows } from '../cache/cached-rows.ts';
import type { RowCache } from '../cache/row-cache.ts';
import { streamFeed } from '../cache/stream-rows.ts';
import { InputError, quote, setting } from '../errors.ts';
import { findName, requireName } from '../frame/chunk.ts';
import { readColumn } from '../frame/column.ts';
import type { ChunkSource } from '../frame/chunks.ts';
import { DataFrame } from '../frame/data-frame.ts';
import { UNNAMED } from '../frame/read/csv-layout.ts';
import type { RowSource } from '../job/rows.ts';
import { rowConverter, type Conversions } from '../preprocess/conversion.ts';
import { recipeEncoder } from '../preprocess/encode.ts';
import { fitFeatures, isNamedLikeIdentifier, type FeatureOptions } from '../preprocess/fit-features.ts';
import { fitTarget, type TargetOptions } from '../preprocess/fit-target.ts';
import type { Label, Recipe } from '../preprocess/recipe.ts';
import { Survey } from '../preprocess/survey.ts';
import { totalSize, type Shape } from '../program/tensor.ts';
import { cacheSplit, type CachedSplit, type SplitOptions } from './cached-split.ts';
import { withPictureFeatures } from './picture-features.ts';
import { pictureShrinker } from './picture-size.ts';
import { splitStream, type SplitStream } from './stream-head.ts';

/** A weight for each label, or `balanced`, under which every class counts the same. */
export type ClassWeights = 'balanced' | Readonly<Record<string, number>>;

export interface DataOptions extends SplitOptions, Omit<FeatureOptions, 'named'>, TargetOptions {
  /** By default, all the others. */
  readonly features?: readonly string[];
  /** `features` were chosen by their name alone, and not by the user. */
  readonly featuresByDefault?: boolean;
  readonly labels: readonly string[];
  readonly weightCol?: string;
  readonly classWeights?: ClassWeights;
  readonly conversions?: Conversions;
}

async function surveyOf(
  cache: RowCache,
  surveys: readonly Survey[],
  signal?: AbortSignal,
  asNumbers = false,
): Promise<void> {
  if (surveys.length === 0) return;
  for await (const chunk of cache.chunks(signal)) {
    for (const survey of surveys) survey[asNumbers ? 'addNumbers' : 'add'](readColumn(chunk, survey.name));
  }
}

export function columnsFor(
  rows: Pick<ChunkSource, 'source' | 'columns'>,
  options: DataOptions,
): { features: string[]; labels: string[]; weight: string[] } {
  const labels = options.labels.map((name) =>
    requireName(rows, name, `name the label column with ${setting('--label')}`),
  );
  const weight = [options.weightCol ?? []]
    .flat()
    .map((name) => requireName(rows, name, 'the weights must be in that column'));
  const features =
    options.features?.map((name) => requireName(rows, name, `check ${setting('--features')}`)) ??
    rows.columns.filter((name) => ![...labels, ...weight, `${UNNAMED}1`].includes(name));
  // A model may well learn to give its own input back, but not a table's default one.
  const doubled = options.prepare ? features.find((name) => labels.includes(name)) : undefined;
  if (doubled !== undefined)
    throw new InputError(
      `The label ${quote(doubled)} cannot also be a feature; take it out of ${setting('--features')}.`,
    );
  if (features.length === 0)
    throw new InputError(`${quote(rows.source)} has no feature column beside its label; add one.`);
  return { features, labels, weight };
}

/** A frame's rows in their cache, with the preprocessing that the training rows call for. */
export class TrainingSet {
  /** Of a stream, only the first rows are in the cache. */
  private readonly stream?: SplitStream;

  private constructor(
    private readonly split: CachedSplit,
    private readonly options: DataOptions,
    private readonly labelSurveys: readonly Survey[],
    readonly recipe: Recipe,
    /** How the data, or the user's steps, cut a row's features and its labels into tensors. */
    readonly shapes: { readonly features: readonly Shape[]; readonly labels: readonly Shape[] },
  ) {}

  static async load(given: DataFrame, asked: DataOptions): Promise<TrainingSet> {
    const { frame, options } = await withPictureFeatures(given, asked, columnsFor(given.rows, asked));
    const { features, labels, weight } = columnsFor(frame.rows, options);
    const stream = frame.rows.stream && (await splitStream(frame.rows, options.validation));
    const { conversions = {}, pictureShape, inputShape = pictureShape, scalesPixels } = options;
    const shrink =
      (conversions.features ?? conversions.sample)
        ? undefined
        : pictureShrinker(features[0], inputShape, !scalesPixels);
    const split = await cacheSplit(
      stream ? new DataFrame(stream.head) : frame,
      [...features, ...labels, ...weight],
      options,
      shrink,
    );
    try {
      return Object.assign(await TrainingSet.fit(frame.rows.source, split, features, labels, options), {
        stream,
      });
    } catch (error) {
      split.close();
      throw error;
    }
  }

  private static async fit(
    source: string,
    split: CachedSplit,
    features: string[],
    labels: string[],
    options: DataOptions,
  ): Promise<TrainingSet> {
    const { conversions = {}, signal, task } = options;
    const [ownFeatures, ownLabels] = [
      conversions.sample ?? conversions.features,
      task === 'values' ? (conversions.sample ?? conversions.label) : undefined,
    ];
    const featureSurveys = ownFeatures
      ? []
      : features.map((name) => new Survey(name, isNamedLikeIdentifier(name)));
    const labelSurveys = ownLabels
      ? []
      : labels.map((name) => new Survey(name, task !== 'regress' && task !== 'values'));
    await surveyOf(split.training, [...featureSurveys, ...labelSurveys], signal);
    const heldOut =
      typeof options.validation === 'number' && labelSurveys.length === 1
        ? new Survey(labels[0], true)
        : undefined;
    if (heldOut && split.validation) await surveyOf(split.validation, [heldOut], signal);
    // Text that should be numbers is read once more as such, which names the cell that is not one.
    const numeric = [
      ...featureSurveys.filter((survey) => survey.holdsNumbers),
      ...labelSurveys.filter((survey) => task === 'regress' || (!task && survey.holdsNumbers)),
    ];
    await surveyOf(
      split.training,
      numeric.filter(({ kind }) => kind === 'text'),
      signal,
      true,
    );

    const first = rowConverter(
      conversions,
      split.training.block(0),
      features,
      labels,
      ownLabels !== undefined,
    )(0);
    const [featureShapes, labelShapes] = [first.features, first.labels].map((tensors) =>
      tensors.map(({ shape }) => shape),
    );
    const size = totalSize(featureShapes);
    const inputs: Omit<Recipe, 'target'> = ownFeatures
      ? {
          features: [{ kind: 'converted', columns: features, size, steps: ownFeatures.specs() }],
          inputShape: featureShapes.length > 1 ? [size] : [...featureShapes[0]],
        }
      : fitFeatures(source, featureSurveys, { ...options, named: options.features !== undefined });
    const labelSize = totalSize(labelShapes);
    const target: Recipe['target'] = ownLabels
      ? {
          task: 'values',
          columns: labels,
          size: labelSize,
          steps: ownLabels.specs(),
          outputs: [labelSize],
          scalar: labelShapes[0].length === 0,
        }
      : fitTarget(
          labelSurveys,
          heldOut,
          split.training.rowCount + (heldOut ? (split.validation?.rowCount ?? 0) : 0),
          options,
        );
    const shapes = {
      features: ownFeatures ? featureShapes : [inputs.inputShape],
      labels: ownLabels ? labelShapes : labelSurveys.map(({ shape }) => shape),
    };
    return new TrainingSet(split, options, labelSurveys, { ...inputs, target }, shapes);
  }

  /** `recipe` is this set's own, as the model has amended it. */
  async rows(recipe: Recipe, shuffled: boolean): Promise<{ training: RowSource; validation?: RowSource }> {
    const { conversions, weightCol: column, signal } = this.options;
    const classes = recipe.target.task === 'classify' ? this.weightsOf(recipe.target.classes) : undefined;
    if (this.options.classWeights && !classes)
      throw new InputError(`Only a classifier has classes to weigh; drop ${setting('--class-weights')}.`);
    const [{ stream }, { training, validation }] = [this, this.split];
    const weighting = column !== undefined || classes || stream ? { column, classes } : undefined;
    const encoder = recipeEncoder(recipe, { labelled: true, conversions, weighting });
    const cached = await cachedRows(training, encoder, shuffled, signal);
    return {
      training: stream
        ? {
            ...cached,
            endless: true,
            feed: (pacing) => streamFeed(stream.all, encoder, pacing, stream.flushSeconds),
          }
        : cached,
      validation:
        validation &&
        (await cachedRows(validation, recipeEncoder(recipe, { labelled: true, conversions }), false, signal)),
    };
  }

  close(): void {
    this.split.close();
  }

  private weightsOf(classes: readonly Label[]): number[] | undefined {
    const { classWeights: given } = this.options;
    if (given === undefined) return undefined;
    if (given === 'balanced') return classes.map((label) => 1 / (this.labelSurveys[0].tally.get(label) ?? 1));
    const names = classes.map(String);
    const weights = names.map(() => 1);
    for (const [label, weight] of Object.entries(given)) {
      const place = names.indexOf(findName(names, label) ?? label);
      if (place < 0 || !(weight >= 0 && weight < Infinity))
        throw new InputError(
          `The class weight ${weight} for ${quote(label)} does not fit; give numbers of at least 0 for some of ${names.slice(0, 12).map(quote).join(', ')}.`,
        );
      weights[place] = weight;
    }
    return weights;
  }
}
