import * as tf from '@tensorflow/tfjs';
import { InputError } from '../../base/errors.ts';
import { requireOneOf, requireWhole } from '../../base/options.ts';
import { shareOf } from '../../base/share.ts';
import { sliceAxis } from '../../compiler/ops/tensors.ts';
import type { ExecutorFactory } from '../../compiler/wasm/replay.ts';
import { DataFrame } from '../../data/dataframe/data-frame.ts';
import type { Chunk } from '../../data/frame/chunk.ts';
import { parametersIn, type ModelOrVariables } from '../../model/network/model.ts';
import { batchesOf } from './batches.ts';
import type { Collectives } from './collectives.ts';
import { DistributedOptimizer } from './distributed-optimizer.ts';
import { RowWriter } from './row-writer.ts';
import type { RankSetup } from './setup.ts';
import { decodeValue, encodeValue } from './values.ts';

const FOLDS = { sum: (a: number, b: number): number => a + b, max: Math.max, min: Math.min };
/** How `allReduce` combines the ranks' values. */
export type Reduction = 'sum' | 'mean' | 'max' | 'min';
/** What `allReduce` can combine. */
export type Numeric = number | readonly number[] | Float32Array | Float64Array | Int32Array | tf.Tensor;

/** @internal The rank's way to its driver. */
export interface DriverLine {
  rows(): AsyncIterable<Chunk>;
  /** Each resolves once the driver has taken it. */
  write(arrow: Uint8Array): Promise<void>;
  save(state: Uint8Array): Promise<void>;
}

/** What the user's function is given on each rank. Collective calls must be made by all ranks, in the same order. */
export class RankContext {
  /** This rank's number, from 0. */
  readonly rank: number;
  /** How many ranks the job has. */
  readonly worldSize: number;
  /** The job's option `properties`. */
  readonly properties: Readonly<Record<string, unknown>>;
  /** How often the job has been started again, after losing a worker. */
  readonly restarts: number;
  /** What `saveState` was last given before that. */
  readonly state: unknown;
  private readonly optimizers: DistributedOptimizer[] = [];
  private readonly writer: RowWriter;

  /** @internal */
  constructor(
    private readonly setup: RankSetup,
    private readonly ring: Collectives,
    private readonly driver: DriverLine,
    private readonly executor: ExecutorFactory,
  ) {
    ({ rank: this.rank, size: this.worldSize } = ring.place);
    ({ properties: this.properties, restarts: this.restarts } = setup);
    this.state = setup.state && decodeValue(setup.state);
    this.writer = new RowWriter(setup.output, (arrow) => driver.write(arrow));
  }

  /** This rank's rows of the job's table: every `worldSize`-th one. */
  get dataset(): DataFrame {
    const { dataset } = this.setup;
    if (!dataset) throw new InputError('The job has no dataset; give it data.');
    return new DataFrame({ ...dataset, chunks: () => this.driver.rows() });
  }

  /** The dataset, or a frame made from it, as tensors by column name. They are valid until the next batch. */
  async *batches(size: number, frame = this.dataset): AsyncIterable<Record<string, tf.Tensor>> {
    requireWhole('size', size);
    const before = this.optimizers.map(({ steps }) => steps);
    let empty = true;
    for await (const batch of batchesOf(frame.rows.chunks(), size)) {
      empty = false;
      yield batch;
    }
    // A pass that only read its rows may have been this rank's alone.
    for (const [index, optimizer] of this.optimizers.entries())
      if (empty || optimizer.steps > before[index]) await optimizer.join();
  }

  /** This rank's rows of tensors that every rank has whole. */
  shard(tensors: readonly tf.Tensor[]): tf.Tensor[] {
    const [start, end] = shareOf(tensors[0].shape[0], { part: this.rank, parts: this.worldSize });
    return tensors.map((tensor) =>
      end - start === tensor.shape[0] ? tf.clone(tensor) : sliceAxis(tensor, 0, start, end - start),
    );
  }

