import { basename } from 'node:path';
import { InputError } from '../../shared/errors.ts';
import { Cursor } from '../../shared/job/cursor.ts';
import { prepareModel, type PreparedModel } from '../../shared/job/prepare.ts';
import { buildModel } from '../../shared/models/built-in.ts';
import { DEFAULT_HIDDEN, isBuiltIn, MICRO_BATCH } from '../../shared/models/catalogue.ts';
import { LOSSES_BY_TASK, type LossName } from '../../shared/models/loss-names.ts';
import { LOSSES } from '../../shared/models/losses.ts';
import { outputsFor, type Recipe } from '../../shared/preprocess/recipe.ts';
import { useEagerBackend } from '../../shared/tfjs/eager-backend.ts';
import { loadModelFile, type LoadedModel } from '../io/model-file.ts';
import type { SavedModel } from '../io/model-folder.ts';
import type { TrainFlags } from './flags.ts';
import type { TrainingData } from './train-data.ts';

/** Five epochs of a small table would be a handful of steps, and teach the model nothing. */
const DEFAULT_LENGTH = { epochs: 5, steps: 500 };

export interface TracedModel {
  readonly prepared: PreparedModel;
  readonly cursor: Cursor;
  readonly origin: SavedModel['origin'];
}

function lossNameFor({ loss }: TrainFlags, { target: { task } }: Recipe): LossName {
  const fitting: readonly LossName[] = LOSSES_BY_TASK[task];
  if (loss === undefined || fitting.includes(loss)) return loss ?? fitting[0];
  throw new InputError(
    `The loss ${loss} does not fit the task ${task}; use ${fitting.join(' or ')}, or change --task.`,
  );
}

function modelFor(
  flags: TrainFlags,
  { inputShape, features, target }: Recipe,
): Promise<LoadedModel> | LoadedModel {
  const { model: name, seed, hidden = DEFAULT_HIDDEN } = flags;
  const outputs = outputsFor(target);
  if (flags.hidden && name !== 'mlp')
    throw new InputError('--hidden sets the layers of mlp alone; drop it, or use --model mlp.');
  if (!isBuiltIn(name)) return loadModelFile(name, { inputShape, outputs }, seed, target.task === 'classify');
  const pixels = features.every(({ kind }) => kind === 'raw');
  return { model: buildModel(name, { inputShape, pixels, outputs, hidden, seed }) };
}

export async function traceModel(
  flags: TrainFlags,
  { recipe, rows: data }: TrainingData,
): Promise<TracedModel> {
  useEagerBackend();
  const lossName = lossNameFor(flags, recipe);
  const { model, loss } = await modelFor(flags, recipe);
  if (loss && flags.loss) throw new InputError('The model file has a loss of its own; drop --loss.');
  const microBatch = flags.microBatch ?? MICRO_BATCH[isBuiltIn(flags.model) ? flags.model : 'other'];
  const enough = Math.max(
    DEFAULT_LENGTH.epochs,
    Math.ceil(DEFAULT_LENGTH.steps / Math.ceil(data.rowCount / flags.batchSize)),
  );
  const epochs = flags.epochs ?? (flags.maxSteps === undefined ? enough : Infinity);
  const cursor = new Cursor({ ...flags, rowCount: data.rowCount, microBatch, epochs });
  const prepared = await prepareModel({
    model,
    loss: loss ?? LOSSES[lossName],
    outputs: outputsFor(recipe.target),
    data,
    pieceSizes: cursor.pieceSizes(),
    inferenceRows: microBatch,
  });
  const hidden = flags.model === 'mlp' ? [...(flags.hidden ?? DEFAULT_HIDDEN)] : undefined;
  return {
    prepared,
    cursor,
    origin: { model: basename(flags.model), hidden, loss: loss ? 'own' : lossName },
  };
}
