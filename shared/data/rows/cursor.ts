import { deriveKey, Stream } from '../../base/random.ts';
import { fileOrder, fullShuffle, slicedShuffle, type BlockLayout, type EpochOrder } from './order.ts';

export interface Batching {
  readonly rowCount: number;
  readonly batchSize: number;
  readonly microBatch: number;
  readonly epochs: number;
  readonly maxSteps?: number;
  readonly localSteps: number;
  readonly seed: number;
  readonly shuffle: boolean;
  readonly layout?: BlockLayout;
  /**
   * For a model with batch norm, whose statistics mean nothing on a few rows. A tiny last micro-batch
   * then joins the one before it, and a tiny last batch takes rows from the one before it. Default: false.
   */
  readonly avoidTinyMicroBatches?: boolean;
  /** If the workers hold the rows: how many of a step's micro-batches each shard has. */
  readonly owners?: readonly number[];
  /** If batches are filled up with rows of no weight: how many of a micro-batch's rows count. */
  readonly realRows?: (microBatch: MicroBatch) => number;
}

/** A micro-batch: `rows` rows from `position` in the global batch of `step`. Steps count from 0. */
export interface MicroBatch {
  readonly step: number;
  readonly position: number;
  readonly rows: number;
}

/** A micro-batch is tiny if it has one row, or less than this share of a full one's. */
const TINY_SHARE = 1 / 4;

/**
 * Which rows belong to which step and micro-batch. That depends on the seed and the step alone,
 * never on the workers, which is why they cannot change the answer.
 */
export class Cursor {
  readonly stepsPerEpoch: number;
  readonly totalSteps: number;
  /** The rows that an epoch's last step takes from the step before it. */
  private readonly borrowed: number;
  private readonly orders = new Map<number, EpochOrder>();

  constructor(readonly batching: Batching) {
    this.stepsPerEpoch = Math.ceil(batching.rowCount / batching.batchSize);
    this.totalSteps = Math.min(batching.epochs * this.stepsPerEpoch, batching.maxSteps ?? Infinity);
    this.borrowed = this.rowsToBorrow();
  }

  rowsAt(step: number): number {
    const place = step % this.stepsPerEpoch;
    return this.startOf(place + 1) - this.startOf(place);
  }

  /** The rows of all steps before `step`. */
  rowsBefore(step: number): number {
    return (
      Math.floor(step / this.stepsPerEpoch) * this.batching.rowCount + this.startOf(step % this.stepsPerEpoch)
    );
  }

  microBatchesAt(step: number): MicroBatch[] {
    const { microBatch } = this.batching;
    const total = this.rowsAt(step);
    const length = this.microBatchCount(total);
    return Array.from({ length }, (_, index) => ({
      step,
      position: index * microBatch,
      rows: index < length - 1 ? microBatch : total - index * microBatch,
    }));
  }

  /** At most three, largest first: a full one, and the tails of a full batch and of the last batch. */
  microBatchSizes(): number[] {
    const last = Math.min(this.stepsPerEpoch, this.totalSteps) - 1;
    const steps = [0, last - 1, last];
    const sizes = steps.flatMap((step) =>
      this.microBatchesAt(Math.max(step, 0)).map((microBatch) => microBatch.rows),
    );
    return [...new Set(sizes)].sort((a, b) => b - a);
  }

  /** The steps that commit together when one starts at `step`. A round ends with its epoch. */
  roundAt(step: number): number {
    const leftInEpoch = this.stepsPerEpoch - (step % this.stepsPerEpoch);
    return Math.min(this.batching.localSteps, leftInEpoch, this.totalSteps - step);
  }

  rowsOf({ step, position, rows }: MicroBatch): Uint32Array {
    const start = this.startOf(step % this.stepsPerEpoch) + position;
    return this.orderOf(Math.floor(step / this.stepsPerEpoch))(start, rows);
  }

  /** Where an epoch's step starts in the epoch's order. */
  private startOf(place: number): number {
    const { rowCount, batchSize } = this.batching;
    if (place === this.stepsPerEpoch) return rowCount;
    return place * batchSize - (place === this.stepsPerEpoch - 1 ? this.borrowed : 0);
  }

  private isTiny(rows: number): boolean {
    const { avoidTinyMicroBatches = false, microBatch, batchSize } = this.batching;
    const full = Math.min(microBatch, batchSize);
    return avoidTinyMicroBatches && rows < full && (rows === 1 || rows < TINY_SHARE * full);
  }

  private microBatchCount(rows: number): number {
    const { microBatch } = this.batching;
    const count = Math.ceil(rows / microBatch);
    return count > 1 && this.isTiny(rows - (count - 1) * microBatch) ? count - 1 : count;
  }

  /**
   * About half of a batch, so that the two steps weigh alike in running statistics, and the epoch keeps
   * its number of steps. Whole micro-batches move where they can, so that no fourth size arises.
   */
  private rowsToBorrow(): number {
    const { rowCount, batchSize, microBatch } = this.batching;
    const left = rowCount - (this.stepsPerEpoch - 1) * batchSize;
    if (this.stepsPerEpoch < 2 || !this.isTiny(left)) return 0;
    const microBatches = this.microBatchCount(batchSize);
    return microBatches > 1 ? Math.floor(microBatches / 2) * microBatch : Math.floor((batchSize - left) / 2);
  }

  private orderOf(epoch: number): EpochOrder {
    const { rowCount, seed, shuffle, layout } = this.batching;
    if (!shuffle) return fileOrder;
    const key = deriveKey(seed, Stream.shuffle, epoch);
    const order =
      this.orders.get(epoch) ?? (layout ? slicedShuffle(layout, key) : fullShuffle(rowCount, key));
    // Rows are sent ahead, so two epochs can be in use at once.
    for (const other of this.orders.keys()) if (Math.abs(other - epoch) > 1) this.orders.delete(other);
    this.orders.set(epoch, order);
    return order;
  }
}
