import type { NamedTensor } from '../files/safetensors.ts';
import type { LayerSpec } from '../keras-layers/config.ts';
import type { Folder } from './hdf5.ts';

/** The stored weights of a model or of one layer. */
export interface StoredWeights {
  /** A layer's, in the order that Keras makes them. */
  tensors(): NamedTensor[];
  /** For a model, those of each of its layers. */
  ofLayers(layers: readonly LayerSpec[]): StoredWeights[];
  /** For a wrapper, those of the model in it. */
  wrapped(): StoredWeights;
}

/** The attributes under which layers keep layers of their own, in the order of their weights. */
const INNER = [
  'cell',
  'forward_layer',
  'backward_layer',
  'layer',
  'query_dense',
  'key_dense',
  'gate_dense',
  'value_dense',
  'output_dense',
];

const snakeCase = (name: string): string =>
  name
    .replace(/(.)([A-Z][a-z]+)/g, '$1_$2')
    .replace(/([a-z])([A-Z])/g, '$1_$2')
    .toLowerCase();

/** Keras 3 numbers a layer's variables, and names its group after its class, whatever the layer is called. */
export function byClass(folder?: Folder): StoredWeights {
  const collect = (within?: Folder, depth = 0): NamedTensor[] => {
    if (!within || depth > INNER.length) return [];
    const own: NamedTensor[] = [];
    for (let next = within.tensor('vars/0'); next; next = within.tensor(`vars/${own.length}`)) own.push(next);
    return [
      ...own,
      ...INNER.flatMap((name) => collect(within.folder(name) ?? within.folder(`_${name}`), depth + 1)),
    ];
  };
  return {
    tensors: () => collect(folder),
    wrapped: () => byClass(folder?.folder('layer')),
    ofLayers(layers) {
      const counts = new Map<string, number>();
      return layers.map(({ kind, isOperation }) => {
        if (isOperation) return byClass();
        const name = snakeCase(kind);
        const count = counts.get(kind) ?? 0;
        counts.set(kind, count + 1);
        return byClass(folder?.folder(`layers/${count > 0 ? `${name}_${count}` : name}`));
      });
    },
  };
}

/** In the older format an inner model's weights are one list, and only their paths tell its layers apart. */
function byPath(tensors: readonly NamedTensor[]): StoredWeights {
  return {
    tensors: () => [...tensors],
    wrapped: () => byPath(tensors),
    ofLayers: (layers) =>
      layers.map(({ name }) => byPath(tensors.filter((tensor) => `/${tensor.name}`.includes(`/${name}/`)))),
  };
}

/** The older format has a group for each layer's name. */
export function byName(folder: Folder): StoredWeights {
  return {
    tensors: () => [],
    wrapped: () => byName(folder),
    ofLayers: (layers) =>
      layers.map(({ name }) => {
        const group = folder.folder(name);
        return byPath((group?.texts('weight_names') ?? []).flatMap((path) => group?.tensor(path) ?? []));
      }),
  };
}
