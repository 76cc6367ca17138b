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
import { DEFAULTS, type TrainingOptions } from '../../jobs/settings/options.ts';
import type { MeshLike } from '../../jobs/settings/placement.ts';
import type { Trigger } from '../../jobs/settings/triggers.ts';
import type { TrainSummary, ValidationSummary } from '../../jobs/summary/summary.ts';
import type { AnyPlan, JobHooks } from '../../jobs/training/train-model.ts';
import type { Outcome } from '../../jobs/training/training-run.ts';
import type { Update } from '../../mesh/protocol/updates.ts';

export type ProgressEvent =
  /** `totalSteps` is missing if the job's end depends on its loss or its score. */
  | {
      readonly event: 'step';
      readonly step: number;
      readonly totalSteps?: number;
      readonly loss: number;
      readonly workers: number;
    }
  | { readonly event: 'validation'; readonly step: number; readonly validation: Metrics }
  | { readonly event: 'epoch'; readonly epoch: number; readonly loss: number; readonly validation?: Metrics }
  /** The model of a stream, as of this step, is in the folder of `setAutoSave`. */
  | { readonly event: 'saved'; readonly step: number }
  | { readonly event: 'notice'; readonly message: string };

export interface FitOptions {
  /** Stops the job after its current step, and after a checkpoint if those are on. The promise then rejects. */
  readonly signal?: AbortSignal;
  /** Without it, notices about the data go to `console.warn`. */
  readonly onProgress?: (event: ProgressEvent) => void;
}

export const FIT_OPTIONS: OptionTable<FitOptions> = { signal: SIGNAL, onProgress: FUNCTION };

export interface TrainingReport {
  readonly steps: number;
  readonly seconds: number;
  /** The mean over the last epoch. */
  readonly loss: number;
  /** Of the weights that were kept. */
  readonly validation?: Metrics;
  readonly workers: readonly { readonly name: string; readonly rows: number; readonly stateHash?: string }[];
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

/** The settings of a job. Each setter gives `this`, and has an option of the same meaning. */
export abstract class Trainer<Options extends TrainingOptions> {
  /** @internal */
  protected options: Options;

  /** @internal `owner` is the class's name in messages. */
  protected constructor(
    options: Options,
    private readonly table: OptionTable<Options>,
    private readonly owner: string,
  ) {
    this.options = options;
    this.change(options);
  }

  /** Sets any option by its name, as in `set('localSteps', 50)`. `undefined` brings its default back. */
  set<Name extends keyof Options>(name: Name, value: Options[Name]): this {
    return this.change({ [name]: value });
  }

  setBatchSize(batchSize: number): this {
    return this.change({ batchSize });
  }

  getBatchSize(): number {
    return this.options.batchSize ?? DEFAULTS.batchSize;
  }

  setMaxEpoch(maxEpoch: number): this {
    return this.change({ maxEpoch });
  }

  setEndWhen(endWhen: Trigger): this {
    return this.change({ endWhen });
  }

  setOptimMethod(optimMethod: OptimMethod): this {
    return this.change({ optimMethod });
  }

  setLearningRate(learningRate: number): this {
    return this.change({ learningRate });
  }

  setLearningRateDecay(learningRateDecay: number): this {
    return this.change({ learningRateDecay });
  }

  setLearningRateSchedule(schedule: Schedule): this {
    return this.change({ schedule });
  }

  setConstantGradientClipping(min: number, max: number): this {
    return this.change({ clipValue: [min, max] });
  }

  setGradientClippingByL2Norm(clipNorm: number): this {
    return this.change({ clipNorm });
  }

  clearGradientClipping(): this {
    return this.change({ clipValue: undefined, clipNorm: undefined });
  }

  /** Weights whose names start with one of these stay as they are, as do layers that are not `trainable`. */
  setFrozen(...frozen: readonly string[]): this {
    return this.change({ frozen });
  }

  setSeed(seed: number): this {
    return this.change({ seed });
  }

  setShuffle(shuffle: boolean): this {
    return this.change({ shuffle });
  }

  /** A level, or its name with its argument, as in `('DISK_AND_DRAM', 4)`. */
  setDataCacheLevel(level: CacheLevel | 'DISK_AND_DRAM' | 'PMEM', argument?: number | string): this {
    return this.change({
      cacheLevel:
        typeof level === 'object' ? level : parseCacheLevel([level, argument ?? []].flat().join(':')),
    });
  }

  setCheckpoint(folder: string, trigger?: Trigger, options: { readonly resume?: boolean } = {}): this {
    checkOptions(options, { resume: BOOLEAN }, 'setCheckpoint', warnOnConsole);
    return this.change({ checkpoint: { folder, trigger, resume: options.resume ?? false } });
  }

  setEarlyStopping(earlyStopping: EarlyStopping = {}): this {
    return this.change({ earlyStopping });
  }

  setTrainSummary(trainSummary: TrainSummary): this {
    return this.change({ trainSummary });
  }

  setValidationSummary(validationSummary: ValidationSummary): this {
    return this.change({ validationSummary });
  }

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
