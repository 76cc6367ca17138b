/** A graph of few, plain ops with an open batch size. Both ONNX and TF.js graphs are written from it. */
import { range, sizeOf, type DType, type Shape, type TensorSpec } from '../../base/tensor.ts';
import type { Attributes } from '../../compiler/program/program.ts';

/** Something in a model that a format cannot express. The message completes "it ...". */
export class Inexpressible extends Error {}

/** Where the batch lies: along `axis`, each of its rows takes `inner` neighbouring places. */
export interface BatchPlace {
  readonly axis: number;
  readonly inner: number;
}

export interface Port extends TensorSpec {
  readonly name: string;
  readonly batch?: BatchPlace;
  /** Of a constant or a weight. Booleans are numbers here. */
  readonly data?: Float32Array | Int32Array;
}

/** `op` and its attributes are a TF.js kernel's, where there is one. */
export interface PortableNode {
  readonly op: string;
  readonly inputs: readonly Port[];
  readonly attributes: Attributes;
  readonly output: Port;
}

export interface PortableGraph {
  readonly input: Port;
  readonly outputs: readonly Port[];
  readonly nodes: readonly PortableNode[];
}

export const mixesRows = (): Inexpressible => new Inexpressible('treats the rows of a batch differently');
export const openShape = ({ shape, batch }: Port): Shape => (batch ? shape.with(batch.axis, -1) : shape);

/** Shapes are those of a batch of `rows`. Each op works out where the batch lies in its result. */
export class PortableBuilder {
  readonly nodes: PortableNode[] = [];
  private readonly made = new Map<string, number>();

  constructor(readonly rows: number) {}

  constant(values: ArrayLike<number>, shape: Shape, dtype: DType = 'float32'): Port {
    return {
      name: this.nameFor('constant'),
      shape,
      dtype,
      data: dtype === 'float32' ? Float32Array.from(values) : Int32Array.from(values),
    };
  }

  add(
    op: string,
    inputs: readonly Port[],
    attributes: Attributes,
    result: Omit<Port, 'name' | 'data'> & { readonly name?: string },
  ): Port {
    const { shape, dtype, batch, name = this.nameFor(op) } = result;
    const output = { name, shape, dtype, batch };
    this.nodes.push({ op, inputs, attributes, output });
    return output;
  }

  /** An elementwise op. By default its result is like its first operand. */
  map(
    op: string,
    inputs: readonly Port[],
    attributes: Attributes = {},
    { shape, dtype }: TensorSpec = inputs[0],
  ): Port {
    const batch = this.sharedBatch(inputs, shape.length);
    return this.add(
      op,
      inputs.map((port) => this.oneRow(port, batch && batch.axis - shape.length)),
      attributes,
      { shape, dtype, batch },
    );
  }

  /** Where the operands of a broadcast have the batch, among axes of this rank. */
  sharedBatch(inputs: readonly Port[], rank: number): BatchPlace | undefined {
    const places = inputs.flatMap(({ batch, shape }) =>
      batch ? [{ ...batch, axis: batch.axis + rank - shape.length }] : [],
    );
    if (places.some(({ axis, inner }) => axis !== places[0].axis || inner !== places[0].inner))
      throw mixesRows();
    return places.at(0);
  }

  /** A value that was repeated for each row, such as a recurrent layer's first state, is cut to one row. `fromEnd` is negative. */
  oneRow(port: Port, fromEnd?: number): Port {
    const { shape, data, dtype } = port;
    const axis = shape.length + (fromEnd ?? -Infinity);
    if (port.batch || axis < 0 || shape[axis] === 1) return port;
    if (!data) return this.slice(port, axis, 0, 1);
    const inner = sizeOf(shape.slice(axis + 1));
    const span = sizeOf(shape.slice(axis));
    if (data.some((value, at) => !Object.is(value, data[at - (at % span) + (at % inner)]))) throw mixesRows();
    return this.constant(
      data.filter((_, at) => at % span < inner),
      shape.with(axis, 1),
      dtype,
    );
  }

  reshape(x: Port, shape: Shape): Port {
    const stride = x.batch && x.batch.inner * sizeOf(x.shape.slice(x.batch.axis + 1));
    let batch: BatchPlace | undefined;
    if (stride) {
      const axis = shape.findIndex(
        (_, at) =>
          stride % sizeOf(shape.slice(at + 1)) === 0 && sizeOf(shape.slice(at)) % (stride * this.rows) === 0,
      );
      if (axis < 0) throw mixesRows();
      batch = { axis, inner: stride / sizeOf(shape.slice(axis + 1)) };
    }
    return this.add('Reshape', [x], {}, { shape, dtype: x.dtype, batch });
  }

  transpose(x: Port, perm: readonly number[]): Port {
    const batch = x.batch && { ...x.batch, axis: perm.indexOf(x.batch.axis) };
    return this.add(
      'Transpose',
      [x],
      { perm },
      { shape: perm.map((axis) => x.shape[axis]), dtype: x.dtype, batch },
    );
  }

  slice(x: Port, axis: number, start: number, length: number): Port {
    if (length === x.shape[axis]) return x;
    return this.add(
      'Slice',
      [this.leavingBatch(x, [axis])],
      { axis, start, length },
      { shape: x.shape.with(axis, length), dtype: x.dtype, batch: x.batch },
    );
  }

  concat(parts: readonly Port[], axis: number): Port {
    const { shape, dtype } = parts[0];
    const leader = parts.find(({ batch }) => batch);
    const batch = this.sharedBatch(parts, shape.length);
    const grown = parts.map((part) => {
      if (!leader || !batch || part.batch) return this.leavingBatch(part, [axis]);
      const column = range(shape.length).reduce(
        (rest, at) => (at === batch.axis ? rest : this.slice(rest, at, 0, 1)),
        leader,
      );
      return this.map('Add', [part, this.map('ZerosLike', [column])]);
    });
    const length = parts.reduce((total, part) => total + part.shape[axis], 0);
    return this.add('Concat', grown, { axis }, { shape: shape.with(axis, length), dtype, batch });
  }

  /** For an op that works along `axes`. */
  leavingBatch(x: Port, axes: readonly number[]): Port {
    if (x.batch && axes.includes(x.batch.axis)) throw mixesRows();
    return x;
  }

  /** Each kind counts from 1, so the third ReLU is `Relu_3`. */
  private nameFor(kind: string): string {
    const count = (this.made.get(kind) ?? 0) + 1;
    this.made.set(kind, count);
    return `${kind}_${count}`;
  }
}
