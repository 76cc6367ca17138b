import { PbfWriter } from 'pbf';
import { bytesOf, type DType, type Shape } from '../../base/tensor.ts';
import { openShape, type Port } from './portable.ts';

const IR_VERSION = 8;
const OPSET = 17;
export const ONNX_TYPES: Record<DType | 'int64' | 'float64', number> = {
  float32: 1,
  float64: 11,
  int32: 6,
  int64: 7,
  bool: 9,
};

/** A number is an integer unless it is wrapped. */
export type OnnxSettings = Readonly<Record<string, number | readonly number[] | { readonly float: number }>>;
type Write = (writer: PbfWriter) => void;

const part = (writer: PbfWriter, field: number, write: Write): void =>
  writer.writeMessage(field, (_, inner) => write(inner), undefined);

function attribute(name: string, value: OnnxSettings[string]): Write {
  return (writer) => {
    writer.writeStringField(1, name);
    if (typeof value === 'number') writer.writeVarintField(3, value);
    else if ('float' in value) writer.writeFloatField(2, value.float);
    else for (const each of value) writer.writeVarintField(8, each);
    writer.writeVarintField(20, typeof value === 'number' ? 2 : 'float' in value ? 1 : 7);
  };
}

/** An input or an output of the graph. A `wide` one is of 64-bit floats. */
export type OuterPort = Port & { readonly wide?: boolean };

function valueInfo(port: OuterPort): Write {
  const shape: Write = (writer) => {
    for (const length of openShape(port))
      part(writer, 1, (axis) =>
        length < 0 ? axis.writeStringField(2, 'batch') : axis.writeVarintField(1, length),
      );
  };
  return (writer) => {
    writer.writeStringField(1, port.name);
    part(writer, 2, (type) =>
      part(type, 1, (tensor) => {
        tensor.writeVarintField(1, ONNX_TYPES[port.wide ? 'float64' : port.dtype]);
        part(tensor, 2, shape);
      }),
    );
  };
}

/** Builds a `ModelProto`. The field numbers are those of onnx.proto. */
export class OnnxWriter {
  private readonly nodes: Write[] = [];
  private readonly initializers = new Map<string, Write>();

  /** Gives the name of the result. */
  node(
    op: string,
    inputs: readonly string[],
    settings: OnnxSettings = {},
    output = `${op}:${this.nodes.length}`,
  ): string {
    this.nodes.push((writer) => {
      for (const input of inputs) writer.writeStringField(1, input);
      writer.writeStringField(2, output);
      writer.writeStringField(4, op);
      for (const [name, value] of Object.entries(settings)) part(writer, 5, attribute(name, value));
    });
    return output;
  }

  /** Stores the port's data, if it has any. */
  nameOf({ name, shape, dtype, data }: Port): string {
    return data
      ? this.tensor(name, shape, ONNX_TYPES[dtype], dtype === 'bool' ? new Uint8Array(data) : data)
      : name;
  }

  integers(values: readonly number[]): string {
    return this.tensor(
      `integers:${values.join()}`,
      [values.length],
      ONNX_TYPES.int64,
      BigInt64Array.from(values, BigInt),
    );
  }

  scalar(value: number): string {
    return this.tensor(`scalar:${value}`, [], ONNX_TYPES.float32, Float32Array.of(value));
  }

  doubles(name: string, values: readonly number[], shape: Shape): string {
    return this.tensor(name, shape, ONNX_TYPES.float64, Float64Array.from(values));
  }

  finish(
    input: OuterPort,
    outputs: readonly OuterPort[],
    notes: Readonly<Record<string, string>>,
  ): Uint8Array {
    const model = new PbfWriter();
    model.writeVarintField(1, IR_VERSION);
    model.writeStringField(2, 'gradmesh');
    part(model, 7, (graph) => {
      for (const node of this.nodes) part(graph, 1, node);
      graph.writeStringField(2, 'model');
      for (const tensor of this.initializers.values()) part(graph, 5, tensor);
      part(graph, 11, valueInfo(input));
      for (const output of outputs) part(graph, 12, valueInfo(output));
    });
    part(model, 8, (opset) => opset.writeVarintField(2, OPSET));
    for (const entry of Object.entries(notes))
      part(model, 14, (note) => entry.forEach((text, index) => note.writeStringField(index + 1, text)));
    return model.finish();
  }

  private tensor(name: string, shape: Shape, type: number, data: ArrayBufferView): string {
    this.initializers.set(name, (writer) => {
      for (const length of shape) writer.writeVarintField(1, length);
      writer.writeVarintField(2, type);
      writer.writeStringField(8, name);
      writer.writeBytesField(9, bytesOf(data));
    });
    return name;
  }
}
