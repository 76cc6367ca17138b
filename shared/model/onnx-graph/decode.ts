/** Reads the fields of onnx.proto that we use. The numbers are that file's. */
import { PbfReader } from 'pbf';
import type { Notes, OnnxAttribute, OnnxGraph, OnnxModel, OnnxNode, OnnxPort, OnnxTensor } from './graph.ts';

type Fields = Readonly<Partial<Record<number, () => unknown>>>;

const MOST_NESTING = 64;
const OWN_DOMAINS = ['', 'ai.onnx'];

class Decoder {
  private readonly pbf: PbfReader;
  private depth = 0;

  constructor(private readonly bytes: Uint8Array) {
    this.pbf = new PbfReader(bytes);
  }

  model(): OnnxModel {
    const model: Partial<OnnxModel> = {};
    const { pbf } = this;
    const notes = new Map<string, string>();
    const opset = (): void => {
      let domain = '';
      let version = 0;
      this.message({
        1: () => {
          domain = this.text();
        },
        2: () => {
          version = pbf.readVarint();
        },
      });
      if (OWN_DOMAINS.includes(domain)) model.opset = version;
    };
    this.fields(this.bytes.length, {
      2: () => {
        model.producer = this.text();
      },
      7: () => {
        model.graph = this.graph();
      },
      8: opset,
      14: () => this.note(notes),
    });
    const { graph, producer = '' } = model;
    if (!graph || model.opset === undefined) throw new RangeError('it has no graph, or no operator set');
    return { producer, opset: model.opset, graph, notes };
  }

  private fields(end: number, fields: Fields): void {
    if (++this.depth > MOST_NESTING) throw new RangeError('it is nested too deeply');
    this.pbf.readFields((tag) => void fields[tag]?.(), undefined, end);
    if (this.pbf.pos !== end) throw new RangeError('it is cut short');
    this.depth--;
  }

  /** Where the next part ends. pbf would trust its length. */
  private partEnd(): number {
    const end = this.pbf.readVarint() + this.pbf.pos;
    if (end > this.bytes.length) throw new RangeError('it is cut short');
    return end;
  }

  private message(fields: Fields): void {
    this.fields(this.partEnd(), fields);
  }

  private blob(): Uint8Array {
    const end = this.partEnd();
    const start = this.pbf.pos;
    this.pbf.pos = end;
    return this.bytes.subarray(start, this.pbf.pos);
  }

  private text(): string {
    return new TextDecoder().decode(this.blob());
  }

  /** A list may be packed or not. */
  private numbers(list: number[], kind: 'integer' | 'float' | 'double'): void {
    const { pbf } = this;
    const end = pbf.type === 2 ? this.partEnd() : pbf.pos + 1;
    while (pbf.pos < end)
      list.push(
        kind === 'integer' ? pbf.readVarint(true) : kind === 'float' ? pbf.readFloat() : pbf.readDouble(),
      );
  }

  private note(notes: Notes): void {
    let key = '';
    let value = '';
    this.message({
      1: () => {
        key = this.text();
      },
      2: () => {
        value = this.text();
      },
    });
    notes.set(key, value);
  }

  private graph(): OnnxGraph {
    const graph: OnnxGraph = {
      nodes: [],
      initializers: [],
      inputs: [],
      outputs: [],
      others: [],
      notes: new Map(),
    };
    this.message({
      1: () => graph.nodes.push(this.node()),
      5: () => graph.initializers.push(this.tensor()),
      11: () => graph.inputs.push(this.port()),
      12: () => graph.outputs.push(this.port()),
      13: () => graph.others.push(this.port()),
      16: () => this.note(graph.notes),
    });
    return graph;
  }

  private node(): OnnxNode {
    const node: OnnxNode = { op: '', inputs: [], outputs: [], attributes: new Map(), notes: new Map() };
    let domain = '';
    this.message({
      1: () => node.inputs.push(this.text()),
      2: () => node.outputs.push(this.text()),
      4: () => {
        node.op = this.text();
      },
      5: () => node.attributes.set(...this.attribute()),
      7: () => {
        domain = this.text();
      },
      9: () => this.note(node.notes),
    });
    return OWN_DOMAINS.includes(domain) ? node : { ...node, op: `${domain}.${node.op}` };
  }

  private attribute(): [string, OnnxAttribute] {
    const attribute: OnnxAttribute = { numbers: [], texts: [] };
    const floats = (): void => this.numbers(attribute.numbers, 'float');
    const integers = (): void => this.numbers(attribute.numbers, 'integer');
    const texts = (): number => attribute.texts.push(this.text());
    let name = '';
    this.message({
      1: () => {
        name = this.text();
      },
      2: floats,
      3: integers,
      4: texts,
      5: () => {
        attribute.tensor = this.tensor();
      },
      6: () => {
        attribute.graph = this.graph();
      },
      7: floats,
      8: integers,
      9: texts,
    });
    return [name, attribute];
  }

  private tensor(): OnnxTensor {
    const shape: number[] = [];
    const tensor: OnnxTensor = { name: '', shape, type: 0, listed: [], external: new Map() };
    const integers = (): void => this.numbers(tensor.listed, 'integer');
    this.message({
      1: () => this.numbers(shape, 'integer'),
      2: () => {
        tensor.type = this.pbf.readVarint();
      },
      4: () => this.numbers(tensor.listed, 'float'),
      5: integers,
      7: integers,
      8: () => {
        tensor.name = this.text();
      },
      9: () => {
        tensor.bytes = this.blob();
      },
      10: () => this.numbers(tensor.listed, 'double'),
      11: integers,
      13: () => this.note(tensor.external),
    });
    return tensor;
  }

  private port(): OnnxPort {
    const port: OnnxPort = { name: '', type: 0, notes: new Map() };
    const shape = (): void => {
      const lengths: number[] = [];
      port.shape = lengths;
      const length = (): void => {
        const axis = lengths.push(-1) - 1;
        this.message({
          1: () => {
            lengths[axis] = this.pbf.readVarint(true);
          },
        });
      };
      this.message({ 1: length });
    };
    const tensorType = (): void =>
      this.message({
        1: () => {
          port.type = this.pbf.readVarint();
        },
        2: shape,
      });
    this.message({
      1: () => {
        port.name = this.text();
      },
      2: () => this.message({ 1: tensorType }),
      4: () => this.note(port.notes),
    });
    return port;
  }
}

export const decodeOnnx = (bytes: Uint8Array): OnnxModel => new Decoder(bytes).model();
