import { viewsOf, type LoopStep, type StockStep } from '../ir/step.ts';
import type { Storage } from '../ir/view.ts';
import { lifetimesOf, type StepLifetimes } from '../passes/lifetimes.ts';
import type { Schedule } from '../passes/optimise.ts';
import type { Batch } from '../runtime/executor.ts';
import type { DeviceTensor, GpuBackend } from '../tfjs-kernels/webgpu-backend.ts';
import { shaderFor } from './shader.ts';

/** What the Programs of one executor have in common on the device. */
export interface SharedResources {
  readonly backend: GpuBackend;
  readonly outputs: DeviceTensor;
  parameter(offset: number, size: number): DeviceTensor;
  pipeline(code: string): GPUComputePipeline;
}

export interface GpuStep {
  readonly label: string;
  readonly run: () => void;
}

/** A schedule as dispatches: our fused loops, and TF.js's kernels for the rest. */
export class GpuRoutine {
  readonly steps: readonly GpuStep[];
  private readonly tensors = new Map<Storage, DeviceTensor>();
  private readonly fed: Storage[] = [];

  constructor(
    body: Schedule['body'],
    private readonly shared: SharedResources,
  ) {
    const { backend } = shared;
    backend.requireKernels(body.flatMap((step) => (step.kind === 'stock' ? [step.op] : [])));
    for (const storage of new Set(body.flatMap(viewsOf).map((view) => view.storage))) {
      const { location, size, integer } = storage;
      if (location.kind === 'scratch') continue;
      if (location.kind === 'output') this.tensors.set(storage, shared.outputs);
      else if (location.kind === 'parameter')
        this.tensors.set(storage, shared.parameter(location.offset, size));
      else this.tensors.set(storage, backend.allocate(size, integer));
      if (location.kind === 'constant') backend.write(this.tensorOf(storage), location.data);
      if (location.kind === 'input' || location.kind === 'key') this.fed.push(storage);
    }
    this.steps = lifetimesOf({ prologue: [], body }).map((entry) => this.bind(entry));
  }

  feed({ inputs, random }: Batch): void {
    for (const storage of this.fed) {
      const { location, integer } = storage;
      const data = location.kind === 'input' ? inputs[location.index] : [random.key, random.position];
      if (data.length !== storage.size) throw new RangeError('an input has the wrong size');
      this.shared.backend.write(
        this.tensorOf(storage),
        integer ? new Int32Array(data) : new Float32Array(data),
      );
    }
  }

  private tensorOf(storage: Storage): DeviceTensor {
    const tensor = this.tensors.get(storage);
    if (!tensor) throw new Error('a step reads a tensor that nothing wrote');
    return tensor;
  }

  private bind({ step, born, dead }: StepLifetimes): GpuStep {
    if (step.kind !== 'loop' && step.kind !== 'stock') throw new Error(`WebGPU has no ${step.kind} step`);
    const work = step.kind === 'loop' ? this.bindLoop(step, born) : this.bindStock(step);
    const run = (): void => {
      work();
      for (const storage of dead) this.shared.backend.release(this.tensorOf(storage));
    };
    return { label: step.label, run };
  }

  private bindLoop(step: LoopStep, born: readonly Storage[]): () => void {
    const { backend } = this.shared;
    const { code, workgroups, storages, offsets } = shaderFor(step);
    const pipeline = this.shared.pipeline(code);
    const layout = pipeline.getBindGroupLayout(0);
    const usage = GPUBufferUsage.UNIFORM | GPUBufferUsage.COPY_DST;
    const starts = backend.device.createBuffer({ size: offsets.byteLength, usage });
    backend.device.queue.writeBuffer(starts, 0, offsets);
    return () => {
      for (const storage of born) this.tensors.set(storage, backend.allocate(storage.size, storage.integer));
      const tensors = storages.map((storage) => this.tensorOf(storage));
      const buffers = [starts, ...tensors.map((tensor) => backend.bufferOf(tensor))];
      const entries = buffers.map((buffer, binding) => ({ binding, resource: { buffer } }));
      backend.dispatch(pipeline, backend.device.createBindGroup({ layout, entries }), workgroups, tensors);
    };
  }

  private bindStock({ op, inputs, outputs, attributes }: StockStep): () => void {
    return () => {
      const named = Object.entries(inputs).map(([name, { view, dtype }]): [string, DeviceTensor] => [
        name,
        { dataId: this.tensorOf(view.storage).dataId, shape: [...view.shape], dtype },
      ]);
      const results = this.shared.backend.runKernel(op, Object.fromEntries(named), attributes);
      outputs.forEach(({ view }, index) => this.tensors.set(view.storage, results[index]));
    };
  }
}
