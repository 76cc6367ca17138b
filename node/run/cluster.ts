import type * as tf from '@tensorflow/tfjs';
import { NNEstimator, requireFrame } from '../../shared/api/estimators/nn-estimator.ts';
import type { NNModel } from '../../shared/api/estimators/nn-model.ts';
import type { FitOptions } from '../../shared/api/estimators/trainer.ts';
import { InputError } from '../../shared/base/errors.ts';
import {
  checkedBy,
  checkOptions,
  either,
  FUNCTION,
  instanceOf,
  NAMES,
  OBJECT,
  required,
  SIGNAL,
  TEXT,
  warningsOf,
  whole,
  type OptionTable,
} from '../../shared/base/options.ts';
import { OptimMethod } from '../../shared/compiler/optim/methods.ts';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { requireColumnTypes, type ColumnTypes } from '../../shared/jobs/ranks/column-types.ts';
import { outputOf } from '../../shared/jobs/ranks/output.ts';
import { MESH, type MeshLike } from '../../shared/jobs/settings/placement.ts';
import { optimMethodOf } from '../../shared/model/import/compiled.ts';
import { criterionOf, type CriterionLike } from '../../shared/model/losses/composed-criteria.ts';
import type { BuiltInName } from '../../shared/model/network/catalogue.ts';
import type { ModelLike } from '../../shared/model/network/model.ts';
import { startMesh } from '../client/start-mesh.ts';
import { Distributor, RANK_OPTIONS, type DistributorOptions } from './distributor.ts';

/** The options of {@link ClusterConfig}. */
export interface ClusterOptions extends Pick<
  DistributorOptions,
  'properties' | 'mesh' | 'useGpu' | 'maxRestarts' | 'onLog' | 'onNotice'
> {
  /** The module whose default export each rank runs. */
  readonly entry: string | URL;
  /** How many ranks. 1 by default. */
  readonly worldSize?: number;
  /** The types that the table's columns must have. By default they are not checked. */
  readonly inputTypes?: ColumnTypes;
  /**
   * The types of the rows that the ranks write. By default a column has the type of the input's column of
   * that name, or else of its values.
   */
  readonly outputTypes?: ColumnTypes;
}

const COLUMN_TYPES = checkedBy('column types', requireColumnTypes);

const CLUSTER_OPTIONS: OptionTable<ClusterOptions> = {
  entry: required(either(TEXT, instanceOf(URL, 'a URL'))),
  worldSize: whole(),
  inputTypes: COLUMN_TYPES,
  outputTypes: COLUMN_TYPES,
  ...RANK_OPTIONS,
};

/** The options of {@link ClusterConfig.train}. */
export interface ClusterTrainOptions {
  /** How often each rank's dataset goes through its rows. 1 by default. */
  readonly epochs?: number;
  /** Aborts the job. */
  readonly signal?: AbortSignal;
}

const TRAIN_OPTIONS: OptionTable<ClusterTrainOptions> = { epochs: whole(), signal: SIGNAL };

/**
 * Runs a module's default export on several ranks, each with its share of a table. In Node only.
 *
 * @example
 * ```js
 * import { ClusterConfig, DataFrame } from 'gradmesh';
 *
 * // count.mjs: export default async (context) => context.allReduce(await context.dataset.count());
 * const cluster = new ClusterConfig({ entry: 'count.mjs', worldSize: 2 });
 * console.log(await cluster.train(await DataFrame.read('flats.csv')));
 * ```
 */
export class ClusterConfig {
  constructor(private readonly options: ClusterOptions) {
    checkOptions(options, CLUSTER_OPTIONS, 'ClusterConfig');
  }

