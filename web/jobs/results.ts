import { InputError } from '../../shared/base/errors.ts';
import type { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import type { Cell } from '../../shared/data/frame/cells.ts';
import type { Row } from '../../shared/data/frame/rows.ts';
import type { Metrics } from '../../shared/data/preprocess/metrics.ts';
import { columnsOf, type Label } from '../../shared/data/preprocess/recipe.ts';
import { conform, neededColumns } from '../../shared/data/preprocess/schema.ts';
import { placeFinder } from '../../shared/data/preprocess/spellings.ts';
import { evaluateWith, transformWith } from '../../shared/jobs/inference/apply.ts';
import { networkOn } from '../../shared/jobs/inference/model-inputs.ts';
import type { Point } from '../../shared/mesh/protocol/curve.ts';
import { takesBlankRows, type SavedStage } from '../../shared/model/saved/saved.ts';
import { zipSaved } from '../../shared/model/saved/storage.ts';
import { frameOfPicture, isPicture, picturesOf } from './pictures.ts';
import type { OpenTable } from './table.ts';
import { fieldsOf, frameOfTexts, textOf, type InputField } from './typed-row.ts';

const SAMPLES = 12;
const MOST_RESIDUALS = 2000;
/** A larger matrix could not be read. */
const MOST_CLASSES = 30;

export interface RowPrediction {
  readonly prediction: string;
  readonly chance?: number;
  readonly picture?: ImageData;
}

export interface Sample extends RowPrediction {
  readonly actual: string;
  readonly wrong: boolean;
  /** One for each of the fields. */
  readonly inputs: readonly string[];
}

export interface Results {
  readonly title: string;
  readonly rows: number;
  readonly heldOut: boolean;
  readonly metrics: Metrics;
  /** `counts[actual][predicted]`. */
  readonly confusion?: {
    readonly classes: readonly string[];
    readonly counts: readonly (readonly number[])[];
  };
  /** Each prediction, with the label less that prediction. */
  readonly residuals: readonly Point<number>[];
  readonly samples: readonly Sample[];
  /** None if the model takes a picture. */
  readonly fields: readonly InputField[];
  tryRow(texts: readonly string[]): Promise<RowPrediction>;
  tryPicture(file: File): Promise<RowPrediction>;
  modelBytes(): Promise<Uint8Array>;
  predictionBytes(): Promise<Uint8Array>;
}

const shortly = (value: Cell): string =>
  typeof value === 'number' && !Number.isInteger(value)
    ? String(Number(value.toPrecision(5)))
    : textOf(value);

async function confusionOf(pairs: DataFrame, classes: readonly Label[]): Promise<Results['confusion']> {
  const counts = classes.map(() => classes.map(() => 0));
  const placeOf = placeFinder(classes);
  for await (const row of pairs) {
    const [actual, predicted] = pairs.columns.map((name) => placeOf(row[name] as Label));
    if (actual !== undefined && predicted !== undefined) counts[actual][predicted]++;
  }
  return { classes: classes.map(String), counts };
}

async function residualsOf(pairs: DataFrame): Promise<Point<number>[]> {
  const points = (await pairs.collect()).map((row): Point<number> => {
    const [actual, predicted] = pairs.columns.map((name) => Number(row[name]));
    return [predicted, actual - predicted];
  });
  return points.sort(([a], [b]) => a - b);
}

/** Measures a model on the `measured` rows, in this page. */
export async function examine(
  title: string,
  stages: readonly SavedStage[],
  table: OpenTable,
  measured: DataFrame,
  onNotice: (text: string) => void,
): Promise<Results> {
  const all = table.frame;
  const [saved] = stages;
  if (stages.length > 1 || saved.kind !== 'network')
    throw new InputError('This page shows one model, and that is a pipeline; use gradmesh evaluate.');
  const { network } = await networkOn(saved, all);
  const {
    recipe,
    recipe: { target },
    names,
  } = network;
  // The measuring below tells of the rows' gaps, and once is enough.
  const predict = (frame: DataFrame): DataFrame =>
    transformWith(frame, [network], { onNotice: () => undefined });
  const predictionOf = (row: Row): RowPrediction => ({
    prediction: shortly(row[names.prediction]),
    chance: target.task === 'classify' ? Math.max(...(row[names.probability] as number[])) : undefined,
  });
  const predictOne = async (frame: DataFrame): Promise<RowPrediction> => ({
    ...predictionOf((await transformWith(frame, [network], { onNotice }).collect())[0]),
    picture: (await picturesOf(frame, recipe)).at(0),
  });

  const { rows, metrics } = await evaluateWith(measured, stages, { onNotice });
  const needed = neededColumns(measured.rows, recipe, true);
  const labelName = needed[needed.length - columnsOf(target).length];
  const some = (count: number): DataFrame =>
    measured.splitInto(2, (total) => [Math.min(count, total), Math.max(0, total - count)], 1)[0];
  const pairsOf = (frame: DataFrame): DataFrame => {
    const predicted = predict(frame);
    return predicted.select(predicted.columns[frame.columns.indexOf(labelName)], names.prediction);
  };
  const conformed = (frame: DataFrame): DataFrame =>
    frame.mapChunks(frame.columns, (chunk) => conform(chunk, recipe));
  const chosen = conformed(some(SAMPLES));
  const given = await chosen.collect();
  const guessed = await predict(chosen).collect();
  const pictures = await picturesOf(chosen, recipe);
  const fields = isPicture(recipe) ? [] : fieldsOf(recipe, needed, await chosen.schema());
  const placeOf = placeFinder(target.task === 'classify' ? target.classes : []);
  const samples = given.map((row, index): Sample => {
    const predicted = predictionOf(guessed[index]);
    const actual = shortly(row[labelName]);
    const wrong =
      target.task === 'classify' &&
      placeOf(guessed[index][names.prediction] as Label) !== placeOf(row[labelName] as Label);
    return {
      ...predicted,
      picture: pictures.at(index),
      actual,
      wrong,
      inputs: fields.map(({ name }) => textOf(row[name])),
    };
  });
  const tabulates = target.task === 'classify' && target.classes.length <= MOST_CLASSES;
  return {
    title,
    rows,
    heldOut: measured !== all,
    metrics,
    confusion: tabulates ? await confusionOf(pairsOf(conformed(measured)), target.classes) : undefined,
    residuals: target.task === 'regress' ? await residualsOf(pairsOf(conformed(some(MOST_RESIDUALS)))) : [],
    samples,
    fields,
    tryRow: async (texts) => predictOne(frameOfTexts(fields, texts)),
    tryPicture: async (file) => predictOne(await frameOfPicture(file, recipe)),
    modelBytes: () => zipSaved(stages),
    predictionBytes: async () =>
      predict(takesBlankRows(stages) ? await table.withBlankRows() : all).toBytes('csv'),
  };
}
