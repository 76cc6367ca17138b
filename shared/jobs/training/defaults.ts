import { InputError, JobError, setting } from '../../base/errors.ts';
import { deriveKey, shuffledOrder, Stream } from '../../base/random.ts';
import { Adam } from '../../compiler/optim/methods.ts';
import { Cosine } from '../../compiler/optim/schedules.ts';
import type { Recipe } from '../../data/preprocess/recipe.ts';
import type { RowSource } from '../../data/rows/rows.ts';
import { openMesh } from '../driver/mesh-connection.ts';
import { endOf } from '../settings/optimization.ts';
import { DEFAULTS, type JobSettings } from '../settings/options.ts';
import { MaxEpoch, MaxIteration, Never, SeveralIteration } from '../settings/triggers.ts';
import { TrainingRun, type TrainingSetup, type RunOptions } from './training-run.ts';

/** Five epochs of a small table would be a handful of steps. Adam moves a lone layer's weights slowly, too. */
const LENGTH = { epochs: 5, steps: 500, linearSteps: 4000 };
/** At the usual rate, a line's weights cannot get far from where they start. */
const LINEAR_RATE = 0.03;
const PILOT = { leastRows: 30, heldOut: 0.25, steps: 300, every: 10, patience: 4 };
/** The weight decay is this, times the noise, over the number of rows. Chosen on scikit-learn's tables. */
const DECAY_PER_NOISE = { regress: 60, classify: 20 };

function subsetOf(data: RowSource, rows: Uint32Array): RowSource {
  const within = (indices: ArrayLike<number>): Uint32Array =>
    Uint32Array.from(indices, (index) => rows[index]);
  const { weightOf } = data;
  return {
    rowCount: rows.length,
    take: (indices) => data.take(within(indices)),
    varies: data.varies,
    weightOf: weightOf && ((indices) => weightOf(within(indices))),
  };
}

/** The lowest loss that a short run reaches on training rows that it has not seen. */
async function noiseIn(
  setup: TrainingSetup,
  { target }: Recipe,
  { seed = DEFAULTS.seed, batchSize }: JobSettings,
): Promise<number> {
  const order = shuffledOrder(setup.data.rowCount, deriveKey(seed, Stream.split, 1));
  const cut = Math.round(order.length * PILOT.heldOut);
  const validation = {
    data: subsetOf(setup.data, order.subarray(0, cut)),
    target,
    labelAt: 1,
    metrics: [],
    trigger: new SeveralIteration(PILOT.every),
  };
  const options = {
    seed,
    batchSize,
    endWhen: new MaxIteration(PILOT.steps),
    earlyStopping: { patience: PILOT.patience },
  };
  const run = await TrainingRun.prepare(
    { ...setup, data: subsetOf(setup.data, order.subarray(cut)), validation },
    options,
    () => undefined,
  );
  const outcome = await run.start(await openMesh({ threads: 1, backend: 'wasm' }), {
    onUpdate: () => undefined,
  });
  if (!outcome.validation) throw new JobError('The trial run was not measured; give the number of epochs.');
  return outcome.validation.loss;
}

/**
 * Fills in the job's length, if the user has not. `mlp` has far more weights than a small table has
 * rows, and would learn its noise. So if the user has also left the optimizer alone, it gets a weight
 * decay in proportion to that noise, as a Gaussian prior would, and a rate that falls to zero.
 */
export async function withDefaults(
  setup: TrainingSetup,
  recipe: Recipe,
  builtIn: string | undefined,
  options: JobSettings,
  note: (text: string) => void,
): Promise<RunOptions> {
  const given = endOf(options);
  if (setup.data.endless && options.maxEpoch !== undefined)
    throw new InputError(`A stream is read once, and has no epochs; drop ${setting('--epochs')}.`);
  if (given) return { ...options, endWhen: given };
  if (setup.data.endless) return { ...options, endWhen: new Never() };
  const { rowCount } = setup.data;
  const { task } = recipe.target;
  const steps = builtIn === 'linear' ? LENGTH.linearSteps : LENGTH.steps;
  const epochs = Math.max(
    LENGTH.epochs,
    Math.ceil(steps / Math.ceil(rowCount / (options.batchSize ?? DEFAULTS.batchSize))),
  );
  const plain = { ...options, endWhen: new MaxEpoch(epochs) };
  const untouched = !options.optimMethod && !options.schedule && !options.earlyStopping;
  const line = builtIn === 'linear' && task !== 'classify' && !setup.fitting?.firstRules;
  if (line && untouched && options.learningRate === undefined)
    return { ...plain, optimMethod: new Adam({ learningRate: LINEAR_RATE, schedule: new Cosine() }) };
  const small = epochs > LENGTH.epochs && rowCount >= PILOT.leastRows && recipe.inputShape.length === 1;
  if (builtIn !== 'mlp' || !untouched || !small || setup.data.feed || task === 'values') return plain;
  const weightDecay = (DECAY_PER_NOISE[task] * Math.min(1, await noiseIn(setup, recipe, options))) / rowCount;
  note(
    `The table is small, so a trial run has chosen the weight decay ${weightDecay.toPrecision(2)}, with a cosine schedule.`,
  );
  return { ...plain, optimMethod: new Adam({ weightDecay, schedule: new Cosine() }) };
}
