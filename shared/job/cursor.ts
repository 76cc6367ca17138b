import { deriveKey, Stream } from '../random.ts';
import { fileOrder, fullShuffle, slicedShuffle, type BlockLayout, type EpochOrder } from './order.ts';

export interface Pacing {
  readonly rowCount: number;
  readonly batchSize: number;
  readonly microBatch: number;
  readonly epochs: number;
  readonly maxSteps?: number;
  readonly localSteps: number;
  readonly seed: number;
  readonly shuffle: boolean;
  readonly layout?: BlockLayout;
  /** If the workers hold the rows: how many of a step's micro-batches each shard has. */
  readonly owners?: readonly number[];
  /** If batches are filled up with rows of no weight: how many of a micro-batch's rows count. */
  readonly realRows?: (piece: Piece) => number;
}

/** A micro-batch: `rows` rows from `position` in the global batch of `step`. Steps count from 0. */
export interface Piece {
  readonly step: number;
  readonly position: number;
  readonly rows: number;
}

/**
 * Which rows belong to which step and micro-batch. That depends on the seed and the step alone,
 * never on the workers, which is why they cannot change the answer.
 */
export class Cursor {
  readonly stepsPerEpoch: number;
  readonly totalSteps: number;
  private readonly orders = new Map<number, EpochOrder>();

  constructor(readonly pacing: Pacing) {
    this.stepsPerEpoch = Math.ceil(pacing.rowCount / pacing.batchSize);
    this.totalSteps = Math.min(pacing.epochs * this.stepsPerEpoch, pacing.maxSteps ?? Infinity);
  }

  rowsAt(step: number): number {
    const { rowCount, batchSize } = this.pacing;
    return Math.min(batchSize, rowCount - (step % this.stepsPerEpoch) * batchSize);
  }

  /** The rows of all steps before `step`. */
  rowsBefore(step: number): number {
    const { rowCount, batchSize } = this.pacing;
    return Math.floor(step / this.stepsPerEpoch) * rowCount + (step % this.stepsPerEpoch) * batchSize;
  }

  piecesAt(step: number): Piece[] {
    const [total, { microBatch }] = [this.rowsAt(step), this.pacing];
    return Array.from({ length: Math.ceil(total / microBatch) }, (_, index) => ({
      step,
      position: index * microBatch,
      rows: Math.min(microBatch, total - index * microBatch),
    }));
  }

  /** At most three, largest first: a full one, and the tails of a full batch and of the last batch. */
  pieceSizes(): number[] {
    const steps = [0, Math.min(this.stepsPerEpoch, this.totalSteps) - 1];
    const sizes = steps.flatMap((step) => this.piecesAt(Math.max(step, 0)).map((piece) => piece.rows));
    return [...new Set(sizes)].sort((a, b) => b - a);
  }

  /** The steps that commit together when one starts at `step`. A round ends with its epoch. */
  roundAt(step: number): number {
    const leftInEpoch = this.stepsPerEpoch - (step % this.stepsPerEpoch);
    return Math.min(this.pacing.localSteps, leftInEpoch, this.totalSteps - step);
  }

  rowsOf({ step, position, rows }: Piece): Uint32Array {
    const start = (step % this.stepsPerEpoch) * this.pacing.batchSize + position;
    return this.orderOf(Math.floor(step / this.stepsPerEpoch))(start, rows);
  }

  private orderOf(epoch: number): EpochOrder {
    const { rowCount, seed, shuffle, layout } = this.pacing;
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
