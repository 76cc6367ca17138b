import * as tf from '@tensorflow/tfjs';
import { sizeOf, type DType, type Elements, type HostTensor } from '../../base/tensor.ts';
import { NO_RANDOMNESS, type Attribute, type Attributes, type RandomKey } from '../program/program.ts';
import { QuietCpuBackend } from '../tfjs-kernels/cpu-kernels.ts';
import { EagerKernels } from '../wasm/eager.ts';
import { registerFlatGradients } from './flat-gradients.ts';
import { fixGradientsOn } from './gradient-fixes.ts';

const NAME = 'gradmesh';
/** Below all of TF.js's own backends, so that it is used only by name. */
const PRIORITY = 0;
/** Up to this many elements, TF.js's own kernel is done before ours is compiled. */
const SMALL = 1024;
/** These give their input's data under another name. */
export const ALIASES = new Set(['Identity', 'Reshape', 'ExpandDims']);
const BOOLEAN_RESULT = /^(Equal|NotEqual|Less|Greater|Logical|Any$|All$)/;

export interface KernelCall {
  readonly op: string;
  readonly inputs: Readonly<Record<string, tf.TensorInfo>>;
  readonly attributes: Attributes;
}

export type KernelResult = tf.TensorInfo | tf.TensorInfo[];

export interface BackendObserver {
  /** It may give a result in the kernel's place. */
  runsKernel?(call: KernelCall, compute: () => KernelResult): KernelResult;
  ranKernel(call: KernelCall, outputs: readonly tf.TensorInfo[]): void;
  /** The host reads a tensor's values, outside any kernel. */
  reads(dataId: object): void;
}

function plainAttribute(value: unknown): Attribute {
  if (Array.isArray(value) || ArrayBuffer.isView(value))
    return Array.from(value as unknown[], plainAttribute);
  return (value ?? null) as Attribute;
}

function isNumeric({ dtype }: tf.TensorInfo): boolean {
  return dtype !== 'string' && dtype !== 'complex64';
}

/** A TF.js backend that keeps tensors as the cpu backend does, and computes with our kernels. */
export class EagerBackend extends QuietCpuBackend {
  observer?: BackendObserver;
  private kernels = new EagerKernels();
  private insideKernel = false;

  override readSync(dataId: object): tf.BackendValues {
    if (!this.insideKernel) this.observer?.reads(dataId);
    return super.readSync(dataId);
  }

  hostTensor({ dataId, shape, dtype }: tf.TensorInfo): HostTensor {
    return { shape, dtype: dtype as DType, data: super.readSync(dataId) as Elements };
  }

  random(attributes: Attributes, random: RandomKey & { readonly rows: number }): Elements {
    const [result] = this.kernels.run('Random', {}, attributes, random) ?? [{ data: new Float32Array() }];
    return result.data;
  }

  /** Wasm memory never shrinks, so the only way to return it is to drop it. */
  releaseKernels(): void {
    this.kernels = new EagerKernels();
  }

  dispatch(stock: tf.KernelConfig, args: Parameters<tf.KernelFunc>[0]): tf.TensorInfo | tf.TensorInfo[] {
    const given = Object.entries<tf.TensorInfo | null | undefined>(args.inputs);
    const call = {
      op: stock.kernelName,
      inputs: Object.fromEntries(
        given.filter((entry): entry is [string, tf.TensorInfo] => Boolean(entry[1])),
      ),
      attributes: Object.fromEntries(
        Object.entries(args.attrs ?? {})
          .map(([name, value]) => [name, plainAttribute(value)] as const)
          .filter(([, value]) => value !== null),
      ),
    };
    // A few stock kernels call back into the engine. Only the outermost call is the model's.
    const nested = this.insideKernel;
    this.insideKernel = true;
    try {
      const compute = (): KernelResult => this.runOurs(call) ?? stock.kernelFunc(args);
      const observer = nested ? undefined : this.observer;
      const result = observer?.runsKernel?.(call, compute) ?? compute();
      observer?.ranKernel(call, [result].flat());
      return result;
    } finally {
      this.insideKernel = nested;
    }
  }

  private runOurs({ op, inputs, attributes }: KernelCall): tf.TensorInfo | tf.TensorInfo[] | undefined {
    const infos = Object.values(inputs);
    const sizes = infos.map((info) => sizeOf(info.shape));
    // The stock Cast may relabel its input's data, which the record could not tell from a reshape.
    const wanted = op === 'Cast' || sizes.some((size) => size > SMALL);
    if (!wanted || ALIASES.has(op) || !infos.every(isNumeric) || sizes.includes(0)) return undefined;
    const anyBoolean = infos.some((info) => info.dtype === 'bool');
    if (anyBoolean && op !== 'Cast' && op !== 'Select' && !BOOLEAN_RESULT.test(op)) return undefined;
    const tensors = Object.entries(inputs).map(([name, info]) => [name, this.hostTensor(info)] as const);
    const results = this.kernels.run(op, Object.fromEntries(tensors), attributes, {
      ...NO_RANDOMNESS,
      rows: 1,
    });
    const boolean =
      BOOLEAN_RESULT.test(op) ||
      attributes.dtype === 'bool' ||
      (op === 'Select' && inputs.t.dtype === 'bool');
    const outputs = results?.map(({ shape, data }) =>
      boolean
        ? this.makeTensorInfo([...shape], 'bool', new Uint8Array(data))
        : this.makeTensorInfo([...shape], data instanceof Int32Array ? 'int32' : 'float32', data),
    );
    return op === 'SplitV' || op === 'Unpack' ? outputs : outputs?.[0];
  }
}

/** A program that starts TF.js's cpu backend would be told to install tfjs-node, which gradmesh has no use for. */
function quietenCpuBackend(): void {
  const entry = new Map(Object.entries(tf.engine().registryFactory)).get('cpu');
  if (!entry) return;
  const { factory } = entry;
  entry.factory = (): ReturnType<typeof factory> => Object.assign(factory(), { firstUse: false });
}

let registered: EagerBackend | undefined;

/** Registers the backend. TF.js uses it only if a program names it. */
export function eagerBackend(): EagerBackend {
  if (registered) return registered;
  const backend = new EagerBackend();
  tf.registerBackend(NAME, () => backend, PRIORITY);
  for (const stock of tf.getKernelsForBackend('cpu')) {
    const kernelFunc: tf.KernelFunc = (args) => backend.dispatch(stock, args);
    tf.registerKernel({ kernelName: stock.kernelName, backendName: NAME, kernelFunc });
  }
  registerFlatGradients();
  // Ours runs the cpu backend's kernels, so the same fixes fit both.
  fixGradientsOn([NAME, 'cpu']);
  quietenCpuBackend();
  registered = backend;
  return backend;
}

/**
 * Runs `work` on our backend, and gives the caller's backend back. `setBackend` cannot do that for a
 * caller who has none yet, and must still get TF.js's own choice.
 */
export function withEagerBackend<T>(work: (backend: EagerBackend) => T): T {
  const backend = eagerBackend();
  const engine = tf.engine();
  const before = ['backendName', 'backendInstance', 'profiler'].map(
    (field) => [field, Reflect.get(engine, field) as unknown] as const,
  );
  if (engine.backendName !== NAME) void tf.setBackend(NAME);
  try {
    return work(backend);
  } finally {
    Object.assign(engine, Object.fromEntries(before));
  }
}

/** For a process that is ours alone: no other backend is ever started, so none prints a banner. */
export function useEagerBackend(): void {
  eagerBackend();
  void tf.setBackend(NAME);
}

export function releaseTracingMemory(): void {
  eagerBackend().releaseKernels();
}
