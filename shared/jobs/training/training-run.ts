import { InputError, JobError, setting } from '../../base/errors.ts';
import { floatsOf } from '../../base/tensor.ts';
import {
  doubtAbout,
  prepareModel,
  statisticsUpdated,
  type Objective,
  type PreparedModel,
} from '../../compiler/trace/prepare.ts';
import {
  defaultMetrics,
  requireMetrics,
  scorerFor,
  type MetricName,
  type Metrics,
  type Scorer,
} from '../../data/preprocess/metrics.ts';
import type { Target } from '../../data/preprocess/recipe.ts';
import { Cursor } from '../../data/rows/cursor.ts';
import { dividedRows } from '../../data/rows/divided-rows.ts';
import type { Feed } from '../../data/rows/feed.ts';
import type { RowSource } from '../../data/rows/rows.ts';
import type { Snapshot } from '../../mesh/coordinator/effects.ts';
import type { Recurring } from '../../mesh/coordinator/progress.ts';
import type { Update } from '../../mesh/protocol/updates.ts';
import type { MeshConnection } from '../driver/mesh-connection.ts';
import { train, type TrainingJob, type TrainingResult } from '../driver/train.ts';
import { optimizerOf, ratesOf } from '../settings/optimization.ts';
import { DEFAULTS, meshSettingsOf, type JobSettings } from '../settings/options.ts';
import { EveryEpoch, type Trigger } from '../settings/triggers.ts';
import { CheckpointWriter, type Checkpoint, type Fitting, type JobIdentity } from './checkpoint.ts';
import { isOutOfPatience, NO_SCORES, withValidation, type Scores } from './early-stopping.ts';
import { checkpointToResume, identityOf, type JobFacts } from './resume.ts';
import { RollingSaver } from './rolling-saver.ts';

/** What to learn from which rows. */
export interface TrainingSetup extends Pick<JobFacts, 'names' | 'data' | 'fixedStart'> {
  readonly objective: Objective;
  /** How the rows came to be tensors, for checkpoints. */
  readonly fitting?: Fitting;
  /** The model's own choice, if the user makes none. */
  readonly microBatch: number;
  readonly validation?: {
    readonly data: RowSource;
    readonly target: Target;
    readonly labelAt: number;
    readonly trigger?: Trigger;
    readonly metrics?: readonly MetricName[];
    /** Adds metrics that are the user's code. */
    readonly extend?: (scorer: Scorer) => Scorer;
  };
}

export interface RunOptions extends JobSettings {
  readonly endWhen: Trigger;
}

export interface RunHooks extends Pick<TrainingJob, 'onUpdate' | 'onTiming' | 'signal'> {
  /** For a stream: stores the weights of a step. It is called about every ten seconds, and whenever the job ends early. */
  readonly save?: (parameters: Float32Array, step: number) => Promise<void>;
}

export interface Outcome extends TrainingResult {
  /** The final weights, or with early stopping the best. `validation` is of these. */
  readonly parameters: Float32Array;
  readonly bestStep?: number;
  /** Where a stopped job's checkpoint is. */
  readonly checkpoint?: string;
}

/** The loss comes first in what is reported. The score is the first metric that was asked for, or else the first after the loss. */
function metricsFor(
  { validation }: TrainingSetup,
  { earlyStopping, endWhen }: RunOptions,
): { names: MetricName[]; score: MetricName } {
  if (!validation) {
    if (!earlyStopping && !endWhen.needsScore) return { names: [], score: 'loss' };
    throw new InputError(
      `${earlyStopping ? 'Early stopping' : 'MaxScore'} has nothing to measure on; add ${setting('--validation')}.`,
    );
  }
  const { target, metrics = defaultMetrics(target).slice(1) } = validation;
  const names = [...new Set(['loss' as const, ...metrics, earlyStopping?.metric ?? 'loss'])];
  requireMetrics(names, target);
  return { names, score: !validation.metrics && names.includes('r2') ? 'r2' : (metrics.at(0) ?? 'loss') };
}

/** A job from its tracing to its trained weights. */
export class TrainingRun {
  private scores: Scores;

