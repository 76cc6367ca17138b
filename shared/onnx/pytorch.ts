/** Undoes what PyTorch's exporters do on the assumption that a model will only predict. */
import { sizeOf } from '../program/tensor.ts';
import type { OnnxModel, OnnxNode } from './graph.ts';
import { DETACH, joinSpelledOut } from './operators/spelled-out.ts';
import { exportNotesOf, Uses } from './weights.ts';

/** The newer exporter merges equal tensors up to this size. */
const MOST_MERGED = 1024;

/** The modules that a node came from, and last its function. Only the newer exporter notes them. */
function scopesOf({ notes }: OnnxNode): string[] {
  return [...(notes.get('pkg.torch.onnx.name_scopes') ?? '').matchAll(/'([^']*)'/g)].map(
    ([, scope]) => scope,
  );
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

/**
 * Both exporters store equal tensors once, such as the scales of fresh norm layers. Left so, they would
 * be trained as one. The older exporter keeps each name on an Identity node.
 */
export function restoreForTraining(model: OnnxModel): OnnxModel {
  if (model.producer !== 'pytorch') return model;
  const stored = new Map(model.graph.initializers.map((tensor) => [tensor.name, tensor]));
  const nodes = joinSpelledOut(model.graph.nodes).flatMap((node) => {
    const source = node.op === 'Identity' && node.notes.size === 0 ? stored.get(node.inputs[0]) : undefined;
    if (source) stored.set(node.outputs[0], { ...source, name: node.outputs[0] });
    return source ? [] : [restoreTraining(node)];
  });
  const uses = new Uses(nodes);
  for (const tensor of exportNotesOf(model) ? [] : [...stored.values()]) {
    const { name, shape } = tensor;
    if (sizeOf(shape) > MOST_MERGED || !(uses.isWeight(tensor) || uses.isStatistic(name))) continue;
    const copies = new Map<string, string>();
    for (const [node, index] of uses.of(name)) {
      const module = scopesOf(node).at(-2);
      if (!module) continue;
      const place = `${module}:${node.op}:${index}`;
      const own = copies.get(place) ?? (copies.size === 0 ? name : `${place}:${name}`);
      copies.set(place, (node.inputs[index] = own));
      stored.set(own, { ...tensor, name: own });
    }
  }
  return { ...model, graph: { ...model.graph, nodes, initializers: [...stored.values()] } };
}
