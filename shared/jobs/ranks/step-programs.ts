import { loadHasher } from '../../base/hash.ts';
import type { HostTensor } from '../../base/tensor.ts';
import { encodeProgram } from '../../compiler/program/codec.ts';
import type { RandomKey } from '../../compiler/program/program.ts';
import { readParameters, record, recordShapes, type Traceable } from '../../compiler/tfjs/record.ts';
import { KnownShapes } from '../../compiler/tfjs/shape-recorder.ts';
import { trace } from '../../compiler/trace/trace.ts';
import { Replay, type ExecutorFactory } from '../../compiler/wasm/replay.ts';

/** Each compiled Program has a wasm memory of its own. */
const MOST = { compiled: 32, remembered: 1024, newInARow: 3 };

/**
 * The compiled Programs of a training loop. Neither a function's text nor its identity says what it
 * computes, since it may capture anything. So each step is recorded, without its arithmetic, and the
 * record is the key.
 */
export class StepPrograms {
  private readonly shapes = new KnownShapes();
  /** In the order of their last use. */
  private readonly compiled = new Map<string, Replay>();
  private readonly seen = new Set<string>();
  private newInARow = 0;
  private hash?: Awaited<ReturnType<typeof loadHasher>>;

  constructor(private readonly executor: ExecutorFactory) {}

  /** The step's flat outputs, which the next run may overwrite. */
  async run(step: Traceable, inputs: readonly HostTensor[], random: RandomKey): Promise<Float32Array> {
    const rows = inputs[0].shape[0];
    this.hash ??= await loadHasher();
    const key = this.hash(encodeProgram(recordShapes(step, inputs, this.shapes)));
    const parameters = readParameters(step.parameters);
    if (!this.isWorthCompiling(key)) return record(step, { rows, parameters, inputs, random }).outputs;
    const replay = this.compiled.get(key) ?? (await this.compile(step, inputs));
    this.keep(key, replay);
    replay.setParameters(parameters);
    return replay.run({ rows, inputs: inputs.map(({ data }) => data), random });
  }

  /** A loss that changes in every step, as with an annealed factor, would be compiled for one use. */
  private isWorthCompiling(key: string): boolean {
    this.newInARow = this.seen.has(key) || this.compiled.has(key) ? 0 : this.newInARow + 1;
    if (this.seen.size >= MOST.remembered) this.seen.clear();
    this.seen.add(key);
    return this.newInARow <= MOST.newInARow;
  }

  private async compile(step: Traceable, inputs: readonly HostTensor[]): Promise<Replay> {
    const { program } = await trace(step, inputs[0].shape[0], () => inputs);
    return Replay.create(program, this.executor);
  }

  private keep(key: string, replay: Replay): void {
    this.compiled.delete(key);
    this.compiled.set(key, replay);
    if (this.compiled.size <= MOST.compiled) return;
    const [[oldestKey, oldest]] = this.compiled;
    this.compiled.delete(oldestKey);
    oldest.dispose();
    // A loop over more Programs than are kept then runs some eagerly, and does not compile in each step.
    this.seen.delete(oldestKey);
  }
}
