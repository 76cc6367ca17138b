import { checkOptions, option, type OptionTable } from '../../base/options.ts';
import { baseName } from '../../data/read/input-file.ts';
import { openModel, type ModelInput, type ModelSource } from '../../model/files/model-source.ts';
import { ImportedModel } from '../../model/network/model.ts';

/** The options of {@link KerasModel.load}. */
export interface KerasModelOptions {
  /** A file from `save_weights`. It replaces the model's own weights, and a bare `to_json` needs one. */
  readonly weights?: ModelInput;
}

const KERAS_OPTIONS: OptionTable<KerasModelOptions> = {
  weights: option('a path, a URL, a File or bytes', (input) => ['string', 'object'].includes(typeof input)),
};

/**
 * A Sequential or functional Keras model, from a `.keras` or `.h5` file. It trains and predicts without
 * Python.
 *
 * @example
 * ```js
 * import { KerasModel, NNClassifier } from 'gradmesh';
 *
 * const network = await KerasModel.load('network.keras');
 * const classifier = new NNClassifier(network, 'cross-entropy').setMaxEpoch(5);
 * ```
 */
export class KerasModel extends ImportedModel {
  /** Reads the file. It runs no code from it, and refuses a layer that it does not know by name. */
  static async load(input: ModelInput, options: KerasModelOptions = {}): Promise<KerasModel> {
    checkOptions(options, KERAS_OPTIONS, 'KerasModel.load');
    return KerasModel.from(await openModel(input), options);
  }

  /** @internal */
  static async from(source: ModelSource, { weights }: KerasModelOptions): Promise<KerasModel> {
    const { readKeras } = await import('../../model/keras/files.ts');
    return new KerasModel(
      baseName(source),
      await readKeras(source, weights === undefined ? undefined : await openModel(weights)),
    );
  }
}
