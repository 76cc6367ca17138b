import { InputError, quote } from '../errors.ts';
import type { SavedNetwork, SavedStage } from '../estimator/saved.ts';
import { diskFor } from '../host.ts';
import { tfjsFiles } from '../imported/tfjs-files.ts';
import { encodeSafetensors } from '../models/safetensors.ts';
import { requireOneOf } from '../options.ts';
import { EXPORT_FORMATS, type ExportFormat } from './formats.ts';
import { portableGraphOf } from './from-program.ts';
import { onnxOf } from './onnx.ts';
import { Inexpressible } from './portable.ts';
import { preprocessingOf } from './scaling.ts';
import { graphArtifactsOf } from './tfjs-graph.ts';
import { layersArtifactsOf } from './tfjs-layers.ts';
import { inOriginalOrder, storedWeights, withOwnNames } from './weights.ts';

type Note = (text: string) => void;

function safetensorsOf(network: SavedNetwork): Uint8Array {
  const axes = new Map(Object.entries(network.origin.axes ?? {}));
  return encodeSafetensors(
    withOwnNames(storedWeights(network).map((tensor) => inOriginalOrder(tensor, axes.get(tensor.name)))),
  );
}

/** One file, or for `tfjs` the files of a folder. */
async function exportStages(
  stages: readonly SavedStage[],
  format: ExportFormat,
  note: Note,
): Promise<Uint8Array | Map<string, Uint8Array>> {
  requireOneOf('export', format, EXPORT_FORMATS);
  const network = stages.findLast((stage) => stage.kind === 'network');
  if (!network) throw new InputError('The pipeline has no model to export; add an estimator to it.');
  if (format === 'safetensors') return safetensorsOf(network);
  const { scaling, description, left } = preprocessingOf(
    network,
    stages.filter((stage) => stage !== network),
    stages[stages.indexOf(network) - 1],
  );
  if (left.length > 0) note(`The export leaves these steps to you: ${left.join(', ')}.`);
  try {
    if (format === 'onnx') return onnxOf(portableGraphOf(network, scaling), description);
    const { layers } = network.origin;
    const asLayers = layers && (await layersArtifactsOf(network, layers, scaling));
    const { manifest, weights } = tfjsFiles({
      ...(asLayers ?? graphArtifactsOf(portableGraphOf(network, scaling))),
      userDefinedMetadata: { gradmesh: description },
    });
    if (!asLayers) note('It is a graph model: open it with tf.loadGraphModel.');
    return new Map([
      ['weights.bin', weights],
      ['model.json', manifest],
    ]);
  } catch (error) {
    if (!(error instanceof Inexpressible)) throw error;
    throw new InputError(
      `The model cannot be written as ${format}, since it ${error.message}; export it in another format, such as safetensors.`,
    );
  }
}

export async function exportTo(
  path: string,
  stages: readonly SavedStage[],
  format: ExportFormat,
  note: Note,
): Promise<void> {
  const disk = diskFor('export', 'download the model, and use the command');
  await disk.requireWritable(path, format === 'tfjs' ? 'folder' : 'file');
  const manifest = format === 'tfjs' ? await disk.read(`${path}/model.json`) : undefined;
  if (manifest && !new TextDecoder().decode(manifest).includes('"weightsManifest"'))
    throw new InputError(
      `${quote(path)} holds a model.json of another kind, which would be lost; name another folder.`,
    );
  const files = await exportStages(stages, format, note);
  await (files instanceof Map ? disk.writeFolder(path, files, /^weights\.bin$/) : disk.write(path, [files]));
}
