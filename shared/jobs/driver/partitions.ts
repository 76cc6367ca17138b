import { sizeOf, type HostTensor } from '../../base/tensor.ts';
import { specsOf, type Program } from '../../compiler/program/program.ts';
import { fileOrder } from '../../data/rows/order.ts';
import type { RowSource } from '../../data/rows/rows.ts';

const ROWS = 256;

export function resultWidth(program: Program): number {
  return sizeOf(specsOf(program, program.outputs)[0].shape) / program.rows;
}

/** A table cut into partitions for an inference Program. */
export class Partitions {
  readonly count: number;
  private readonly rows: number;

  constructor(
    private readonly data: RowSource,
    private readonly program: Program,
  ) {
    this.rows = Math.ceil(ROWS / program.rows) * program.rows;
    this.count = Math.ceil(data.rowCount / this.rows);
  }

  /** Of the partition's results. */
  bytesOf(partition: number): number {
    return 4 * resultWidth(this.program) * this.lengthOf(partition);
  }

  firstRowOf(partition: number): number {
    return partition * this.rows;
  }

  take(partition: number): HostTensor[] {
    return this.data
      .take(fileOrder(this.firstRowOf(partition), this.lengthOf(partition)))
      .slice(0, this.program.inputs.length);
  }

  private lengthOf(partition: number): number {
    return Math.min(this.rows, this.data.rowCount - this.firstRowOf(partition));
  }
}
