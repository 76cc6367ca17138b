import { quote } from '../../base/errors.ts';
import { convertElements, sameShape, type HostTensor } from '../../base/tensor.ts';
import { instantiate, type WasmFunction } from '../assembler/module.ts';
import { viewsOf, writesOf, type IndexStep, type LoopStep, type Step, type StockStep } from '../ir/step.ts';
import type { Storage, View } from '../ir/view.ts';
import type { Schedule } from '../passes/optimise.ts';
import { ProgramError } from '../program/program.ts';
import {
  record,
  type Batch,
  type FlatBuffers,
  type Profile,
  type StockKernels,
  type RunObserver,
} from '../runtime/executor.ts';
import type { Span } from '../runtime/heap.ts';
import { planArena } from './arena.ts';
import { blasCall, type Blas } from './blas.ts';
import { writeIndexing } from './gather.ts';
import { writeGemm } from './gemm.ts';
import { Kernel } from './kernel.ts';
import { writeMap } from './map.ts';
import { writeReduction } from './reduce.ts';

export interface RoutineOptions {
  /** Whether products may round once. Results then depend on the machine. */
  readonly fma: boolean;
  readonly stock?: StockKernels;
  readonly blas?: Blas;
  /** Gives the arena. By default it is fresh heap. */
  readonly allocate?: (length: number) => Span;
}

interface BoundStep {
  readonly label: string;
  readonly run: () => void;
  readonly final?: number;
}

function writeKernel(step: LoopStep | IndexStep, fma: boolean): Kernel {
  const kernel = new Kernel(fma);
  if (step.kind !== 'loop') writeIndexing(kernel, step);
  else if (step.source?.kind === 'contraction') writeGemm(kernel, step, step.source);
  else if (step.source) writeReduction(kernel, step, step.source);
  else writeMap(kernel, step);
  return kernel;
}

/** For each step, where the outputs begin that no later step writes, if that is news. */
function finalOffsets(steps: readonly Step[]): (number | undefined)[] {
  let pendingEnd = 0;
  const reversed = steps.toReversed().map((step) => {
    const after = pendingEnd;
    for (const { location, size } of writesOf(step).map(({ view }) => view.storage)) {
      if (location.kind === 'output') pendingEnd = Math.max(pendingEnd, location.offset + size);
    }
    return pendingEnd > after ? after : undefined;
  });
  return reversed.reverse();
}

function runSteps(steps: readonly BoundStep[], { profile, finalFrom }: RunObserver): void {
  for (const { label, run, final } of steps) {
    const start = profile ? performance.now() : 0;
    run();
    if (profile) record(profile, label, performance.now() - start);
    if (final !== undefined) finalFrom?.(final);
  }
}

/** A schedule compiled to wasm, with every address bound. Running it allocates nothing. */
export class Routine {
  private readonly pinned: Storage[];
  private readonly offsets: ReadonlyMap<Storage, number>;
  private readonly arena: Span;
  private readonly prologue: BoundStep[];
  private readonly body: BoundStep[];

  constructor(
    schedule: Schedule,
    private readonly buffers: FlatBuffers,
    private readonly options: RoutineOptions,
  ) {
    const steps = [...schedule.prologue, ...schedule.body];
    const storages = new Set(steps.flatMap(viewsOf).map((view) => view.storage));
    this.pinned = [...storages].filter(({ location }) =>
      ['input', 'constant', 'key', 'result'].includes(location.kind),
    );
    const { offsets, length } = planArena(schedule, this.pinned);
    this.offsets = offsets;
    this.arena = options.allocate?.(length) ?? buffers.heap.allocate(length);
    const bound = this.bind(steps);
    this.prologue = bound.slice(0, schedule.prologue.length);
    const finals = finalOffsets(schedule.body);
    this.body = bound
      .slice(schedule.prologue.length)
      .map((step, index) => ({ ...step, final: finals[index] }));
    this.writeConstants();
  }

  writeConstants(): void {
    for (const storage of this.pinned) {
      if (storage.location.kind === 'constant') this.elementsOf(storage).set(storage.location.data);
    }
  }

  runPrologue(profile?: Profile): void {
    runSteps(this.prologue, { profile });
  }

  runBody({ inputs, random }: Omit<Batch, 'rows'>, observer: RunObserver = {}): void {
    for (const storage of this.pinned) {
      const { location } = storage;
      if (location.kind === 'key') this.elementsOf(storage).set([random.key, random.position]);
      if (location.kind !== 'input') continue;
      if (inputs.at(location.index)?.length !== storage.size)
        throw new ProgramError('an input has the wrong size');
      this.elementsOf(storage).set(inputs[location.index]);
    }
    runSteps(this.body, observer);
  }

  /** The storage's place in the heap, valid until the next allocation. */
  elementsOf(storage: Storage): Float32Array | Int32Array {
    const span = { address: this.addressOf({ storage, offset: 0 }), length: storage.size };
    return storage.integer ? this.buffers.heap.integers(span) : this.buffers.heap.floats(span);
  }

  private addressOf({ storage, offset }: Pick<View, 'storage' | 'offset'>): number {
    const { location } = storage;
    if (location.kind === 'parameter')
      return this.buffers.parameters.address + 4 * (location.offset + offset);
    if (location.kind === 'output') return this.buffers.outputs.address + 4 * (location.offset + offset);
    const start = this.offsets.get(storage);
    if (start === undefined) throw new Error('a storage has no place in the arena');
    return this.arena.address + 4 * (start + offset);
  }

  private bind(steps: readonly Step[]): BoundStep[] {
    const kernels = steps.flatMap((step) =>
      step.kind === 'stock' || step.kind === 'blas' ? [] : [writeKernel(step, this.options.fma)],
    );
    const functions = instantiate(
      kernels.map((kernel) => kernel.writer),
      this.buffers.heap.memory,
    );
    let next = 0;
    return steps.map((step) => {
      const { label } = step;
      if (step.kind === 'stock') return { label, run: this.stockCall(step) };
      if (step.kind === 'blas') {
        return {
          label,
          run: blasCall(step, (view) => this.addressOf(view), this.buffers.heap, this.options.blas),
        };
      }
      const addresses = kernels[next].pointers.map((pointer) => this.addressOf(pointer) | 0);
      const run: WasmFunction = functions[next++].bind(undefined, ...addresses);
      return { label, run: step.kind === 'gather' ? this.explainBadIndex(step, run) : run };
    });
  }

  private explainBadIndex({ table, indices }: IndexStep, run: () => void): () => void {
    return () => {
      try {
        run();
      } catch (error) {
        const entries = table.shape[1];
        const bad = this.elementsOf(indices.storage).find((index) => index < 0 || index >= entries);
        throw new RangeError(`the index ${bad} is outside a table of ${entries} entries`, { cause: error });
      }
    };
  }

  private stockCall({ op, inputs, outputs, attributes }: StockStep): () => void {
    const { stock } = this.options;
    if (!stock) throw new ProgramError(`the op ${quote(op)} is unknown`);
    return () => {
      const tensors = Object.entries(inputs).map(([name, { view, dtype }]): [string, HostTensor] => [
        name,
        { shape: view.shape, dtype, data: convertElements(this.elementsOf(view.storage), dtype) },
      ]);
      const results = stock(op, Object.fromEntries(tensors), attributes);
      outputs.forEach(({ view }, index) => {
        if (index >= results.length || !sameShape(results[index].shape, view.shape)) {
          throw new ProgramError(`the shape that ${quote(op)} gives depends on the data`);
        }
        this.elementsOf(view.storage).set(results[index].data);
      });
    };
  }
}