  private constructor(
    private readonly setup: TrainingSetup,
    private readonly options: RunOptions,
    readonly cursor: Cursor,
    readonly model: PreparedModel,
    private readonly note: (text: string) => void,
    private readonly feed?: Feed,
    private readonly writer?: CheckpointWriter,
    readonly resumed?: Checkpoint,
  ) {
    this.scores = resumed?.scores ?? NO_SCORES;
  }

  static async prepare(
    given: TrainingSetup,
    options: RunOptions,
    note: (text: string) => void,
  ): Promise<TrainingRun> {
    const { objective } = given;
    const data = objective.divisor ? dividedRows(given.data, objective.divisor) : given.data;
    const setup = { ...given, data };
    const {
      batchSize = DEFAULTS.batchSize,
      microBatch = setup.microBatch,
      seed = DEFAULTS.seed,
      shuffle = DEFAULTS.shuffle,
      checkpoint,
    } = options;
    const settings = meshSettingsOf(options);
    const { localSteps } = settings;
    const { rowCount, layout } = data;
    if (data.endless && (checkpoint ?? localSteps > 1))
      throw new InputError(
        `A stream's model is saved as it goes, and its steps are synchronous; drop ${setting(checkpoint ? '--checkpoint' : '--local-steps')}.`,
      );
    const wanted = { rowCount, layout, batchSize, microBatch, seed, shuffle, localSteps, epochs: Infinity };
    const feed = data.feed?.(wanted);
    const batching = feed?.batching ?? wanted;
    const learner = { objective, data, frozen: options.frozen };
    const statistics = await statisticsUpdated(learner, 2);
    const cursor = new Cursor({
      ...batching,
      avoidTinyMicroBatches: statistics > 0,
      maxSteps: options.endWhen.firesBy(Math.ceil(batching.rowCount / batching.batchSize)),
    });
    if (
      statistics > 0 &&
      cursor.microBatchSizes()[0] === 1 &&
      (await statisticsUpdated(learner, 1)) < statistics
    )
      note(
        `Batch norm cannot learn its statistics from one row at a time, so it keeps those that it has; raise ${setting(batchSize === 1 ? '--batch-size' : '--micro-batch')}.`,
      );
    const doubt = await doubtAbout(objective, data);
    if (doubt) note(doubt);
    metricsFor(setup, options);
    ratesOf(options, cursor.stepsPerEpoch, cursor.totalSteps)?.(cursor.totalSteps < Infinity ? 0 : 2 ** 40);
    const model = await prepareModel({
      ...learner,
      microBatchSizes: cursor.microBatchSizes(),
      // An export finds the batch axis by its length, so that must not be 1.
      inferenceRows: Math.max(2, microBatch),
    });
    let identity: Promise<JobIdentity> | undefined;
    const identify = (): Promise<JobIdentity> => {
      identity ??= identityOf({ ...given, model, cursor, optimizer: optimizerOf(options), settings });
      return identity;
    };
    const resumed = checkpoint && (await checkpointToResume(checkpoint, identify, cursor.totalSteps, note));
    // Reading every row once more would hold up the rows of a job that has begun.
    if (checkpoint) await identify();
    const folder = data.endless ? undefined : (checkpoint?.folder ?? options.rescueFolder);
    const writer =
      folder === undefined ? undefined : new CheckpointWriter(folder, identify, note, setup.fitting);
    return new TrainingRun(setup, options, cursor, model, note, feed, writer, resumed);
  }

