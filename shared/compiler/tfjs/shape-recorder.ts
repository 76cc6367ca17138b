/** Records a Program without doing its arithmetic, to learn cheaply whether a function still means the same. */
import type * as tf from '@tensorflow/tfjs';
import { sizeOf } from '../../base/tensor.ts';
import type { EagerBackend, KernelCall, KernelResult } from './eager-backend.ts';
import { Recorder } from './recorder.ts';

type Spec = Pick<tf.TensorInfo, 'shape' | 'dtype'>;

/** Attributes that change in every step would fill it without end. */
const MOST_CALLS = 20_000;

/** The shapes that kernels have given. A kernel that is known gives zeros of its shape at once. */
export class KnownShapes {
  private readonly results = new Map<string, Spec | Spec[]>();
  private zeros = new ArrayBuffer(0);

  resultOf(backend: EagerBackend, call: KernelCall, compute: () => KernelResult): KernelResult {
    const inputs = Object.values(call.inputs);
    const key = JSON.stringify([call.op, inputs.map(({ shape, dtype }) => [shape, dtype]), call.attributes]);
    const known = this.results.get(key);
    if (Array.isArray(known)) return known.map((spec) => this.standIn(backend, spec));
    if (known) return this.standIn(backend, known);
    const result = compute();
    // A kernel that hands back its input does no arithmetic, and the record must see that it did so.
    const aliases = [result].flat().some(({ dataId }) => inputs.some((input) => input.dataId === dataId));
    if (aliases) return result;
    if (this.results.size >= MOST_CALLS) this.results.clear();
    const specOf = ({ shape, dtype }: Spec): Spec => ({ shape: [...shape], dtype });
    this.results.set(key, Array.isArray(result) ? result.map(specOf) : specOf(result));
    return result;
  }

  private standIn(backend: EagerBackend, { shape, dtype }: Spec): tf.TensorInfo {
    const size = sizeOf(shape);
    if (this.zeros.byteLength < 4 * size) this.zeros = new ArrayBuffer(4 * size);
    const Elements = dtype === 'bool' ? Uint8Array : dtype === 'int32' ? Int32Array : Float32Array;
    return backend.makeTensorInfo([...shape], dtype, new Elements(this.zeros, 0, size));
  }
}

/** Constants are still computed, since their values are part of the Program. */
export class ShapeRecorder extends Recorder {
  constructor(
    private readonly backend: EagerBackend,
    private readonly shapes: KnownShapes,
  ) {
    super((info) => backend.hostTensor(info));
  }

  runsKernel(call: KernelCall, compute: () => KernelResult): KernelResult {
    return this.becomesNode(call) ? this.shapes.resultOf(this.backend, call, compute) : compute();
  }
}
