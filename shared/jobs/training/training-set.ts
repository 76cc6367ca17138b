import { InputError, quote, setting } from '../../base/errors.ts';
import { cachedRows } from '../../data/cache/cached-rows.ts';
import type { RowCache } from '../../data/cache/row-cache.ts';
import { streamFeed } from '../../data/cache/stream-rows.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import { findName, type Chunk } from '../../data/frame/chunk.ts';
import { recipeEncoder } from '../../data/preprocess/encode.ts';
import type { Label, Recipe } from '../../data/preprocess/recipe.ts';
import { conform } from '../../data/preprocess/schema.ts';
import { placeFinder } from '../../data/preprocess/spellings.ts';
import type { RowSource } from '../../data/rows/rows.ts';
import type { ClassWeights } from '../settings/checks.ts';
import { cacheSplit, type SplitOptions } from './cached-split.ts';
import type { Fitting } from './checkpoint.ts';
import { columnsFor } from './columns.ts';
import { fitRecipe, type Fitted, type RecipeOptions } from './fit-recipe.ts';
import { fittingOf, resumedFitting, storedRecipe } from './fitting.ts';
import { withPictureFeatures } from './picture-features.ts';
import { pictureShrinker } from './picture-size.ts';
import { splitStream, type SplitStream } from './stream-head.ts';
import { TextFacts } from './text-facts.ts';
import { cacheValidation, validationRows } from './validation-rows.ts';

export interface DataOptions extends SplitOptions, RecipeOptions {
  /** `features` were chosen by their name alone, and not by the user. */
  readonly featuresByDefault?: boolean;
  readonly classWeights?: ClassWeights;
}

/** A table with its preprocessing, wherever its rows are. */
export type Examples = Pick<TrainingSet, 'recipe' | 'fitting' | 'shapes' | 'rows' | 'close'>;

interface Rows {
  /** Of a stream, only the first rows. */
  readonly training: RowCache;
  readonly validation?: RowCache;
  readonly stream?: SplitStream;
}

/** A frame's rows in their cache, with the preprocessing that the training rows call for. */
export class TrainingSet {
  readonly recipe: Recipe;
  readonly shapes: Fitted['shapes'];

  private constructor(
    private readonly cached: Rows,
    private readonly options: DataOptions,
    private readonly fitted: Fitted,
    readonly fitting: Fitting,
  ) {
    this.recipe = fitted.recipe;
    this.shapes = fitted.shapes;
  }

  static async load(table: DataFrame, choices: DataOptions): Promise<TrainingSet> {
    const resumed = await resumedFitting(choices);
    const firstRules = resumed?.firstRules ?? false;
    const asRead = async (frame: DataFrame): Promise<DataFrame> =>
      firstRules && frame.rows.underFirstRules ? new DataFrame(await frame.rows.underFirstRules()) : frame;
    const given = await asRead(table);
    const measuredOn =
      typeof choices.validation === 'object' ? await asRead(choices.validation) : choices.validation;
    const asked = { ...choices, validation: measuredOn, firstRules };
    const { frame, options } = await withPictureFeatures(given, asked, columnsFor(given.rows, asked));
    const columns = columnsFor(frame.rows, options);
    const { features, labels, weight } = columns;
    const { conversions = {}, pictureShape, inputShape = pictureShape, scalesPixels, validation } = options;
    const hasSteps = Boolean(conversions.features ?? conversions.sample ?? conversions.label);
    // A user's own steps may have changed since, so they are always tried anew.
    const stored = hasSteps ? undefined : storedRecipe(resumed, columns, options);
    const stream = frame.rows.stream && (await splitStream(frame.rows, validation));
    const shrink =
      (conversions.features ?? conversions.sample)
        ? (chunk: Chunk): Chunk => chunk
        : pictureShrinker(features[0], inputShape, !scalesPixels);
    const text = new TextFacts(columns, options.firstRules);
    const split = await cacheSplit(
      stream ? new DataFrame(stream.head) : frame,
      [...features, ...labels, ...weight],
      { ...options, validation: typeof validation === 'number' ? validation : undefined },
      (chunk) => shrink(stored ? conform(text.read(chunk), stored) : text.read(chunk)),
    );
    try {
      const fresh = await fitRecipe(frame.rows.source, split, columns, text, options);
      const fitted = stored
        ? { ...fresh, recipe: stored, shapes: { ...fresh.shapes, features: [stored.inputShape] } }
        : fresh;
      const measured =
        typeof validation === 'object'
          ? await cacheValidation(validation, fitted.recipe, options, (chunk) =>
              fitted.recipe.features[0].kind === 'image' ? shrink(chunk) : chunk,
            )
          : split.validation;
      const cached = { training: split.training, validation: measured, stream };
      return new TrainingSet(cached, options, fitted, fittingOf(fitted.recipe, columns, options));
    } catch (error) {
      split.close();
      throw error;
    }
  }

  /** `recipe` is this set's own, as the model has amended it. */
  async rows(recipe: Recipe, shuffled: boolean): Promise<{ training: RowSource; validation?: RowSource }> {
    const { conversions, weightCol: column, signal } = this.options;
    const classes = recipe.target.task === 'classify' ? this.weightsOf(recipe.target.classes) : undefined;
    if (this.options.classWeights && !classes)
      throw new InputError(`Only a classifier has classes to weigh; drop ${setting('--class-weights')}.`);
    const { training, validation, stream } = this.cached;
    const weighting = column !== undefined || classes || stream ? { column, classes } : undefined;
    const encoder = recipeEncoder(recipe, { labelled: true, conversions, weighting });
    const cached = await cachedRows(training, encoder, shuffled, signal);
    return {
      training: stream
        ? {
            ...cached,
            endless: true,
            feed: (batching) => streamFeed(stream.all, encoder, batching, stream.flushSeconds),
          }
        : cached,
      validation: validation && (await validationRows(validation, recipe, this.options)),
    };
  }

  close(): void {
    this.cached.training.close();
    this.cached.validation?.close();
  }

  private weightsOf(classes: readonly Label[]): number[] | undefined {
    const { classWeights: given } = this.options;
    if (given === undefined) return undefined;
    const placeOf = placeFinder(classes);
    if (given === 'balanced') {
      const counts = classes.map(() => 0);
      for (const [label, count] of this.fitted.labelStats[0].tally) {
        const place = placeOf(label);
        if (place !== undefined) counts[place] += count;
      }
      return counts.map((count) => 1 / (count || 1));
    }
    const names = classes.map(String);
    const weights = names.map(() => 1);
    for (const [label, weight] of Object.entries(given)) {
      const place = placeOf(label) ?? names.indexOf(findName(names, label) ?? label);
      if (place < 0 || !(weight >= 0 && weight < Infinity))
        throw new InputError(
          `The class weight ${weight} for ${quote(label)} does not fit; give numbers of at least 0 for some of ${names.slice(0, 12).map(quote).join(', ')}.`,
        );
      weights[place] = weight;
    }
    return weights;
  }
}