  async start(connection: MeshConnection, hooks: RunHooks): Promise<Outcome> {
    const { options, writer } = this;
    const warn = (text: string): void => hooks.onUpdate({ type: 'notice', text });
    const logs = [await options.trainSummary?.open(warn), await options.validationSummary?.open(warn)];
    const job = this.job(hooks);
    let before = { rows: 0, seconds: 0 };
    const onUpdate = (update: Update): void => {
      if (update.type === 'step') {
        const LearningRate = job.rateAt?.(update.step - 1) ?? job.optimizer.learningRate;
        const Throughput = (update.rows - before.rows) / Math.max(update.seconds - before.seconds, 1e-6);
        logs[0]?.add(update.step, { Loss: update.loss, LearningRate, Throughput });
        before = update;
      } else if (update.type === 'validation') {
        const { loss: Loss, ...others } = update.metrics;
        logs[1]?.add(update.step, { Loss, ...others });
      }
      hooks.onUpdate(update);
    };
    const saver =
      this.setup.data.endless && hooks.save
        ? new RollingSaver(hooks.save, this.model.parameters.byteLength, warn)
        : undefined;
    try {
      const result = await train(connection, {
        ...job,
        onUpdate,
        onSnapshot: (snapshot) => saver?.offer(snapshot),
      });
      const failure = this.feed?.streamed?.failure;
      if (result.stopped || failure) saver?.offer(result.snapshot, true);
      if (failure) throw failure;
      return await this.conclude(result);
    } finally {
      await saver?.settle();
      await Promise.all([writer?.settle(), ...logs.map(async (log) => log?.close())]);
    }
  }

  private recurring(trigger: Trigger, alsoWhen = (): boolean => false): Recurring {
    const { stepsPerEpoch } = this.cursor;
    return {
      holdsAt: (iteration, loss) =>
        alsoWhen() || trigger.fires({ iteration, stepsPerEpoch, loss, score: this.scores.last }),
      stepsToNext: (iteration) => trigger.stepsToNext({ iteration, stepsPerEpoch }),
    };
  }

  private job(hooks: RunHooks): TrainingJob {
    const { setup, options, cursor, model, writer } = this;
    const { earlyStopping, checkpoint } = options;
    const { names, score } = metricsFor(setup, options);
    let savedAt = -1;
    const save = (snapshot: Snapshot): void => {
      savedAt = snapshot.step;
      writer?.saveInBackground({ snapshot, finished: false, scores: this.scores });
    };
    const onScores = (metrics: Metrics, snapshot: Snapshot): void => {
      const { step, state } = snapshot;
      const parameters = state.subarray(0, model.parameters.byteLength);
      this.scores = withValidation(this.scores, earlyStopping, {
        step,
        metrics,
        parameters,
        score: metrics[score],
      });
      // This step's checkpoint was written before its scores were known.
      if (savedAt === step && (earlyStopping ?? options.endWhen.needsScore)) save(snapshot);
    };
    const { validation } = setup;
    return {
      ...hooks,
      title: `${setup.names.model} on ${setup.names.data}`,
      model,
      data: setup.data,
      feed: this.feed,
      cursor,
      optimizer: optimizerOf(options),
      rateAt: ratesOf(options, cursor.stepsPerEpoch, cursor.totalSteps),
      settings: meshSettingsOf(options),
      until: this.recurring(options.endWhen, () => isOutOfPatience(this.scores, earlyStopping)),
      validation: validation && {
        ...validation,
        when: this.recurring(validation.trigger ?? new EveryEpoch()),
        scorer: (): Scorer => {
          const scorer = scorerFor(validation.target, names);
          return validation.extend?.(scorer) ?? scorer;
        },
        note: this.note,
        onScores,
      },
      checkpoints: checkpoint && { when: this.recurring(checkpoint.trigger ?? new EveryEpoch()), save },
      resumeFrom: this.resumed?.snapshot,
      profile: options.profile === true,
    };
  }

  private async conclude(result: TrainingResult): Promise<Outcome> {
    const { snapshot, stopped } = result;
    const { writer, scores, options } = this;
    const best = options.earlyStopping?.restoreBest === false || stopped ? undefined : scores.best;
    const parameters = floatsOf(
      best?.parameters ?? snapshot.state.subarray(0, this.model.parameters.byteLength),
    );
    if (stopped) {
      if (snapshot.step > 0) await writer?.saveNow({ snapshot, finished: false, scores });
      return { ...result, parameters, checkpoint: snapshot.step > 0 ? writer?.folder : undefined };
    }
    if (!parameters.every(Number.isFinite))
      throw new JobError(`The last step made the weights NaN or infinite; lower ${setting('--lr')}.`);
    if (options.checkpoint) writer?.saveInBackground({ snapshot, finished: true, scores });
    return { ...result, parameters, validation: best?.metrics ?? result.validation, bestStep: best?.step };
  }
}
