import { FRAME } from '../../shared/api/estimators/nn-estimator.ts';
import { InputError } from '../../shared/base/errors.ts';
import {
  BOOLEAN,
  checkOptions,
  FUNCTION,
  OBJECT,
  SIGNAL,
  whole,
  type OptionTable,
} from '../../shared/base/options.ts';
import type { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { noticeTo } from '../../shared/data/frame/read-options.ts';
import { openMesh } from '../../shared/jobs/driver/mesh-connection.ts';
import { typedInput, type ColumnTypes } from '../../shared/jobs/ranks/column-types.ts';
import { linesOf } from '../../shared/jobs/ranks/output.ts';
import { runOnRanks, type LogLine, type RunJob } from '../../shared/jobs/ranks/run-job.ts';
import { MESH, type MeshLike } from '../../shared/jobs/settings/placement.ts';
import { startMesh } from '../client/start-mesh.ts';
import { bundleEntry } from './bundle.ts';

/** The options of {@link Distributor}. */
export interface DistributorOptions {
  /** How many ranks. 1 by default. */
  readonly numWorkers?: number;
  /** Starts the workers on this machine. That is the default without a `mesh`. */
  readonly localMode?: boolean;
  /** A standing mesh, whose workers must allow code. By default one is started for the job. */
  readonly mesh?: MeshLike;
  /** Takes only workers with a GPU, and runs the distributed optimizer's steps on it. False by default. */
  readonly useGpu?: boolean;
  /** How often all ranks may start again after a lost worker. 3 by default. */
  readonly maxRestarts?: number;
  /** What each rank finds as {@link RankContext.properties}. Empty by default. */
  readonly properties?: Readonly<Record<string, unknown>>;
  /** The table that is shared out as each rank's `dataset`. None by default. */
  readonly data?: DataFrame;
  /** Aborts the job. */
  readonly signal?: AbortSignal;
  /** Hears each line that a rank prints. By default it goes to the console, behind the rank's number. */
  readonly onLog?: (line: LogLine) => void;
  /** Hears of restarts, and of a job that waits for workers. By default that goes to `console.warn`. */
  readonly onNotice?: (text: string) => void;
}

/** What `ClusterConfig` takes too. */
export const RANK_OPTIONS = {
  mesh: MESH,
  useGpu: BOOLEAN,
  maxRestarts: whole(0),
  properties: OBJECT,
  onLog: FUNCTION,
  onNotice: FUNCTION,
};

const DISTRIBUTOR_OPTIONS: OptionTable<DistributorOptions> = {
  numWorkers: whole(),
  localMode: BOOLEAN,
  ...RANK_OPTIONS,
  data: FRAME,
  signal: SIGNAL,
};

/** @internal What a job over a table adds. */
export interface TableJob extends Partial<Pick<RunJob, 'epochs' | 'onRows'>> {
  readonly inputTypes?: ColumnTypes;
  readonly outputTypes?: ColumnTypes;
}

/**
 * Runs the default export of a module on several workers at once. In Node only.
 *
 * @example
 * ```js
 * import { Distributor } from 'gradmesh';
 *
 * // sum.mjs: export default (context, start) => context.allReduce(start + context.rank);
 * console.log(await new Distributor({ numWorkers: 2 }).run('sum.mjs', 10)); // 21
 * ```
 */
export class Distributor {
  constructor(private readonly options: DistributorOptions = {}) {
    checkOptions(options, DISTRIBUTOR_OPTIONS, 'Distributor');
    const { mesh, localMode = mesh === undefined } = options;
    if (localMode === (mesh !== undefined))
      throw new InputError(
        localMode
          ? 'localMode starts workers of its own; drop it, or drop the mesh.'
          : 'Without localMode the workers come from a mesh; give one.',
      );
  }

  /** Calls `entry(context, ...args)` on every rank, and gives what rank 0 returns. */
  run<Result = unknown>(entry: string | URL, ...args: readonly unknown[]): Promise<Result> {
    return this.runJob(entry, args, {}) as Promise<Result>;
  }

  /** @internal */
  async runJob(entry: string | URL, args: readonly unknown[], table: TableJob): Promise<unknown> {
    const { options } = this;
    const { numWorkers: worldSize = 1, maxRestarts = 3, useGpu = false, properties = {}, signal } = options;
    const onLog =
      options.onLog ?? ((line): void => console[line.isError ? 'error' : 'log'](linesOf(line).join('\n')));
    const bundle = await bundleEntry(entry);
    const { data, inherited } = await typedInput(options.data?.rows, table.inputTypes);
    const own = options.mesh === undefined ? await startMesh({ workers: worldSize, threads: 1 }) : undefined;
    try {
      const connection = await openMesh({ mesh: own ?? options.mesh });
      const job: RunJob = {
        ...{ bundle, worldSize, maxRestarts, useGpu, args, properties, data, signal, onLog },
        epochs: table.epochs ?? 1,
        output: table.onRows && { given: table.outputTypes, inherited },
        onRows: table.onRows,
        onUpdate(update) {
          if (update.type === 'notice') noticeTo(options)(update.text);
          else if (update.type === 'paused' && !own) noticeTo(options)(update.reason);
        },
      };
      return await runOnRanks(connection.mesh, job).finally(() => connection.close());
    } finally {
      await own?.close();
    }
  }
}
