import { InputError, quote } from '../../base/errors.ts';
import type { DataFrame } from '../../data/dataframe/data-frame.ts';
import { withColumns, type Chunk } from '../../data/frame/chunk.ts';
import { noticeTo } from '../../data/frame/read-options.ts';
import type { Conversions } from '../../data/preprocess/conversion.ts';
import { recipeEncoder } from '../../data/preprocess/encode.ts';
import { requireFinite } from '../../data/preprocess/finite.ts';
import { GapCounter } from '../../data/preprocess/gaps.ts';
import {
  defaultMetrics,
  requireMetrics,
  scorerFor,
  type MetricName,
  type Metrics,
} from '../../data/preprocess/metrics.ts';
import { outputNamesOf, predictionColumns } from '../../data/preprocess/outputs.ts';
import { categoriesAsText, neededColumns } from '../../data/preprocess/schema.ts';
import { applyStage } from '../../data/stages/apply-stage.ts';
import type { SavedNetwork, SavedStage } from '../../model/saved/saved.ts';
import { infer, withInferred, type InferenceOptions, type InferenceSetup } from './inference.ts';
import { needsFirstRows, networkFor, networkOn, pictureDecoder } from './model-inputs.ts';

export interface ApplyOptions extends InferenceOptions {
  readonly conversions?: Conversions;
  /** The model came without the names of its classes. */
  readonly unnamedClasses?: boolean;
}

/** `source` is what notices call the rows. */
export function inferenceSetupFor(
  network: SavedNetwork,
  labelled: boolean,
  source: string,
  options: ApplyOptions,
): InferenceSetup {
  const { recipe } = network;
  const { conversions, unnamedClasses } = options;
  const gaps = new GapCounter(source, noticeTo(options));
  return {
    model: network,
    labelled,
    decode: pictureDecoder(network.recipe),
    gaps,
    encoder: recipeEncoder(recipe, {
      labelled,
      conversions,
      unnamedClasses,
      measuring: true,
      onGap: gaps.add,
    }),
    check: (chunk, rows, results) => requireFinite(recipe, chunk, rows, results),
  };
}

/** For a network that is not known until the data is. `added` are the names of its columns. */
export function transformLater(
  frame: DataFrame,
  added: readonly string[],
  resolve: (first?: Chunk) => Promise<SavedNetwork>,
  options: ApplyOptions,
): DataFrame {
  let network: SavedNetwork | undefined;
  const prepare = async (first: Chunk): Promise<InferenceSetup> => {
    network = await networkFor(await resolve(first), first);
    return inferenceSetupFor(network, false, quote(frame.rows.source), options);
  };
  return withInferred(
    frame,
    added,
    async function* () {
      for await (const inferred of infer(frame.rows, prepare, options)) {
        // Codes that look like numbers stay codes in the output too.
        const codes = network ? categoriesAsText(inferred.chunk, network.recipe) : [];
        yield { ...inferred, chunk: withColumns(inferred.chunk, codes) };
      }
    },
    async ({ chunk, results }) => {
      const { recipe, names } = network ?? (await resolve());
      return predictionColumns(recipe.target, results, chunk.rowCount, names);
    },
  );
}

export function transformWith(
  frame: DataFrame,
  stages: readonly SavedStage[],
  options: ApplyOptions,
): DataFrame {
  return stages.reduce((rows, stage) => {
    if (stage.kind !== 'network') return applyStage(rows, stage);
    if (!needsFirstRows(stage.recipe, rows.columns)) neededColumns(rows.rows, stage.recipe, false);
    return transformLater(
      rows,
      outputNamesOf(stage.recipe.target, stage.names),
      () => Promise.resolve(stage),
      options,
    );
  }, frame);
}

export interface Evaluation {
  readonly rows: number;
  readonly metrics: Metrics;
}

/** Measures the last network of the stages on labelled rows. */
export async function evaluateWith(
  given: DataFrame,
  stages: readonly SavedStage[],
  options: ApplyOptions & { readonly metrics?: readonly MetricName[] },
): Promise<Evaluation> {
  const last = stages.findLast((stage) => stage.kind === 'network');
  if (!last) throw new InputError('The pipeline has no model to measure; add an estimator to it.');
  const before = transformWith(given, stages.slice(0, stages.indexOf(last)), options);
  const { network, frame } = await networkOn(last, before);
  const { recipe, origin } = network;
  // A model that was made without a criterion has no loss.
  const {
    metrics = defaultMetrics(recipe.target).filter((name) => name !== 'loss' || origin.loss !== 'none'),
  } = options;
  requireMetrics(metrics, recipe.target);
  const scorer = scorerFor(recipe.target, metrics);
  const wanted = neededColumns(frame.rows, recipe, true);
  let rows = 0;
  for await (const { chunk, results, labels } of infer(
    frame.rows,
    () => Promise.resolve(inferenceSetupFor(network, true, quote(frame.rows.source), options)),
    options,
    wanted,
  )) {
    if (labels) scorer.add(results, labels, chunk.rowCount);
    rows += chunk.rowCount;
  }
  if (rows === 0) throw new InputError(`${quote(frame.rows.source)} has no rows of data; check it.`);
  return { rows, metrics: scorer.finish(noticeTo(options)) };
}
