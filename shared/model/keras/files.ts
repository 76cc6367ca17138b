import { magicOf } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import { isZip, unzip } from '../../base/zip.ts';
import { withEagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import { reading, type ModelSource } from '../files/model-source.ts';
import { parseJson, specOf } from '../keras-layers/config.ts';
import { KerasVersion } from '../keras-layers/version.ts';
import type { Model } from '../network/model.ts';
import { withHdf5, type Folder } from './hdf5.ts';
import { modelOfKeras } from './model.ts';
import { byClass, byName, type StoredWeights } from './stored-weights.ts';

const isHdf5 = (bytes: Uint8Array): boolean => magicOf(bytes, 1, 4) === 'HDF';

function storedIn(root: Folder): StoredWeights {
  const legacy = root.folder('model_weights') ?? (root.texts('layer_names') && root);
  return legacy ? byName(legacy) : byClass(root);
}

interface Parts {
  readonly config?: string;
  readonly weights?: Uint8Array;
  readonly version?: string;
}

async function partsOf({ bytes, name }: ModelSource): Promise<Parts> {
  if (isHdf5(bytes))
    return withHdf5(bytes, (root) => ({
      config: root.texts('model_config')?.at(0),
      weights: bytes,
      version: root.texts('keras_version')?.at(0),
    }));
  const files = isZip(bytes) ? unzip(bytes, name) : new Map([['config.json', bytes]]);
  const config = files.get('config.json');
  if (!config) throw new RangeError('it has no config.json');
  const about = new TextDecoder().decode(files.get('metadata.json') ?? config);
  return {
    config: new TextDecoder().decode(config),
    weights: files.get('model.weights.h5'),
    version: /"keras_version":\s*"([^"]*)"/.exec(about)?.[1],
  };
}

/** A `.keras` archive, an `.h5` model, or a JSON configuration. `other` holds weights to use in place of its own. */
export async function readKeras(source: ModelSource, other?: ModelSource): Promise<Model> {
  const { config, weights: own, version } = await reading(source, 'a Keras model', () => partsOf(source));
  if (config === undefined)
    throw new InputError(
      `${quote(source.name)} holds weights and no model; name the model's file, and give this one as its weights.`,
    );
  const spec = await reading(source, 'a Keras model', () => specOf(parseJson(config)));
  return reading(other ?? source, other ? "that model's weights" : 'a Keras model', async () => {
    const weights = other ? (await partsOf(other)).weights : own;
    if (!weights)
      throw new InputError(
        `${quote((other ?? source).name)} holds no weights; give a file from save_weights too.`,
      );
    return withHdf5(weights, (root) =>
      withEagerBackend(() => modelOfKeras(spec, storedIn(root), source.name, new KerasVersion(version))),
    );
  });
}