  /** Each rank's dataset goes through its rows `epochs` times. Gives what rank 0 returns. */
  async train<Result = unknown>(table: DataFrame, options: ClusterTrainOptions = {}): Promise<Result> {
    checkOptions(options, TRAIN_OPTIONS, 'train', warningsOf(this.options));
    const { epochs = 1, signal } = options;
    if (epochs > 1 && requireFrame(table).rows.stream)
      throw new InputError('A stream can be read only once; drop the epochs.');
    return (await this.distributor(table, signal).runJob(this.options.entry, [], {
      ...this.options,
      epochs,
    })) as Result;
  }

  /** The rows that the ranks write, as a stream in the order of their arrival. It resolves with the first of them. */
  async inference(table: DataFrame): Promise<DataFrame> {
    return new DataFrame(
      await outputOf((onRows, signal) =>
        this.distributor(table, signal).runJob(this.options.entry, [], { ...this.options, onRows }),
      ),
    );
  }

  private distributor(table: DataFrame, signal?: AbortSignal): Distributor {
    const { worldSize: numWorkers, properties, mesh, useGpu, maxRestarts, onLog, onNotice } = this.options;
    return new Distributor({
      numWorkers,
      properties,
      mesh,
      useGpu,
      maxRestarts,
      onLog,
      onNotice,
      signal,
      data: requireFrame(table),
    });
  }
}

/** The options of {@link ClusterEstimator}. */
export interface ClusterEstimatorOptions<Model> {
  /** A built-in model's name, a TF.js layers model, or an imported model. */
  readonly model: Model;
  /** A criterion, its name, or a function. */
  readonly loss: CriterionLike;
  /** Gives one of our optimizers, or one of TF.js. Adam by default. */
  readonly optimizer?: (model: Model) => OptimMethod | tf.Optimizer;
  /** The columns that the model reads. */
  readonly featureCols: string | readonly string[];
  /** The column that it learns to predict. */
  readonly labelCol: string;
  /** How many workers are started on this machine, or waited for on the `mesh`. 1 by default. */
  readonly numWorkers?: number;
  /** A standing mesh. By default one is started for the job, and closed after it. */
  readonly mesh?: MeshLike;
  /** The passes over the rows. The default is that of {@link NNEstimator.setMaxEpoch}. */
  readonly maxEpochs?: number;
  /** The rows of a step, over all workers. 128 by default. */
  readonly batchSize?: number;
}

const ESTIMATOR_OPTIONS: OptionTable<ClusterEstimatorOptions<unknown>> = {
  model: required(either(OBJECT, TEXT)),
  loss: checkedBy('a criterion', criterionOf),
  optimizer: FUNCTION,
  featureCols: NAMES,
  labelCol: NAMES,
  numWorkers: whole(),
  mesh: MESH,
  maxEpochs: whole(),
  batchSize: whole(),
};

/** Trains a model on several workers, without a function of your own. In Node only. */
export class ClusterEstimator<Model extends ModelLike | BuiltInName> {
  constructor(private readonly options: ClusterEstimatorOptions<Model>) {
    checkOptions(options, ESTIMATOR_OPTIONS, 'ClusterEstimator');
  }

  /**
   * Trains on the table, and gives the model. That predicts on the `mesh` if one was given, and else in this
   * process.
   */
  async fit(table: DataFrame, fit?: FitOptions): Promise<NNModel> {
    const {
      model,
      loss,
      featureCols: featuresCol,
      labelCol,
      numWorkers = 1,
      mesh,
      maxEpochs: maxEpoch,
      batchSize,
    } = this.options;
    const optimizer = this.options.optimizer?.(model);
    const optimMethod =
      optimizer === undefined || optimizer instanceof OptimMethod ? optimizer : optimMethodOf({ optimizer });
    const estimator = new NNEstimator(model, loss, {
      featuresCol,
      labelCol,
      optimMethod,
      maxEpoch,
      batchSize,
      minWorkers: numWorkers,
    });
    const own = mesh === undefined ? await startMesh({ workers: numWorkers }) : undefined;
    try {
      return (await estimator.setMesh(own ?? mesh).fit(table, fit)).setMesh(mesh);
    } finally {
      await own?.close();
    }
  }
}
