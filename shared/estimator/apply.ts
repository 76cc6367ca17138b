import { InputError, quote } from '../errors.ts';
import { requireName, type Chunk } from '../frame/chunk.ts';
import type { DataFrame } from '../frame/data-frame.ts';
import { noticeTo } from '../frame/read/options.ts';
import { applyStage } from '../pipeline/apply-stage.ts';
import type { Conversions } from '../preprocess/conversion.ts';
import { recipeEncoder } from '../preprocess/encode.ts';
import { defaultMetrics, requireMetrics, scorerFor, type MetricName } from '../preprocess/metrics.ts';
import { outputNamesOf, predictionColumns } from '../preprocess/outputs.ts';
import { columnsOf, type Recipe } from '../preprocess/recipe.ts';
import type { Metrics } from '../protocol/updates.ts';
import { infer, withInferred, type InferenceOptions, type Inferrer } from './inference.ts';
import { needsFirstRows, networkFor, networkOn, pictureDecoder } from './model-inputs.ts';
import type { SavedNetwork, SavedStage } from './saved.ts';

export interface ApplyOptions extends InferenceOptions {
  readonly conversions?: Conversions;
}

export function neededColumns(
  { rows }: DataFrame,
  { features, target }: Recipe,
  labelled: boolean,
): string[] {
  const names = features.flatMap(columnsOf).map((name) => requireName(rows, name, 'the model needs it'));
  return labelled
    ? [
        ...names,
        ...columnsOf(target).map((name) => requireName(rows, name, 'the labels must be in that column')),
      ]
    : names;
}

export function inferrerFor(network: SavedNetwork, labelled: boolean, options: ApplyOptions): Inferrer {
  const reported = new Set<string>();
  const onUnseen = (column: string, value: string): void => {
    if (reported.size < reported.add(column).size)
      noticeTo(options)(
        `The column ${quote(column)} has values that the model does not know, such as ${quote(value)}. They count as missing.`,
      );
  };
  return {
    model: network,
    labelled,
    decode: pictureDecoder(network.recipe),
    encoder: recipeEncoder(network.recipe, { labelled, conversions: options.conversions, onUnseen }),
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
  const prepare = async (first: Chunk): Promise<Inferrer> => {
    network = await networkFor(await resolve(first), first);
    return inferrerFor(network, false, options);
  };
  return withInferred(
    frame,
    added,
    () => infer(frame.rows, prepare, options),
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
    if (!needsFirstRows(stage.recipe, rows.columns)) neededColumns(rows, stage.recipe, false);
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
  const wanted = neededColumns(frame, recipe, true);
  let rows = 0;
  for await (const { chunk, results, labels } of infer(
    frame.rows,
    () => Promise.resolve(inferrerFor(network, true, options)),
    options,
    wanted,
  )) {
    if (labels) scorer.add(results, labels, chunk.rowCount);
    rows += chunk.rowCount;
  }
  if (rows === 0) throw new InputError(`${quote(frame.rows.source)} has no rows of data; check it.`);
  return { rows, metrics: scorer.finish() };
}
