import * as tf from '@tensorflow/tfjs';
import { causeOf, InputError, quote, setting } from '../../base/errors.ts';
import type { Shape } from '../../base/tensor.ts';
import type { RowDivisor } from '../../data/rows/divided-rows.ts';
import type { RowSource } from '../../data/rows/rows.ts';
import type { TrainedModel } from '../program/program.ts';
import { dryRun } from '../tfjs/dry-run.ts';
import { releaseTracingMemory } from '../tfjs/eager-backend.ts';
import { readParameters, type Parameter, type Traceable } from '../tfjs/record.ts';
import { trace, type InputSampler, type Traced } from './trace.ts';
import { arrangeParameters, trainingStep } from './training.ts';

/** What to learn, as functions of a batch's tensors. */
export interface Objective {
  readonly parameters: readonly Parameter[];
  /** The mean loss of the rows. */
  loss(inputs: tf.Tensor[]): tf.Tensor;
  /** A matrix: each row's outputs, and then its loss. It is not given the rows' weights. */
  results(inputs: tf.Tensor[]): tf.Tensor;
  /** For an objective that can only give the loss of a whole batch. */
  readonly resultsRowByRow?: boolean;
  /** Set if a step's loss is not the plain mean. `loss` must then be given weights that follow it. */
  readonly divisor?: RowDivisor;
  /** A warning, if the model and the loss do not fit each other on these rows. */
  readonly doubt?: (inputs: tf.Tensor[]) => string | undefined;
}

/** A model with its loss, as Programs. Nothing after this point needs TF.js or the user's code. */
export interface PreparedModel extends TrainedModel {
  /** One for each micro-batch size. The first comes with the run that workers are checked against. */
  readonly training: readonly Traced[];
  readonly weightShapes: readonly Shape[];
  /** The variables, in the order of the flat buffers. */
  readonly variables: readonly Parameter[];
}

export interface Preparation {
  readonly objective: Objective;
  readonly data: RowSource;
  readonly microBatchSizes: readonly number[];
  readonly inferenceRows: number;
  /** Weights whose names start with one of these stay as they are. */
  readonly frozen?: readonly string[];
}

/** Turns whatever the user's model throws into a sentence. */
export async function explained<Result>(work: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(
      `The model fails on this data: ${causeOf(error)}; fix the model, or choose other ${setting('--features')}.`,
      { cause: error },
    );
  }
}

function samplerOf(data: RowSource): InputSampler {
  return (rows, attempt) =>
    data.take(Array.from({ length: rows }, (_, row) => (attempt * (rows + 1) + row) % data.rowCount));
}

function frozenAmong(parameters: readonly Parameter[], prefixes: readonly string[]): tf.Variable[] {
  const stray = prefixes.find((prefix) => !parameters.some(({ name }) => name.startsWith(prefix)));
  if (stray !== undefined) {
    const names = parameters
      .slice(0, 6)
      .map(({ name }) => quote(name))
      .join(', ');
    throw new InputError(
      `No weight's name starts with ${quote(stray)}, so it cannot be frozen; the first are ${names}.`,
    );
  }
  return parameters
    .filter(({ name, variable }) => variable.trainable && prefixes.some((prefix) => name.startsWith(prefix)))
    .map(({ variable }) => variable);
}

/** How many tensors of state, such as batch norm's running statistics, a micro-batch of `rows` updates. */
export async function statisticsUpdated(
  { objective, data, frozen = [] }: Pick<Preparation, 'objective' | 'data' | 'frozen'>,
  rows: number,
): Promise<number> {
  if (objective.parameters.every(({ variable }) => variable.trainable)) return 0;
  const held = frozenAmong(objective.parameters, frozen);
  for (const variable of held) variable.trainable = false;
  try {
    const { assigned } = await explained(() =>
      dryRun(samplerOf(data)(rows, 0), (inputs) => void objective.loss(inputs)),
    );
    return assigned.size;
  } finally {
    for (const variable of held) variable.trainable = true;
  }
}

/** What the objective has to say of the first rows. */
export async function doubtAbout({ doubt }: Objective, data: RowSource): Promise<string | undefined> {
  return doubt && (await explained(() => dryRun(samplerOf(data)(8, 0), doubt))).result;
}

export async function prepareInference(
  objective: Omit<Objective, 'loss'>,
  data: RowSource,
  rows: number,
): Promise<TrainedModel> {
  const { parameters } = objective;
  const run: Traceable['run'] = (inputs) => [['outputs and loss', objective.results(inputs)]];
  const sample: InputSampler = (...args) => samplerOf(data)(...args).slice(0, data.weightOf && -1);
  const { program } = await explained(() =>
    trace({ parameters, run }, objective.resultsRowByRow ? 1 : rows, sample),
  );
  releaseTracingMemory();
  return { inference: program, parameters: readParameters(parameters) };
}

export async function prepareModel({
  objective,
  data,
  microBatchSizes,
  inferenceRows,
  frozen = [],
}: Preparation): Promise<PreparedModel> {
  const sample = samplerOf(data);
  const held = frozenAmong(objective.parameters, frozen);
  const loss = (inputs: tf.Tensor[]): tf.Tensor => objective.loss(inputs);
  for (const variable of held) variable.trainable = false;
  try {
    const { variables, changing } = await explained(() =>
      arrangeParameters(objective.parameters, loss, sample(2, 0)),
    );
    const training: Traced[] = [];
    for (const rows of microBatchSizes)
      training.push(await explained(() => trace(trainingStep(variables, loss, changing), rows, sample)));
    const weightShapes = variables
      .filter(({ variable }) => variable.trainable)
      .map(({ variable }) => variable.shape);
    const results = (inputs: tf.Tensor[]): tf.Tensor => objective.results(inputs);
    const inference = await prepareInference(
      { ...objective, results, parameters: variables },
      data,
      inferenceRows,
    );
    return { ...inference, training, weightShapes, variables };
  } finally {
    for (const variable of held) variable.trainable = true;
  }
}
