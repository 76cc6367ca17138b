import { InputError } from '../../shared/errors.ts';
import { plural } from '../../shared/format.ts';
import type { DataFrame } from '../../shared/frame/frame.ts';
import type { RowSource } from '../../shared/job/rows.ts';
import type { TrainingJob } from '../../shared/job/train.ts';
import { isBuiltIn } from '../../shared/models/catalogue.ts';
import { encodeRowsOf, encodeTargets } from '../../shared/preprocess/encode.ts';
import { fitRecipe } from '../../shared/preprocess/fit.ts';
import { metricsOf } from '../../shared/preprocess/outputs.ts';
import type { Recipe } from '../../shared/preprocess/recipe.ts';
import { deriveKey, identityOrder, shuffledOrder, Stream } from '../../shared/random.ts';
import { readData } from '../io/read-data.ts';
import type { TrainFlags } from './flags.ts';

export interface TrainingData {
  readonly recipe: Recipe;
  readonly rows: RowSource;
  readonly validation?: TrainingJob['validation'];
}

function split(rowCount: number, share: number, seed: number): [training: Uint32Array, heldOut: Uint32Array] {
  const heldOut = Math.max(1, Math.round(rowCount * share));
  if (!(share > 0 && heldOut < rowCount)) {
    throw new InputError(
      `--validation ${share} leaves one side of ${plural(rowCount, 'row')} empty; give a fraction between 0 and 1.`,
    );
  }
  const order = shuffledOrder(rowCount, deriveKey(seed, Stream.split));
  return [order.slice(heldOut).sort(), order.slice(0, heldOut).sort()];
}

export async function loadTrainingData(
  path: string,
  flags: TrainFlags,
  note: (text: string) => void,
): Promise<TrainingData> {
  const frame = await readData(path, note);
  const share = Number(flags.validation ?? NaN);
  const [rows, heldOut] = Number.isNaN(share)
    ? [identityOrder(frame.table.numRows)]
    : split(frame.table.numRows, share, flags.seed);
  const wantsImage = ['lenet', 'cnn', 'lstm'].includes(flags.model);
  const recipe = fitRecipe(frame, rows, { ...flags, prepare: isBuiltIn(flags.model), wantsImage, note });

  const validationOn = (source: DataFrame, subset?: Uint32Array): TrainingJob['validation'] => {
    const all = encodeTargets(source, recipe.target);
    const targets = subset ? Float32Array.from(subset, (row) => all[row]) : all;
    return {
      data: encodeRowsOf(source, recipe, all, subset),
      everySteps: flags.validationSteps,
      score: (results) => metricsOf(recipe.target, results, targets),
    };
  };
  const training = encodeRowsOf(frame, recipe, encodeTargets(frame, recipe.target), rows);
  if (flags.validation === undefined) return { recipe, rows: training };
  return {
    recipe,
    rows: training,
    validation: heldOut ? validationOn(frame, heldOut) : validationOn(await readData(flags.validation, note)),
  };
}
