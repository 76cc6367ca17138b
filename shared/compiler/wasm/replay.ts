import { flatLength, type Program } from '../program/program.ts';
import type { Batch, Executor, FlatBuffers } from '../runtime/executor.ts';
import { Heap } from '../runtime/heap.ts';
import { createWasmExecutor } from './executor.ts';

export type ExecutorFactory = (programs: readonly Program[], buffers: FlatBuffers) => Promise<Executor>;

export function allocateBuffers(program: Program, heap: Heap): FlatBuffers {
  const [parameters, outputs] = [program.parameters, program.outputs].map((slots) =>
    heap.allocate(flatLength(program, slots)),
  );
  return { heap, parameters, outputs };
}

/** One Program with buffers of its own: for prediction, and for checks. */
export class Replay {
  private constructor(
    private readonly executor: Executor,
    private readonly buffers: FlatBuffers,
  ) {}

  static async create(
    program: Program,
    createExecutor: ExecutorFactory = createWasmExecutor,
  ): Promise<Replay> {
    const buffers = allocateBuffers(program, new Heap());
    return new Replay(await createExecutor([program], buffers), buffers);
  }

  setParameters(values: Float32Array): void {
    this.buffers.heap.floats(this.buffers.parameters).set(values);
    this.executor.parametersChanged();
  }

  /** The flat outputs, which the next run overwrites. */
  async run(batch: Batch): Promise<Float32Array> {
    await this.executor.run([batch]);
    return this.buffers.heap.floats(this.buffers.outputs);
  }

  dispose(): void {
    this.executor.dispose();
  }
}
