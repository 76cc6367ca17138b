import * as tf from '@tensorflow/tfjs';
import type { Shape } from '../../base/tensor.ts';
import { expand, sliceAxis } from '../../compiler/ops/tensors.ts';
import type { OnnxGraph, OnnxNode } from '../onnx-graph/graph.ts';
import type { Value } from '../onnx-graph/value.ts';

export type Result = Value | tf.Tensor;

export interface Operator {
  (call: Call): Result | Result[];
  /** The variant of the operator that this node needs and we lack, if there is one. */
  readonly lacks?: (node: OnnxNode) => string | false;
}
export type Operators = Readonly<Record<string, Operator>>;

export const limited = (
  lacks: NonNullable<Operator['lacks']>,
  run: (call: Call) => Result | Result[],
): Operator => Object.assign((call: Call) => run(call), { lacks });

/** A run on another batch size than the export fixed. */
export interface Rebatching {
  readonly exported: number;
  readonly actual: number;
  /** Of every value, at the exported size. */
  readonly shapes: ReadonlyMap<string, Shape>;
}

export interface RunSettings {
  readonly opset: number;
  readonly training: boolean;
  /** PyTorch's running variance has Bessel's correction, and ONNX's has not. */
  readonly unbiased?: boolean;
  readonly rebatching?: Rebatching;
  /** For an embedding table, the row that is not trained. */
  readonly paddingRows?: ReadonlyMap<string, number>;
}

/** One node, with the values of its inputs. */
export class Call {
  constructor(
    readonly node: OnnxNode,
    private readonly values: readonly (Value | undefined)[],
    readonly settings: RunSettings,
    readonly branch: (graph: OnnxGraph) => Value[],
  ) {}

  get inputs(): Value[] {
    return this.values.filter((value) => value !== undefined);
  }

  optional(index: number): Value | undefined {
    return this.values[index];
  }

  input(index = 0): Value {
    const value = this.values[index];
    if (!value) throw new RangeError(`its input ${index + 1} is missing`);
    return value;
  }

  /** The elements of an input that decides a shape or a setting. Older operator sets have an attribute in its place. */
  read(index: number, attribute = ''): number[] | undefined {
    const value = this.values[index];
    if (value && !value.fixed)
      throw new RangeError(`its input ${index + 1} depends on the data or the weights, and must be constant`);
    return value ? Array.from(value.tensor.dataSync()) : this.numbers(attribute);
  }

  numbers(name: string): number[] | undefined {
    return this.node.attributes.get(name)?.numbers;
  }

  number(name: string, fallback: number): number {
    return numberIn(this.node, name, fallback);
  }

  text(name: string, fallback: string): string {
    return textIn(this.node, name, fallback);
  }

  wants(output: number): boolean {
    return Boolean(this.node.outputs[output]);
  }

  /** A constant that the export repeated for each row of its batch, repeated for each row of this one. */
  stretch(tensor: tf.Tensor, axis: number, length: number): tf.Tensor {
    if (!this.settings.rebatching || tensor.shape[axis] === length) return tensor;
    return expand(sliceAxis(tensor, axis, 0, 1), tensor.shape.with(axis, length));
  }

  /** The axis of an input that has grown or shrunk with the batch, or -1. */
  batchAxisOf(index: number): number {
    const exported = this.settings.rebatching?.shapes.get(this.node.inputs[index]);
    const { shape } = this.input(index);
    return exported?.length === shape.length
      ? shape.findIndex((length, axis) => length !== exported[axis])
      : -1;
  }
}

export const numberIn = ({ attributes }: OnnxNode, name: string, fallback: number): number =>
  attributes.get(name)?.numbers.at(0) ?? fallback;
export const textIn = ({ attributes }: OnnxNode, name: string, fallback: string): string =>
  attributes.get(name)?.texts.at(0) ?? fallback;
export const fromEnd = (axis: number, rank: number): number => (axis < 0 ? axis + rank : axis);
export const integers = (values: readonly number[], shape: Shape = [values.length]): tf.Tensor =>
  tf.tensor([...values], [...shape], 'int32');
