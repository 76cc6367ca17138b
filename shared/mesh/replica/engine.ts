import { causeOf, JobError } from '../../base/errors.ts';
import { plural } from '../../base/format.ts';
import type { Program } from '../../compiler/program/program.ts';
import type {
  Backend,
  BackendChoice,
  Batch,
  Executor,
  FlatBuffers,
  RunObserver,
} from '../../compiler/runtime/executor.ts';
import type { Blas } from '../../compiler/wasm/blas.ts';
import { createWasmExecutor } from '../../compiler/wasm/executor.ts';
import { chooseAdapter, GpuError, type GpuSource } from '../../compiler/webgpu/adapter.ts';
import type { Device } from '../protocol/messages.ts';

/** What a compute thread needs from its platform. */
export interface ThreadPlatform {
  readonly gpu: GpuSource;
  readonly blas: () => Promise<Blas | undefined>;
}

export interface EngineReport {
  readonly backend: Backend;
  /** The adapter's name, or whether a BLAS is in use. */
  readonly detail: string;
  /** Why it is wasm, if the user did not ask for that. */
  readonly reason?: string;
}

export function describeDevice({ backend, detail, reason }: EngineReport, threads: number): Device {
  const what =
    backend === 'webgpu' ? `WebGPU on ${detail}` : `wasm SIMD, ${plural(threads, 'thread')}, ${detail}`;
  return { backend, threads, description: (reason ? `${what} (${reason})` : what).slice(0, 500) };
}

const cannotRun = (error: unknown): string => `the GPU cannot run this job: ${causeOf(error)}`;

/** A thread's choice of backend, and the executors that it makes. */
export class Engine {
  /** Hears why the thread has left its GPU for wasm. */
  onFallBack?: (reason: string) => void;

  private constructor(
    private readonly choice: BackendChoice,
    private readonly platform: ThreadPlatform,
    public report: EngineReport,
    private blas?: Blas,
  ) {}

  static async choose(choice: BackendChoice, platform: ThreadPlatform): Promise<Engine> {
    const found = await chooseAdapter(choice, platform.gpu);
    if ('adapter' in found) return new Engine(choice, platform, { backend: 'webgpu', detail: found.device });
    if (choice === 'webgpu')
      throw new JobError(`WebGPU is not available here: ${found.reason}; choose the backend auto or wasm.`);
    const engine = new Engine(choice, platform, { backend: 'wasm', detail: '' });
    await engine.useWasm(choice === 'auto' ? found.reason : undefined);
    return engine;
  }

  /** The state lives in wasm memory, so a lost GPU loses nothing: the run is repeated on wasm. */
  async executor(programs: readonly Program[], buffers: FlatBuffers): Promise<Executor> {
    const onWasm = (): Promise<Executor> => createWasmExecutor(programs, buffers, { blas: this.blas });
    if (this.report.backend === 'wasm') return onWasm();
    let usesGpu = true;
    let current = await this.onGpu(programs, buffers).catch(async (error: unknown) => {
      if (this.choice === 'webgpu') throw error;
      await this.useWasm(cannotRun(error));
      usesGpu = false;
      return onWasm();
    });
    const run = async (batches: readonly Batch[], observer?: RunObserver): Promise<void> => {
      try {
        await current.run(batches, observer);
      } catch (error) {
        const mayFallBack = error instanceof GpuError || this.choice === 'auto';
        if (!usesGpu || !mayFallBack) throw error;
        current.dispose();
        await this.useWasm(error instanceof GpuError ? causeOf(error) : cannotRun(error));
        usesGpu = false;
        current = await onWasm();
        await current.run(batches, observer);
      }
    };
    return { run, parametersChanged: () => current.parametersChanged(), dispose: () => current.dispose() };
  }

  private async onGpu(programs: readonly Program[], buffers: FlatBuffers): Promise<Executor> {
    const found = await chooseAdapter('webgpu', this.platform.gpu);
    if (!('adapter' in found)) throw new JobError(found.reason);
    const { createWebGpuExecutor } = await import('../../compiler/webgpu/executor.ts');
    return createWebGpuExecutor(programs, buffers, found.adapter);
  }

  private async useWasm(reason?: string): Promise<void> {
    this.blas = await this.platform.blas();
    this.report = { backend: 'wasm', detail: this.blas?.name ?? 'no BLAS', reason };
    if (reason !== undefined) this.onFallBack?.(reason);
  }
}
