import type * as tf from '@tensorflow/tfjs';
import { bytesOf, sameShape, sizeOf, type HostTensor, type TensorSpec } from '../../base/tensor.ts';
import { PROGRAM_VERSION } from '../program/program.ts';
import type { Attributes, Constant, Node, Program, Slot } from '../program/program.ts';
import { TraceError } from '../program/trace-error.ts';
import { ALIASES, type BackendObserver, type KernelCall } from './eager-backend.ts';

/** These read only their input's shape, so their results are constants. */
const SHAPE_ONLY = new Set(['ZerosLike', 'OnesLike']);

function specOf({ shape, dtype }: tf.TensorInfo): TensorSpec {
  if (dtype === 'string' || dtype === 'complex64') throw new TraceError(`it computes with ${dtype} tensors`);
  return { shape: [...shape], dtype };
}

function constantBytes({ data, dtype }: HostTensor): Uint8Array {
  const uniform = data.length > 0 && data.every((element) => element === data[0]);
  const elements = uniform ? data.subarray(0, 1) : data;
  return bytesOf(dtype === 'int32' ? new Int32Array(elements) : new Float32Array(elements));
}

/**
 * Writes down the kernels that depend on an input, a parameter or a random draw. Everything else
 * has already been computed, and enters the Program as a constant.
 */
export class Recorder implements BackendObserver {
  private readonly values: TensorSpec[] = [];
  private readonly constants: Constant[] = [];
  private readonly nodes: Node[] = [];
  private readonly variable = new WeakMap<object, number>();
  private readonly constant = new WeakMap<object, number>();

  constructor(private readonly read: (info: tf.TensorInfo) => HostTensor) {}

  /** Makes a tensor one whose contents change from run to run. */
  define(info: tf.TensorInfo): number {
    const value = this.values.push(specOf(info)) - 1;
    this.variable.set(info.dataId, value);
    return value;
  }

  addNode(
    op: string,
    inputs: Record<string, number>,
    attributes: Attributes,
    outputs: readonly tf.TensorInfo[],
  ): void {
    this.nodes.push({ op, inputs, attributes, outputs: outputs.map((output) => this.define(output)) });
  }

  protected becomesNode({ op, inputs }: KernelCall): boolean {
    if (ALIASES.has(op) || SHAPE_ONLY.has(op)) return false;
    return Object.values(inputs).some(({ dataId }) => this.variable.has(dataId));
  }

  ranKernel(call: KernelCall, outputs: readonly tf.TensorInfo[]): void {
    if (!this.becomesNode(call)) return;
    const { op, inputs, attributes } = call;
    const infos = Object.values(inputs);
    // A kernel with nothing to do may hand back its input's data, and an empty tensor has none.
    const isNew = ({ dataId, shape }: tf.TensorInfo): boolean =>
      sizeOf(shape) > 0 && !infos.some((info) => info.dataId === dataId);
    if (!outputs.some(isNew)) return;
    const values = Object.entries(inputs).map(([name, info]) => [name, this.valueOf(info)] as const);
    this.addNode(op, Object.fromEntries(values), attributes, outputs);
  }

  reads(dataId: object): void {
    if (!this.variable.has(dataId)) return;
    throw new TraceError(
      'it reads the values of a tensor on the host (dataSync, arraySync or print), which workers cannot repeat',
    );
  }

  /** Reshapes share their data, so they appear only here, where a use has another shape. */
  valueOf(info: tf.TensorInfo): number {
    const known = this.variable.get(info.dataId) ?? this.constant.get(info.dataId);
    if (known !== undefined && sameShape(this.values[known].shape, info.shape)) return known;
    const value = this.values.push(specOf(info)) - 1;
    if (known === undefined) {
      this.constant.set(info.dataId, value);
      this.constants.push({ value, bytes: constantBytes(this.read(info)) });
    } else {
      this.nodes.push({
        op: 'Reshape',
        inputs: { x: known },
        attributes: { shape: [...info.shape] },
        outputs: [value],
      });
    }
    return value;
  }

  /** The Program, without the nodes and constants that no output depends on. */
  finish(
    rows: number,
    parameters: readonly Slot[],
    inputs: readonly Slot[],
    outputs: readonly Slot[],
  ): Program {
    const needed = new Set(outputs.map((slot) => slot.value));
    const nodes = this.nodes.toReversed().filter((node) => {
      if (!node.outputs.some((value) => needed.has(value))) return false;
      for (const value of Object.values(node.inputs)) needed.add(value);
      return true;
    });
    const constants = this.constants.filter(({ value }) => needed.has(value));
    const { values } = this;
    return {
      version: PROGRAM_VERSION,
      rows,
      values,
      parameters,
      inputs,
      constants,
      nodes: nodes.reverse(),
      outputs,
    };
  }
}
