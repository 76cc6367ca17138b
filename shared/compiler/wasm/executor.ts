import { hasRelaxedFma } from '../assembler/module.ts';
import type { Step } from '../ir/step.ts';
import { lowerProgram } from '../lower/program.ts';
import { WASM_RULES } from '../lower/rules.ts';
import { flushProductInputs } from '../passes/denormals.ts';
import type { FusionLimits } from '../passes/fuse.ts';
import { optimise, splitPrologue, type Schedule } from '../passes/optimise.ts';
import { ProgramError, type Program } from '../program/program.ts';
import type { Batch, Executor, FlatBuffers, StockKernels, RunObserver } from '../runtime/executor.ts';
import { useBlas, type Blas } from './blas.ts';
import { packContractions } from './pack.ts';
import { Routine } from './routine.ts';

/** Past these, a loop spills its pointers and values from the registers and gains nothing. */
const WASM_LIMITS: FusionLimits = { storages: 14, operations: 96, operationsAfterContraction: 48 };

export interface WasmOptions {
  readonly blas?: Blas;
  /** Skips the passes, to test them against. */
  readonly unoptimised?: boolean;
}

export function scheduleForWasm(lowered: readonly Step[], { blas, unoptimised }: WasmOptions = {}): Schedule {
  if (unoptimised) return { prologue: [], body: packContractions(optimise(lowered)) };
  const steps = flushProductInputs(optimise(lowered, WASM_LIMITS));
  return splitPrologue(packContractions(blas ? useBlas(steps) : steps));
}

/** TF.js is large, so it loads only for a Program with an op that our kernels lack. */
async function stockKernelsFor(schedules: readonly Schedule[]): Promise<StockKernels | undefined> {
  const steps = schedules.flatMap(({ prologue, body }) => [...prologue, ...body]);
  const ops = steps.flatMap((step) => (step.kind === 'stock' ? [step.op] : []));
  if (ops.length === 0) return undefined;
  const { cpuKernels } = await import('../tfjs-kernels/cpu-kernels.ts');
  return cpuKernels(ops);
}

class WasmExecutor implements Executor {
  private readonly prepared = new Set<Routine>();

  constructor(
    private readonly routines: ReadonlyMap<number, Routine>,
    private readonly buffers: FlatBuffers,
  ) {}

  parametersChanged(): void {
    this.prepared.clear();
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- a failure must reject, as on WebGPU
  async run(batches: readonly Batch[], observer?: RunObserver): Promise<void> {
    this.runNow(batches, observer);
  }

  runNow(batches: readonly Batch[], { profile, finalFrom }: RunObserver = {}): void {
    this.buffers.heap.floats(this.buffers.outputs).fill(0);
    for (const batch of batches) {
      const { rows } = batch;
      const routine = this.routines.get(rows);
      if (!routine) throw new ProgramError(`there is no Program for ${rows} rows`);
      if (!this.prepared.has(routine)) routine.runPrologue(profile);
      this.prepared.add(routine);
      routine.runBody(batch, batch === batches.at(-1) ? { profile, finalFrom } : { profile });
    }
  }

  dispose(): void {
    this.prepared.clear();
  }
}

export async function createWasmExecutor(
  programs: readonly Program[],
  buffers: FlatBuffers,
  options: WasmOptions = {},
): Promise<Executor & Pick<WasmExecutor, 'runNow'>> {
  const schedules = programs.map((program) => scheduleForWasm(lowerProgram(program, WASM_RULES), options));
  const settings = { fma: hasRelaxedFma(), blas: options.blas, stock: await stockKernelsFor(schedules) };
  const routines = programs.map(
    ({ rows }, index) => [rows, new Routine(schedules[index], buffers, settings)] as const,
  );
  return new WasmExecutor(new Map(routines), buffers);
}
