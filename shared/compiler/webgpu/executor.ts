import { lowerProgram } from '../lower/program.ts';
import { WEBGPU_RULES } from '../lower/rules.ts';
import { optimise } from '../passes/optimise.ts';
import { ProgramError, type Program } from '../program/program.ts';
import {
  record,
  type Batch,
  type Executor,
  type FlatBuffers,
  type Profile,
  type RunObserver,
} from '../runtime/executor.ts';
import { GpuBackend, type DeviceTensor } from '../tfjs-kernels/webgpu-backend.ts';
import { GpuError } from './adapter.ts';
import { GpuRoutine, type SharedResources } from './routine.ts';

const RAISED_LIMITS = [
  'maxBufferSize',
  'maxStorageBufferBindingSize',
  'maxStorageBuffersPerShaderStage',
  'maxComputeWorkgroupStorageSize',
  'maxComputeWorkgroupSizeX',
  'maxComputeInvocationsPerWorkgroup',
] as const;

/** Parameters go up once a step, and the flat outputs come back once. Nothing else is read back. */
class WebGpuExecutor implements Executor, SharedResources {
  readonly outputs: DeviceTensor;
  private readonly staging: GPUBuffer;
  private readonly parameters = new Map<number, { tensor: DeviceTensor; size: number }>();
  private readonly pipelines = new Map<string, GPUComputePipeline>();
  private readonly routines = new Map<number, GpuRoutine>();
  private uploaded = false;

  constructor(
    readonly backend: GpuBackend,
    private readonly buffers: FlatBuffers,
  ) {
    this.outputs = backend.allocate(buffers.outputs.length, false);
    const usage = GPUBufferUsage.MAP_READ | GPUBufferUsage.COPY_DST;
    this.staging = backend.device.createBuffer({ size: 4 * buffers.outputs.length, usage });
  }

  parameter(offset: number, size: number): DeviceTensor {
    const entry = this.parameters.get(offset) ?? { tensor: this.backend.allocate(size, false), size };
    this.parameters.set(offset, entry);
    return entry.tensor;
  }

  pipeline(code: string): GPUComputePipeline {
    const { device } = this.backend;
    const pipeline =
      this.pipelines.get(code) ??
      device.createComputePipeline({
        layout: 'auto',
        compute: { module: device.createShaderModule({ code }) },
      });
    this.pipelines.set(code, pipeline);
    return pipeline;
  }

  compile(programs: readonly Program[]): Promise<void> {
    const storages = this.backend.device.limits.maxStorageBuffersPerShaderStage;
    const limits = { storages, operations: 128, operationsAfterContraction: 128 };
    return this.guarded(() => {
      for (const program of programs) {
        this.routines.set(
          program.rows,
          new GpuRoutine(optimise(lowerProgram(program, WEBGPU_RULES), limits), this),
        );
      }
      return Promise.resolve();
    });
  }

  parametersChanged(): void {
    this.uploaded = false;
  }

  run(batches: readonly Batch[], { profile }: RunObserver = {}): Promise<void> {
    return this.guarded(async () => {
      const { backend, staging } = this;
      this.upload();
      for (const [index, batch] of batches.entries()) {
        const routine = this.routines.get(batch.rows);
        if (!routine) throw new ProgramError(`there is no Program for ${batch.rows} rows`);
        routine.feed(batch);
        if (index === 0) backend.encoder().clearBuffer(backend.bufferOf(this.outputs));
        if (profile) await this.runTimed(routine, profile);
        else for (const step of routine.steps) step.run();
      }
      const sums = this.buffers.heap.floats(this.buffers.outputs);
      if (batches.length === 0) {
        sums.fill(0);
        return;
      }
      backend.encoder().copyBufferToBuffer(backend.bufferOf(this.outputs), 0, staging, 0, staging.size);
      backend.submit();
      await staging.mapAsync(GPUMapMode.READ).catch((error: unknown) => {
        throw new GpuError('the GPU device was lost', { cause: error });
      });
      sums.set(new Float32Array(staging.getMappedRange()));
      staging.unmap();
    });
  }

  dispose(): void {
    this.backend.dispose();
  }

  private upload(): void {
    if (this.uploaded) return;
    const flat = this.buffers.heap.floats(this.buffers.parameters);
    for (const [offset, { tensor, size }] of this.parameters) {
      this.backend.write(tensor, flat.subarray(offset, offset + size));
    }
    this.uploaded = true;
  }

  /** Waits for the device after every step, so the times include that round trip. */
  private async runTimed(routine: GpuRoutine, profile: Profile): Promise<void> {
    for (const { label, run } of routine.steps) {
      const start = performance.now();
      run();
      this.backend.submit();
      await this.backend.device.queue.onSubmittedWorkDone();
      record(profile, label, performance.now() - start);
    }
  }

  /** WebGPU reports a bad command by quietly skipping it, unless someone asks. */
  private async guarded(work: () => Promise<void>): Promise<void> {
    const { device } = this.backend;
    device.pushErrorScope('out-of-memory');
    device.pushErrorScope('validation');
    let errors: (GPUError | null)[];
    try {
      await work();
    } finally {
      errors = await Promise.all([device.popErrorScope(), device.popErrorScope()]);
    }
    const error = errors.find((found) => found !== null);
    if (error) throw new GpuError(`WebGPU reported an error: ${error.message}`);
  }
}

/** Takes over `adapter`, which can give only one device. */
export async function createWebGpuExecutor(
  programs: readonly Program[],
  buffers: FlatBuffers,
  adapter: GPUAdapter,
): Promise<Executor> {
  const requiredLimits = Object.fromEntries(RAISED_LIMITS.map((limit) => [limit, adapter.limits[limit]]));
  const executor = new WebGpuExecutor(
    new GpuBackend(await adapter.requestDevice({ requiredLimits })),
    buffers,
  );
  try {
    await executor.compile(programs);
  } catch (error) {
    executor.dispose();
    throw error;
  }
  return executor;
}
