import { JobError } from '../../base/errors.ts';
import {
  BOOLEAN,
  checkOptions,
  FUNCTION,
  SIGNAL,
  warnOnConsole,
  type OptionTable,
} from '../../base/options.ts';
import type { OptimMethod } from '../../compiler/optim/methods.ts';
import type { Schedule } from '../../compiler/optim/schedules.ts';
import { withEagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import { writeParameters } from '../../compiler/tfjs/record.ts';
import { parseCacheLevel, type CacheLevel } from '../../data/cache/level.ts';
import { noticeTo } from '../../data/frame/read-options.ts';
import type { Metrics } from '../../data/preprocess/metrics.ts';
import { openMesh } from '../../jobs/driver/mesh-connection.ts';
import type { EarlyStopping } from '../../jobs/settings/checks.ts';
import { optimizerOf } from '../../jobs/settings/optimization.ts';
import {
  DEFAULTS,
  optionTableOf,
  type SettingsIn,
  type TrainingOptions,
} from '../../jobs/settings/options.ts';
import type { MeshLike } from '../../jobs/settings/placement.ts';
import type { Trigger } from '../../jobs/settings/triggers.ts';
import type { TrainSummary, ValidationSummary } from '../../jobs/summary/summary.ts';
import type { AnyPlan, JobHooks } from '../../jobs/training/train-model.ts';
import type { Outcome } from '../../jobs/training/training-run.ts';
import type { Update } from '../../mesh/protocol/updates.ts';

/** What `onProgress` hears while a job trains. */
export type ProgressEvent =
  | {
      /** A step was committed. */
      readonly event: 'step';
      /** The steps so far. */
      readonly step: number;
      /** Missing if the job's end depends on its loss or its score. */
      readonly totalSteps?: number;
      /** The mean over the step's rows. */
      readonly loss: number;
      /** How many computed the step. */
      readonly workers: number;
    }
  | {
      /** The validation rows were measured. */
      readonly event: 'validation';
      /** The step whose weights were measured. */
      readonly step: number;
      /** The loss and each metric. */
      readonly validation: Metrics;
    }
  | {
      /** A pass over the rows has ended. */
      readonly event: 'epoch';
      /** Its number, from 1. */
      readonly epoch: number;
      /** The mean over its rows. */
      readonly loss: number;
      /** Present if the epoch's last step was validated. */
      readonly validation?: Metrics;
    }
  | {
      /** The model of a stream is in the folder of `setAutoSave`. */
      readonly event: 'saved';
      /** The step whose weights it has. */
      readonly step: number;
    }
  | {
      /** A doubt about the data or the model, or news of the mesh. */
      readonly event: 'notice';
      /** A sentence for the user. */
      readonly message: string;
    };

/** The options of one call of `fit` or `optimize`. */
export interface FitOptions {
  /** Stops the job after its current step, and after a checkpoint if those are on. The promise then rejects. None by default. */
  readonly signal?: AbortSignal;
  /** Hears of each step, validation, epoch and notice. By default, notices about the data go to `console.warn`. */
  readonly onProgress?: (event: ProgressEvent) => void;
}

export const FIT_OPTIONS: OptionTable<FitOptions> = { signal: SIGNAL, onProgress: FUNCTION };

/** How a finished job went. */
export interface TrainingReport {
  /** The committed steps, counted from the very start if the job was resumed. */
  readonly steps: number;
  /** From the first step to the last, without validation. */
  readonly seconds: number;
  /** The mean over the last epoch. */
  readonly loss: number;
  /** Of the weights that were kept. */
  readonly validation?: Metrics;
  /** The workers present at the end. */
  readonly workers: readonly {
    /** As the dashboard shows it. */
    readonly name: string;
    /** The rows that it computed. */
    readonly rows: number;
    /** The hash of its weights. */
    readonly stateHash?: string;
  }[];
}

export function noticesTo({ onProgress }: FitOptions): (message: string) => void {
  return noticeTo({ onNotice: onProgress && ((message): void => onProgress({ event: 'notice', message })) });
}

function forward(update: Update, totalSteps: number, options: FitOptions): void {
  const { onProgress } = options;
  if (update.type === 'paused') noticesTo(options)(update.reason);
  else if (update.type === 'notice' && update.warning) noticesTo(options)(update.text);
  else if (update.type === 'notice') onProgress?.({ event: 'notice', message: update.text });
  else if (update.type === 'validation')
    onProgress?.({ event: 'validation', step: update.step, validation: update.metrics });
  else if (update.type === 'epoch')
    onProgress?.({
      event: 'epoch',
      epoch: update.epoch,
      loss: update.loss,
      validation: update.validation ?? undefined,
    });
  else if (update.type === 'step')
    onProgress?.({
      event: 'step',
      step: update.step,
      totalSteps: totalSteps < Infinity ? totalSteps : undefined,
      loss: update.loss,
      workers: update.workers,
    });
}

/** A setter for each setting of how workers train together, such as `setLocalSteps` for `localSteps`. */
export type MeshSetters = {
  [Name in keyof SettingsIn<'mesh'> as `set${Capitalize<Name>}`]-?: <Self>(
    this: Self,
    value: SettingsIn<'mesh'>[Name],
  ) => Self;
};

/** The settings table names these methods, so no class can declare them. */
function classWithMeshSetters(): new () => MeshSetters {
  abstract class Base {
    abstract set(name: string, value: unknown): this;
  }
  for (const name of Object.keys(optionTableOf('mesh')))
    Object.defineProperty(Base.prototype, `set${name[0].toUpperCase()}${name.slice(1)}`, {
      value(this: Base, value: unknown) {
        return this.set(name, value);
      },
      writable: true,
      configurable: true,
    });
  return Base as unknown as new () => MeshSetters;
}

/** The settings of a job. Each setter gives `this`, and has an option of the same meaning. */
export abstract class Trainer<Options extends TrainingOptions> extends classWithMeshSetters() {
  /** @internal */
  protected options: Options;

  /** @internal `owner` is the class's name in messages. */
  protected constructor(
    options: Options,
    private readonly table: OptionTable<Options>,
    private readonly owner: string,
  ) {
    super();
    this.options = options;
    this.change(options);
  }

  /** Sets any option by its name, as in `set('localSteps', 50)`. `undefined` brings its default back. */
  set<Name extends keyof Options>(name: Name, value: Options[Name]): this {
    return this.change({ [name]: value });
  }

  /** The rows of one step, over all workers. 128 by default. */
  setBatchSize(batchSize: number): this {
    return this.change({ batchSize });
  }

  /** The batch size that is set, or else 128. */
  getBatchSize(): number {
    return this.options.batchSize ?? DEFAULTS.batchSize;
  }

  /** The passes over the rows. By default an estimator makes 5, or enough for 500 steps, and `TFOptimizer` 1. */
  setMaxEpoch(maxEpoch: number): this {
    return this.change({ maxEpoch });
  }

  /** Ends the job when the trigger fires. It overrules `setMaxEpoch`, which decides by default. */
  setEndWhen(endWhen: Trigger): this {
    return this.change({ endWhen });
  }

  /** How weights are updated. Adam by default. */
  setOptimMethod(optimMethod: OptimMethod): this {
    return this.change({ optimMethod });
  }

  /** Overrules the method's own learning rate, which is 0.001 by default. */
  setLearningRate(learningRate: number): this {
    return this.change({ learningRate });
  }

  /** Divides the rate by `1 + learningRateDecay * step`. It overrules the method's own, which is 0 by default. */
  setLearningRateDecay(learningRateDecay: number): this {
    return this.change({ learningRateDecay });
  }

  /** A factor on the rate at each step. It overrules the method's own. By default the rate is constant. */
  setLearningRateSchedule(schedule: Schedule): this {
    return this.change({ schedule });
  }

  /** Clips each element of the gradient to these bounds. By default nothing is clipped. */
  setConstantGradientClipping(min: number, max: number): this {
    return this.change({ clipValue: [min, max] });
  }

  /** Scales a gradient with a larger L2 norm down to this one. By default nothing is clipped. */
  setGradientClippingByL2Norm(clipNorm: number): this {
    return this.change({ clipNorm });
  }

  /** Turns both kinds of clipping off. */
  clearGradientClipping(): this {
    return this.change({ clipValue: undefined, clipNorm: undefined });
  }

  /** Weights whose names start with one of these stay as they are, as do layers that are not `trainable`. None by default. */
  setFrozen(...frozen: readonly string[]): this {
    return this.change({ frozen });
  }

  /** Decides a built-in model's weights, the order of the rows, the split and dropout. 0 by default. */
  setSeed(seed: number): this {
    return this.change({ seed });
  }

  /** Whether each epoch takes the rows in a new order. True by default. */
  setShuffle(shuffle: boolean): this {
    return this.change({ shuffle });
  }

  /** Where the rows are kept: a level, or its name and argument, as in `('DISK_AND_DRAM', 4)`. `auto` by default. */
  setDataCacheLevel(level: CacheLevel | 'DISK_AND_DRAM' | 'PMEM', argument?: number | string): this {
    return this.change({
      cacheLevel:
        typeof level === 'object' ? level : parseCacheLevel([level, argument ?? []].flat().join(':')),
    });
  }

  /**
   * Writes a checkpoint whenever `trigger` fires, by default after each epoch. With `resume`, which is false by
   * default, the job goes on from the folder's checkpoint.
   */
  setCheckpoint(folder: string, trigger?: Trigger, options: { readonly resume?: boolean } = {}): this {
    checkOptions(options, { resume: BOOLEAN }, 'setCheckpoint', warnOnConsole);
    return this.change({ checkpoint: { folder, trigger, resume: options.resume ?? false } });
  }

  /** Ends the job once validation stops improving, by default after 5 validations without a better loss. */
  setEarlyStopping(earlyStopping: EarlyStopping = {}): this {
    return this.change({ earlyStopping });
  }

  /** Logs each step's loss, learning rate and throughput for TensorBoard. By default nothing is logged. */
  setTrainSummary(trainSummary: TrainSummary): this {
    return this.change({ trainSummary });
  }

  /** Logs each validation's metrics for TensorBoard. By default nothing is logged. */
  setValidationSummary(validationSummary: ValidationSummary): this {
    return this.change({ validationSummary });
  }

  /** Trains on a coordinator's workers. By default the job runs in threads of this process or page. */
  setMesh(mesh: MeshLike | undefined): this {
    return this.change({ mesh });
  }

  /** @internal Refuses a bad value when it is given, and not when the job starts. */
  protected change(changes: TrainingOptions | Partial<Options>): this {
    checkOptions(changes, this.table, this.owner);
    const options = { ...this.options, ...changes };
    optimizerOf(options);
    this.options = options;
    return this;
  }

  /** @internal How a job tells the caller of `fit` what it does. */
  protected hooksFor(fit: FitOptions): JobHooks<AnyPlan> {
    let totalSteps = Infinity;
    return {
      note: noticesTo(fit),
      signal: fit.signal,
      connect: ({ run }) => {
        totalSteps = run.cursor.totalSteps;
        return openMesh(this.options);
      },
      onUpdate: (update) => forward(update, totalSteps, fit),
    };
  }

  /** @internal Leaves a finished job's weights in the user's own variables. A stopped job is an error. */
  protected conclude(outcome: Outcome & AnyPlan, { signal }: FitOptions): TrainingReport {
    const { run, parameters, snapshot, seconds, validation, stopped } = outcome;
    if (stopped) {
      signal?.throwIfAborted();
      throw new JobError(
        `The job was stopped after step ${snapshot.step}, by the mesh's admin; run it again.`,
      );
    }
    withEagerBackend(() => writeParameters(run.model.variables, parameters));
    const workers = outcome.workers.map(({ name, rows, report }) => ({
      name,
      rows,
      stateHash: report?.hash,
    }));
    const loss = snapshot.epoch.loss / snapshot.epoch.rows;
    return { steps: snapshot.step, seconds, loss, validation, workers };
  }
}
