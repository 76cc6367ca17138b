/** Weights alone, in the HDF5 layout that every Keras reads from a name that ends with `.h5`. */
import type { NamedTensor } from '../files/safetensors.ts';
import { withHdf5, writeHdf5 } from './hdf5.ts';

/** `layers` has the weights of each layer that has any, in the model's order. Keras matches them by that order. */
export function encodeKerasWeights(layers: ReadonlyMap<string, readonly NamedTensor[]>): Promise<Uint8Array> {
  return writeHdf5((root) => {
    // In HDF5 a slash would start a group.
    root.create_attribute('layer_names', [...layers.keys()].map(encodeURIComponent));
    root.create_attribute('backend', 'tensorflow');
    // Without it, Keras 2 takes the weights for those of Keras 1, and converts them.
    root.create_attribute('keras_version', '2.15.0');
    for (const [layer, tensors] of layers) {
      const group = root.create_group(encodeURIComponent(layer));
      const names = tensors.map(({ name }) => encodeURIComponent(name));
      group.create_attribute('weight_names', names);
      tensors.forEach(({ shape, data }, index) => {
        group.create_dataset({ name: names[index], data, shape: [...shape], dtype: '<f' });
      });
    }
  });
}

/** Throws with the cause if the file has another layout. */
export function decodeKerasWeights(bytes: Uint8Array): Promise<NamedTensor[]> {
  return withHdf5(bytes, (file) => {
    const root = file.folder('model_weights') ?? file;
    const layers = root.texts('layer_names');
    if (!layers) throw new RangeError('it lists no layers');
    return layers.flatMap((layer) => {
      const group = root.folder(layer);
      return (group?.texts('weight_names') ?? []).map((name) => {
        const tensor = group?.tensor(name);
        if (!tensor) throw new RangeError('it lacks a weight that it lists');
        return { ...tensor, name: decodeURIComponent(name) };
      });
    });
  });
}
