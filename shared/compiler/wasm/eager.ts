import { sizeOf, type Elements, type HostTensor, type Shape } from '../../base/tensor.ts';
import { hasRelaxedFma } from '../assembler/module.ts';
import { load } from '../ir/expression.ts';
import { StepBuilder } from '../lower/builder.ts';
import { Call } from '../lower/call.ts';
import { slotView } from '../lower/program.ts';
import { WASM_RULES } from '../lower/rules.ts';
import type { Attributes, RandomKey } from '../program/program.ts';
import { Heap, type Span } from '../runtime/heap.ts';
import { scheduleForWasm } from './executor.ts';
import { Routine } from './routine.ts';

export interface EagerResult {
  readonly shape: Shape;
  readonly data: Float32Array | Int32Array;
}

type CompiledOp = (inputs: readonly Elements[], random: RandomKey) => EagerResult[];

const NOTHING: Span = { address: 0, length: 0 };

/** Our kernels one op at a time. Tracing on TF.js's own would take minutes for a conv net. */
export class EagerKernels {
  private readonly heap = new Heap();
  private readonly compiled = new Map<string, CompiledOp | undefined>();
  private arena = NOTHING;

  /** Gives nothing for a case that has no kernel of ours. `rows` matters to `Random` alone. */
  run(
    op: string,
    inputs: Readonly<Record<string, HostTensor>>,
    attributes: Attributes,
    random: RandomKey & { readonly rows: number },
  ): EagerResult[] | undefined {
    const specs = Object.entries(inputs).map(([name, { shape, dtype }]) => [name, shape, dtype]);
    const key = JSON.stringify([op, specs, attributes, random.rows], (_, value: unknown) =>
      typeof value === 'number' ? String(value) : value,
    );
    if (!this.compiled.has(key)) this.compiled.set(key, this.compile(op, inputs, attributes, random.rows));
    return this.compiled.get(key)?.(
      Object.values(inputs).map((input) => input.data),
      random,
    );
  }

  private compile(
    op: string,
    inputs: Readonly<Record<string, HostTensor>>,
    attributes: Attributes,
    rows: number,
  ): CompiledOp | undefined {
    const builder = new StepBuilder(rows);
    const views = Object.entries(inputs).map(
      ([name, spec], index) => [name, slotView(spec, { kind: 'input', index })] as const,
    );
    const lowered = WASM_RULES.get(op)?.(new Call(Object.fromEntries(views), attributes), builder);
    if (!lowered) return undefined;
    const results = [lowered].flat().map((view) => {
      const dtype = view.storage.integer ? 'int32' : 'float32';
      const result = slotView({ shape: view.shape, dtype }, { kind: 'result' });
      builder.write(result, load(view));
      return result;
    });
    if (results.some(({ shape }) => sizeOf(shape) === 0)) return undefined;
    const buffers = { heap: this.heap, parameters: NOTHING, outputs: NOTHING };
    const options = { fma: hasRelaxedFma(), allocate: (length: number): Span => this.sharedArena(length) };
    const routine = new Routine(scheduleForWasm(builder.steps), buffers, options);
    return (data, random) => {
      routine.writeConstants();
      routine.runPrologue();
      routine.runBody({ inputs: data, random });
      return results.map(({ storage, shape }) => ({ shape, data: routine.elementsOf(storage).slice() }));
    };
  }

  /** Only one op runs at a time, so all of them work in the same region. */
  private sharedArena(length: number): Span {
    if (length > this.arena.length) this.arena = this.heap.allocate(Math.max(length, 2 * this.arena.length));
    return this.arena;
  }
}
