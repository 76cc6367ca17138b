import type { Partitioning } from '../coordinator/leases.ts';
import { specsOf, type Program } from '../program/program.ts';
import { floatsOf, sizeOf, type HostTensor } from '../program/tensor.ts';
import type { RowSource } from './rows.ts';

const ROWS = 256;

/** A table cut into partitions for an inference Program, and the place where their outputs gather. */
export class Partitions implements Partitioning {
  readonly count: number;
  readonly results: Float32Array;
  private readonly rows: number;
  private readonly width: number;

  constructor(
    private readonly data: RowSource,
    program: Program,
  ) {
    this.rows = Math.ceil(ROWS / program.rows) * program.rows;
    this.count = Math.ceil(data.rowCount / this.rows);
    this.width = sizeOf(specsOf(program, program.outputs)[0].shape) / program.rows;
    this.results = new Float32Array(data.rowCount * this.width);
  }

  bytesOf(partition: number): number {
    return 4 * this.width * this.lengthOf(partition);
  }

  take(partition: number): HostTensor[] {
    return this.data.take(
      new Uint32Array(this.lengthOf(partition)).map((_, row) => partition * this.rows + row),
    );
  }

  store(partition: number, outputs: Uint8Array): void {
    this.results.set(floatsOf(outputs), partition * this.rows * this.width);
  }

  private lengthOf(partition: number): number {
    return Math.min(this.rows, this.data.rowCount - partition * this.rows);
  }
}
