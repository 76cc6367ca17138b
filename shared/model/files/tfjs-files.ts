import * as tf from '@tensorflow/tfjs';
import type { ModelSource } from './model-source.ts';

/** From a `model.json` with the weight files that it names, or from a bare topology. */
export async function readArtifacts(source: ModelSource): Promise<tf.io.ModelArtifacts> {
  const json = JSON.parse(new TextDecoder().decode(source.bytes)) as Partial<tf.io.ModelJSON>;
  const { weightsManifest: groups = [], modelTopology = json, ...rest } = json;
  const shards = groups
    .flatMap(({ paths }) => paths)
    .map(async (shard) => new Uint8Array(await source.part(shard)).buffer);
  const weights =
    groups.length > 0
      ? { weightSpecs: groups.flatMap((group) => group.weights), weightData: await Promise.all(shards) }
      : {};
  return { ...(json.modelTopology && rest), modelTopology, ...weights };
}

/** The contents of `model.json` and of `weights.bin`. */
export function tfjsFiles(
  artifacts: tf.io.ModelArtifacts,
): { manifest: Uint8Array; weights: Uint8Array } & Pick<tf.io.SaveResult, 'modelArtifactsInfo'> {
  const { weightData, weightSpecs = [], ...rest } = artifacts;
  const json = JSON.stringify({
    ...rest,
    weightsManifest: [{ paths: ['weights.bin'], weights: weightSpecs }],
  });
  return {
    manifest: new TextEncoder().encode(json),
    weights: new Uint8Array(tf.io.CompositeArrayBuffer.join(weightData)),
    modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON(artifacts),
  };
}
