import { deriveKey, Stream } from '../../base/random.ts';
import type { HostTensor } from '../../base/tensor.ts';
import { copyRow } from '../../data/rows/copy-row.ts';
import type { Cursor, MicroBatch } from '../../data/rows/cursor.ts';
import type { Feed } from '../../data/rows/feed.ts';
import { fileOrder } from '../../data/rows/order.ts';
import { byteLengthOf, ELEMENT_ARRAYS, elementTypeOf, packElements } from '../../data/rows/packing.ts';
import { encodeRows, type RowSource } from '../../data/rows/rows.ts';
import { scaleWeights, weightFactorsOf } from '../../data/rows/weights.ts';
import type { JobInput } from '../../mesh/coordinator/job-machine.ts';
import { NO_BYTES, type Received } from '../../mesh/protocol/messages.ts';
import { ROW_CACHE_FEATURE, ROW_NUMBER_BYTES } from '../../mesh/protocol/packed-rows.ts';
import type { WorkerInfo } from '../../mesh/protocol/updates.ts';
import { RowPacker } from './row-packer.ts';

/** The fields of a message that hold its rows. */
export type EncodedRows = Pick<Received<'rows'>, 'arrow' | 'packed'>;

export interface SentJob {
  readonly id: number;
  readonly data: RowSource;
  readonly feed?: Feed;
  readonly cursor: Cursor;
  readonly validation?: RowSource;
  /** Some training rows, which tell their size before any is sent. */
  readonly sample: readonly HostTensor[];
}

interface Recipient {
  readonly info: WorkerInfo;
  /** Set once a remote worker has said how much it keeps. */
  packer?: RowPacker;
  /** The latest epoch that it was sent rows of, and how many rows it held before that one. */
  epoch: number;
  heldBefore: number;
}

/** Some rows of a tensor whose first row has the number `first`. */
function pickRows({ shape, dtype, data }: HostTensor, first: number, rows: Uint32Array): HostTensor {
  const width = data.length / shape[0];
  const picked = new ELEMENT_ARRAYS[elementTypeOf(data)](rows.length * width);
  rows.forEach((row, at) => copyRow(width, data, row - first, picked, at));
  return { shape: [rows.length, ...shape.slice(1)], dtype, data: picked };
}

/**
 * Encodes a training job's rows for each worker. A remote one gets them packed, and only those that it lacks.
 * A local one, whose link costs less than packing, and one without the feature get them all as Arrow.
 */
export class RowSender {
  private readonly recipients = new Map<number, Recipient>();
  private readonly data: RowSource;
  private readonly plainRowBytes: number;
  /** Of the sample, and of all training rows that were packed. */
  private readonly packed: { rows: number; bytes: number };

  constructor(private readonly job: SentJob) {
    const sample = job.sample.map(({ data }) => data);
    const [rows] = job.sample[0].shape;
    this.data = job.feed?.rows ?? job.data;
    this.plainRowBytes = byteLengthOf(sample) / rows;
    this.packed = { rows, bytes: byteLengthOf(sample.flatMap(packElements)) };
  }

  /** Must hear each input before the job's machine does. */
  hear(input: JobInput): void {
    if (input.type === 'joined')
      this.recipients.set(input.member.id, { info: input.member, epoch: -1, heldBefore: 0 });
    else if (input.type === 'left') this.recipients.delete(input.id);
    else if (input.type === 'message' && input.message.type === 'ready') {
      const { job, rowCacheBytes } = input.message;
      const recipient = this.recipients.get(input.id);
      if (!recipient || job !== this.job.id || rowCacheBytes === undefined) return;
      const { local, features } = recipient.info;
      if (!local && features?.includes(ROW_CACHE_FEATURE)) recipient.packer ??= new RowPacker(rowCacheBytes);
    }
  }

  /** The rows of some micro-batches of one epoch. */
  microBatches(microBatches: readonly MicroBatch[], workerId: number): EncodedRows {
    const { data } = this;
    const { cursor, feed } = this.job;
    if (feed?.shardPlan) return { arrow: NO_BYTES };
    const epoch = this.epochOf(microBatches[0].step);
    const key = deriveKey(cursor.batching.seed, Stream.augment, epoch);
    const rows = new Uint32Array(microBatches.reduce((total, microBatch) => total + microBatch.rows, 0));
    let end = 0;
    const starts = microBatches.map((microBatch) => {
      const start = end;
      rows.set(cursor.rowsOf(microBatch), start);
      end += microBatch.rows;
      return start;
    });
    const weightFactors = weightFactorsOf(data, cursor, microBatches);
    const packed = this.packerFor(workerId, epoch)?.pack({
      table: 'training',
      rows,
      keepableOf: data.varies?.(true) ? undefined : data.rowCount,
      take: (lacking) => data.take(lacking, key),
    });
    if (packed) {
      this.packed.rows += packed.sentRows;
      this.packed.bytes += byteLengthOf(packed.sent.flat());
      return { arrow: NO_BYTES, packed: { ...packed, weightFactors } };
    }
    const tensors = data.take(rows, key);
    weightFactors?.forEach((factor, at) =>
      scaleWeights(tensors[tensors.length - 1].data.subarray(starts[at], starts.at(at + 1)), factor),
    );
    return { arrow: encodeRows(tensors) };
  }

  /** Consecutive validation rows, from the one with the number `first`. */
  partition(tensors: HostTensor[], first: number, workerId: number): EncodedRows {
    const { validation } = this.job;
    const [length] = tensors[0].shape;
    const packed = this.recipients.get(workerId)?.packer?.pack({
      table: 'validation',
      rows: fileOrder(first, length),
      keepableOf: validation?.varies?.(false) ? undefined : validation?.rowCount,
      take: (lacking) =>
        lacking.length === length ? tensors : tensors.map((tensor) => pickRows(tensor, first, lacking)),
    });
    return packed ? { arrow: NO_BYTES, packed } : { arrow: encodeRows(tensors) };
  }

  /** The expected bytes on the network, if the worker were sent all rows of the step now. */
  rowBytes(workerId: number, step: number): number {
    return this.job.cursor.rowsAt(step) * this.bytesOfRow(workerId, step);
  }

  /** No row comes twice in an epoch, so those that the worker is sent during it do not count as held. */
  private bytesOfRow(workerId: number, step: number): number {
    const recipient = this.recipients.get(workerId);
    if (this.job.feed?.shardPlan !== undefined || recipient?.info.local) return 0;
    if (!recipient?.packer) return this.plainRowBytes;
    const held =
      this.epochOf(step) > recipient.epoch ? recipient.packer.heldOf('training') : recipient.heldBefore;
    return ROW_NUMBER_BYTES + (this.packed.bytes / this.packed.rows) * (1 - held / this.data.rowCount);
  }

  private epochOf(step: number): number {
    return Math.floor(step / this.job.cursor.stepsPerEpoch);
  }

  private packerFor(workerId: number, epoch: number): RowPacker | undefined {
    const recipient = this.recipients.get(workerId);
    if (recipient?.packer && epoch > recipient.epoch) {
      recipient.epoch = epoch;
      recipient.heldBefore = recipient.packer.heldOf('training');
    }
    return recipient?.packer;
  }
}
