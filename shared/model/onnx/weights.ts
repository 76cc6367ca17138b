/** ONNX does not say which stored tensors are weights. This file finds out. */
import * as z from 'zod/mini';
import { sizeOf } from '../../base/tensor.ts';
import { allNodes, dtypeOf, type OnnxModel, type OnnxNode, type OnnxTensor } from '../onnx-graph/graph.ts';
import { filterOrder, type Order } from '../onnx-graph/value.ts';
import { SPLIT_PART } from '../onnx-operators/spelled-out.ts';

/** What `gradmesh.torch` writes into the model's metadata, under the key `gradmesh`. */
const notesSchema = z.object({
  trainable: z.array(z.string()),
  frozen: z.array(z.string()),
  paddingRows: z.record(z.string(), z.int()),
  /** For each running mean that is a plain average (`momentum=None`), the tensor that counts its steps. */
  counters: z.optional(z.record(z.string(), z.string())),
  /**
   * If training has a graph of its own, beside that of prediction: its outputs, and for each stored
   * tensor that a step changes, the new value.
   */
  training: z.optional(z.object({ outputs: z.array(z.string()), updates: z.record(z.string(), z.string()) })),
});
export type ExportNotes = z.infer<typeof notesSchema>;

/** For each operator, the inputs that are weights. */
const WEIGHT_INPUTS = new Map<string, readonly number[]>([
  ...[
    'Conv',
    'ConvTranspose',
    'Gemm',
    'BatchNormalization',
    'GroupNormalization',
    'InstanceNormalization',
    'LayerNormalization',
  ].map((op) => [op, [1, 2]] as const),
  ...['MatMul', 'Einsum', 'PRelu', 'RMSNormalization'].map((op) => [op, [1]] as const),
  ...['LSTM', 'GRU', 'RNN'].map((op) => [op, [1, 2, 3]] as const),
]);
const REARRANGING = new Set([
  'Transpose',
  'Reshape',
  'Squeeze',
  'Unsqueeze',
  'Slice',
  'Split',
  SPLIT_PART,
  'Identity',
  'Cast',
]);
const WEIGHT_NAME = /(^|[._/])(weight|bias|kernel|gamma|beta)($|[_:])/;
const KIND = 'pkg.torch.export.graph_signature.InputSpec.kind';

export interface Weight {
  readonly stored: OnnxTensor;
  readonly trainable: boolean;
  /** Filters are kept as our kernels want them, so that no step transposes them or their gradients. */
  readonly order?: Order;
}

export function exportNotesOf({ notes }: OnnxModel): ExportNotes | undefined {
  const text = notes.get('gradmesh');
  return text === undefined ? undefined : notesSchema.parse(JSON.parse(text));
}

export class Uses {
  private readonly readers = new Map<string, [node: OnnxNode, index: number][]>();
  private readonly makers = new Map<string, OnnxNode>();

  constructor(nodes: readonly OnnxNode[]) {
    for (const node of allNodes(nodes)) {
      node.inputs.forEach((name, index) => this.readers.set(name, [...this.of(name), [node, index]]));
      for (const name of node.outputs) this.makers.set(name, node);
    }
  }

  of(name: string): [node: OnnxNode, index: number][] {
    return this.readers.get(name) ?? [];
  }

  isStatistic(name: string): boolean {
    return this.of(name).some(([{ op }, index]) => op === 'BatchNormalization' && index >= 3);
  }

  /** `joined` says that it has been concatenated, perhaps with data. */
  isWeight({ name, shape }: Pick<OnnxTensor, 'name' | 'shape'>, joined = false): boolean {
    return this.of(name).some(([{ op, inputs, outputs }, index]) => {
      if (WEIGHT_INPUTS.get(op)?.includes(index)) return !joined || !['MatMul', 'Einsum'].includes(op);
      if (op === 'Gather' && index === 0) return !joined && shape.length === 2;
      if (op === 'Add')
        return (
          !joined &&
          shape.length === 1 &&
          ['MatMul', 'Conv'].includes(this.makers.get(inputs[1 - index])?.op ?? '')
        );
      const passes = op === 'Concat' || (index === 0 && REARRANGING.has(op));
      return (
        passes && outputs.some((next) => this.isWeight({ name: next, shape }, joined || op === 'Concat'))
      );
    });
  }
}

/** The tensors that become variables. All others stay constant. `chosen` overrules the choice by prefixes of names. */
export function weightsOf(
  model: OnnxModel,
  nodes: readonly OnnxNode[],
  chosen?: readonly string[],
): Weight[] {
  const { initializers, inputs, others } = model.graph;
  const notes = exportNotesOf(model);
  const uses = new Uses(nodes);
  const kinds = new Map([...inputs, ...others].map((port) => [port.name, port.notes.get(KIND)]));
  const guess = (tensor: OnnxTensor): boolean => {
    const kind = kinds.get(tensor.name);
    return kind ? kind === 'PARAMETER' : uses.isWeight(tensor) || WEIGHT_NAME.test(tensor.name);
  };
  return initializers.flatMap((stored): Weight[] => {
    const { name, shape, type } = stored;
    if (uses.of(name).length === 0 || dtypeOf(type) !== 'float32' || sizeOf(shape) === 0) return [];
    if (uses.isStatistic(name) || Object.hasOwn(notes?.training?.updates ?? {}, name))
      return [{ stored, trainable: false }];
    const usual = notes ? notes.trainable.includes(name) : guess(stored);
    const trainable = chosen?.some((prefix) => name.startsWith(prefix)) ?? usual;
    if (!usual && !trainable && !notes?.frozen.includes(name)) return [];
    const isFilter = uses.of(name).every(([{ op }, index]) => op.startsWith('Conv') && index === 1);
    return [{ stored, trainable, order: isFilter ? filterOrder(shape.length) : undefined }];
  });
}
