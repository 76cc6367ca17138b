/** Undoes what PyTorch's exporters do on the assumption that a model will only predict. */
import { sizeOf } from '../../base/tensor.ts';
import type { OnnxModel, OnnxNode } from '../onnx-graph/graph.ts';
import { inTraining, randomOperators } from '../onnx-operators/random.ts';
import { DETACH, joinSpelledOut } from '../onnx-operators/spelled-out.ts';
import { exportNotesOf, Uses, type ExportNotes } from './weights.ts';

/** The newer exporter merges equal tensors up to this size. */
const MOST_MERGED = 1024;
/** How `gradmesh.torch` starts the names in a graph of training that lies beside one of prediction. */
const TRAINING_PREFIX = 'training/';

/** The modules that a node came from, and last its function. Only the newer exporter notes them. */
function scopesOf({ notes }: OnnxNode): string[] {
  return [...(notes.get('pkg.torch.onnx.name_scopes') ?? '').matchAll(/'([^']*)'/g)].map(
    ([, scope]) => scope,
  );
}

/** The name of the innermost PyTorch module that a node came from, if the file tells. */
export function layerOf(node: OnnxNode): string | undefined {
  const layer = scopesOf(node).at(-2);
  return layer === '' ? undefined : layer;
}

/** The newer exporter writes batch norm, `detach` and the dropout of attention as in inference, even in training mode. */
function restoreTraining(node: OnnxNode): OnnxNode {
  const origin = scopesOf(node).at(-1) ?? '';
  const trains =
    node.op === 'Dropout'
      ? origin.startsWith('scaled_dot_product')
      : node.op === 'BatchNormalization' && origin.includes('legit_functional');
  const attributes = new Map(node.attributes);
  if (trains) attributes.set('training_mode', { numbers: [1], texts: [] });
  const op = node.op === 'Identity' && /^detach(_\d+)?$/.test(origin) ? DETACH : node.op;
  return { ...node, op, inputs: [...node.inputs], attributes };
}

/** Adds what `gradmesh.torch` could only note. A batch norm's counter becomes its sixth input. */
function withNotes(node: OnnxNode, notes?: ExportNotes): OnnxNode {
  if (node.outputs[0]?.startsWith(TRAINING_PREFIX) && inTraining(node.op) in randomOperators)
    return { ...node, op: inTraining(node.op) };
  const counters = notes?.counters ?? {};
  const counts = node.op === 'BatchNormalization' && Object.hasOwn(counters, node.inputs[3]);
  return counts ? { ...node, inputs: [...node.inputs, counters[node.inputs[3]]] } : node;
}

/**
 * Both exporters store equal tensors once, such as the scales of fresh norm layers. Left so, they would
 * be trained as one. The older exporter keeps each name on an Identity node.
 */
export function restoreForTraining(model: OnnxModel): OnnxModel {
  if (model.producer !== 'pytorch') return model;
  const notes = exportNotesOf(model);
  const stored = new Map(model.graph.initializers.map((tensor) => [tensor.name, tensor]));
  const nodes = joinSpelledOut(model.graph.nodes).flatMap((node) => {
    const source = node.op === 'Identity' && node.notes.size === 0 ? stored.get(node.inputs[0]) : undefined;
    if (source) stored.set(node.outputs[0], { ...source, name: node.outputs[0] });
    return source ? [] : [withNotes(restoreTraining(node), notes)];
  });
  const uses = new Uses(nodes);
  for (const tensor of notes ? [] : [...stored.values()]) {
    const { name, shape } = tensor;
    if (sizeOf(shape) > MOST_MERGED || !(uses.isWeight(tensor) || uses.isStatistic(name))) continue;
    const copies = new Map<string, string>();
    for (const [node, index] of uses.of(name)) {
      const module = layerOf(node);
      if (!module) continue;
      const place = `${module}:${node.op}:${index}`;
      const own = copies.get(place) ?? (copies.size === 0 ? name : `${place}:${name}`);
      node.inputs[index] = own;
      copies.set(place, own);
      stored.set(own, { ...tensor, name: own });
    }
  }
  return { ...model, graph: { ...model.graph, nodes, initializers: [...stored.values()] } };
}