  /** Makes a TF.js optimizer distributed. Collective: all ranks then have rank 0's weights. */
  async distribute(model: ModelOrVariables, optimizer: tf.Optimizer): Promise<DistributedOptimizer> {
    const distributed = new DistributedOptimizer(parametersIn(model), optimizer, this.ring, this.executor);
    await this.settle();
    await distributed.start();
    this.optimizers.push(distributed);
    return distributed;
  }

  /**
   * Collective. Combines the ranks' values element by element, by default as their sum. Gives a new value of
   * the same kind, which is the same on all ranks.
   */
  async allReduce<Value extends Numeric>(
    value: Value,
    reduction: Reduction = 'sum',
  ): Promise<Value extends number ? number : Value> {
    requireOneOf('allReduce', reduction, ['sum', 'mean', 'max', 'min']);
    const given: Numeric = value;
    const own = given instanceof tf.Tensor ? given.dataSync() : typeof given === 'number' ? [given] : given;
    const name = `allReduce (${reduction})`;
    const adds = reduction === 'sum' || reduction === 'mean';
    const result = own.slice() as Float32Array | number[];
    await this.settle();
    if (result instanceof Float32Array && adds) await this.ring.sum(name, result);
    else {
      const parts = (await this.ring.gather(`${name} of ${own.length} numbers`, encodeValue(result))).map(
        decodeValue,
      ) as number[][];
      const fold = FOLDS[reduction === 'mean' ? 'sum' : reduction];
      for (let at = 0; at < own.length; at++)
        result[at] = parts.map((part) => part[at]).reduce((a, b) => fold(a, b));
    }
    if (reduction === 'mean') for (let at = 0; at < own.length; at++) result[at] /= this.worldSize;
    return (
      given instanceof tf.Tensor
        ? tf.tensor(result, given.shape, given.dtype)
        : typeof given === 'number'
          ? result[0]
          : result
    ) as never;
  }

  /** Collective. Every rank's value, by rank. */
  async allGather<Value>(value: Value): Promise<Value[]> {
    return (await this.gather('allGather', encodeValue(value))).map((bytes) => this.revive(value, bytes));
  }

  /** Collective. The value of the rank `from`, which is 0 by default. */
  async broadcast<Value>(value: Value, from = 0): Promise<Value> {
    if (!Number.isInteger(from) || from < 0 || from >= this.worldSize)
      throw new InputError(`There is no rank ${from} to broadcast from; give 0 to ${this.worldSize - 1}.`);
    return this.revive(
      value,
      (
        await this.gather(
          `broadcast from ${from}`,
          from === this.rank ? encodeValue(value) : new Uint8Array(),
        )
      )[from],
    );
  }

  /** Collective. Returns once all ranks have called it. */
  async barrier(): Promise<void> {
    await this.gather('barrier', new Uint8Array());
  }

  /** Adds rows to the job's output. It waits while their reader is behind. */
  write(rows: object | readonly object[]): Promise<void> {
    return this.writer.write([rows].flat());
  }

  /** Keeps a value with the driver. After a lost worker, all ranks start again with the last one as `state`. */
  saveState(state: unknown): Promise<void> {
    return this.driver.save(encodeValue(state));
  }

  /** @internal A rank that has returned still follows the training of the others. */
  async finish(): Promise<void> {
    await this.writer.flush();
    await this.gather('the end of its function', new Uint8Array());
  }

  private async settle(): Promise<void> {
    for (const optimizer of this.optimizers) await optimizer.settle();
  }

  private async gather(name: string, bytes: Uint8Array): Promise<Uint8Array[]> {
    await this.settle();
    return this.ring.gather(name, bytes);
  }

  /** A rank that gave a tensor gets tensors. */
  private revive<Value>(own: Value, bytes: Uint8Array): Value {
    const value = decodeValue(bytes);
    return (
      own instanceof tf.Tensor ? tf.tensor(value as tf.TensorLike, undefined, own.dtype) : value
    ) as Value;
  }
}
