import { InputError, quote } from '../../base/errors.ts';
import { diskFor } from '../../base/host.ts';
import { requireOneOf } from '../../base/options.ts';
import { encodeSafetensors } from '../files/safetensors.ts';
import { tfjsFiles } from '../files/tfjs-files.ts';
import type { SavedNetwork, SavedStage } from '../saved/saved.ts';
import type { Description } from './description.ts';
import { EXPORT_FORMATS, type ExportFormat } from './formats.ts';
import { portableGraphOf } from './from-program.ts';
import { onnxOf } from './onnx.ts';
import { Inexpressible } from './portable.ts';
import { preprocessingOf, withoutOffsets, type Preprocessing } from './scaling.ts';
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

interface Exported {
  /** One file, or for `tfjs` the files of a folder. */
  readonly files: Uint8Array | Map<string, Uint8Array>;
  readonly description?: Description;
}

function noteCoarse({ coarse }: Preprocessing, format: ExportFormat, note: Note): void {
  for (const [side, columns] of [
    ['input', coarse.features],
    ['output', coarse.labels],
  ] as const) {
    if (columns.length === 0) continue;
    const cause = `32-bit floats are too coarse for the values of ${columns.map(quote).join(', ')}`;
    note(
      format === 'onnx'
        ? `The model's ${side} is float64, since ${cause}.`
        : `Its predictions may differ from gradmesh's, since ${cause}, and TF.js has no others; export to onnx, or subtract a round number from those values before training.`,
    );
  }
}

async function exportStages(
  stages: readonly SavedStage[],
  format: ExportFormat,
  note: Note,
): Promise<Exported> {
  requireOneOf('export', format, EXPORT_FORMATS);
  const network = stages.findLast((stage) => stage.kind === 'network');
  if (!network) throw new InputError('The pipeline has no model to export; add an estimator to it.');
  if (format === 'safetensors') return { files: safetensorsOf(network) };
  const preprocessing = preprocessingOf(
    network,
    stages.filter((stage) => stage !== network),
    stages[stages.indexOf(network) - 1],
  );
  const { description, left } = preprocessing;
  if (left.length > 0) note(`The export leaves these steps to you: ${left.join(', ')}.`);
  noteCoarse(preprocessing, format, note);
  try {
    if (format === 'onnx') {
      const { centred, offsets } = withoutOffsets(preprocessing);
      return { files: onnxOf(portableGraphOf(network, centred), description, offsets), description };
    }
    const { layers } = network.origin;
    const asLayers = layers && (await layersArtifactsOf(network, layers, preprocessing));
    const { manifest, weights } = tfjsFiles({
      ...(asLayers ?? graphArtifactsOf(portableGraphOf(network, preprocessing))),
      userDefinedMetadata: { gradmesh: description },
    });
    if (!asLayers) note('It is a graph model: open it with tf.loadGraphModel.');
    const files = new Map([
      ['weights.bin', weights],
      ['model.json', manifest],
    ]);
    return { files, description };
  } catch (error) {
    if (!(error instanceof Inexpressible)) throw error;
    throw new InputError(
      `The model cannot be written as ${format}, since it ${error.message}; export it in another format, such as safetensors.`,
    );
  }
}

/** Gives the description of the inputs, unless the format holds only weights. */
export async function exportTo(
  path: string,
  stages: readonly SavedStage[],
  format: ExportFormat,
  note: Note,
): Promise<Description | undefined> {
  const disk = diskFor('export', 'download the model, and use the command');
  await disk.requireWritable(path, format === 'tfjs' ? 'folder' : 'file');
  const manifest = format === 'tfjs' ? await disk.read(`${path}/model.json`) : undefined;
  if (manifest && !new TextDecoder().decode(manifest).includes('"weightsManifest"'))
    throw new InputError(
      `${quote(path)} holds a model.json of another kind, which would be lost; name another folder.`,
    );
  const { files, description } = await exportStages(stages, format, note);
  await (files instanceof Map ? disk.writeFolder(path, files, /^weights\.bin$/) : disk.write(path, [files]));
  return description;
}
