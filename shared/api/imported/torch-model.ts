import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../base/errors.ts';
import { checkOptions, FUNCTION, listOf, TEXT, type OptionTable } from '../../base/options.ts';
import { noticeTo } from '../../data/frame/read-options.ts';
import { baseName } from '../../data/read/input-file.ts';
import { openModel, type ModelInput, type ModelSource } from '../../model/files/model-source.ts';
import { ImportedModel, type Model } from '../../model/network/model.ts';
import type { OnnxNetwork } from '../../model/onnx/network.ts';

/** The options of {@link TorchModel.load}. */
export interface TorchModelOptions {
  /** Trains the stored tensors whose names start with one of these, and no others. By default, the layers' weights. */
  readonly trainable?: readonly string[];
  /** Hears of a model that will run slowly. By default that goes to `console.warn`. */
  readonly onNotice?: (text: string) => void;
}

const TORCH_OPTIONS: OptionTable<TorchModelOptions> = { trainable: listOf(TEXT), onNotice: FUNCTION };

function modelOfNetwork(network: OnnxNetwork, source: string): Model {
  const shapeless = network.inputs.find(({ shape }) => !shape?.length);
  if (shapeless || network.inputs.length === 0)
    throw new InputError(
      `An input of ${quote(source)} has no batch axis; export it with a batch as the first axis of each input.`,
    );
  return {
    parameters: network.parameters,
    inputShapes: network.inputs.map(({ shape }) => shape?.slice(1) ?? []),
    outputActivations: network.outputActivations,
    forward(inputs, training) {
      const [rows] = inputs[0].shape;
      // A bare `squeeze()` also takes the batch axis off a batch of one row.
      return network
        .run(inputs, training)
        .map((output) => (rows === 1 && output.shape[0] !== 1 ? tf.expandDims(output) : output));
    },
    penalties: () => [],
  };
}

/**
 * A model from an ONNX file, as PyTorch exports it. It trains and predicts without Python.
 *
 * @example
 * ```js
 * import { NNClassifier, TorchModel } from 'gradmesh';
 *
 * const network = await TorchModel.load('network.onnx');
 * const classifier = new NNClassifier(network, 'cross-entropy').setMaxEpoch(5);
 * ```
 */
export class TorchModel extends ImportedModel {
  /** Reads the file. It runs no code from it, and refuses an operator that it does not know by name. */
  static async load(input: ModelInput, options: TorchModelOptions = {}): Promise<TorchModel> {
    checkOptions(options, TORCH_OPTIONS, 'TorchModel.load');
    return TorchModel.from(await openModel(input), options);
  }

  /** @internal */
  static async from(source: ModelSource, options: TorchModelOptions): Promise<TorchModel> {
    const { readOnnx } = await import('../../model/import/onnx-file.ts');
    const network = await readOnnx(source, { trainable: options.trainable, withoutActivation: true });
    if (network.sliceRows)
      noticeTo(options)(
        `${quote(source.name)} works only on batches of ${network.sliceRows}, so it takes a batch in slices. An export with a dynamic batch axis is faster.`,
      );
    return new TorchModel(baseName(source), modelOfNetwork(network, source.name));
  }
}
