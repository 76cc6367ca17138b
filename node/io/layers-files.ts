import { realpath } from 'node:fs/promises';
import { dirname, isAbsolute, join, relative, resolve } from 'node:path';
import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../shared/errors.ts';
import { disk } from './disk.ts';
import { readInput, unreadable } from './files.ts';

/** Reads a file that a model names. Neither its name nor a link may lead out of the model's folder. */
export async function readWithin(folder: string, name: string): Promise<Uint8Array> {
  const requireInside = (root: string, path: string): void => {
    const way = relative(root, path);
    if (way.split(/[\\/]/)[0] === '..' || isAbsolute(way))
      throw new InputError(
        `The model's file ${quote(name)} lies outside its folder; copy it into ${quote(folder)}.`,
      );
  };
  const path = resolve(folder, name);
  requireInside(resolve(folder), path);
  const real = await realpath(path).catch((error: unknown) =>
    Promise.reject(unreadable(join(folder, name), error)),
  );
  requireInside(await realpath(folder), real);
  return readInput(real);
}

/** A TF.js `model.json` with its weight files, for `model.save` and `tf.loadLayersModel`. `path` is the file or its folder. */
export function modelFiles(path: string): Required<tf.io.IOHandler> {
  const [folder, file] = path.endsWith('.json') ? [dirname(path), path] : [path, join(path, 'model.json')];
  return {
    async load() {
      const json = JSON.parse(new TextDecoder().decode(await readInput(file))) as Partial<tf.io.ModelJSON>;
      const { weightsManifest: groups = [], modelTopology = json, ...rest } = json;
      const shards = groups
        .flatMap(({ paths }) => paths)
        .map(async (shard) => new Uint8Array(await readWithin(folder, shard)).buffer);
      const weights =
        groups.length > 0
          ? { weightSpecs: groups.flatMap((group) => group.weights), weightData: await Promise.all(shards) }
          : {};
      return { ...(json.modelTopology && rest), modelTopology, ...weights };
    },
    async save(artifacts) {
      const { weightData, weightSpecs = [], ...rest } = artifacts;
      const json = JSON.stringify({
        ...rest,
        weightsManifest: [{ paths: ['weights.bin'], weights: weightSpecs }],
      });
      await disk.write(join(folder, 'weights.bin'), [
        new Uint8Array(tf.io.CompositeArrayBuffer.join(weightData)),
      ]);
      await disk.write(file, [json]);
      return { modelArtifactsInfo: tf.io.getModelArtifactsInfoForJSON(artifacts) };
    },
  };
}
