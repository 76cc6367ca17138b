import { dirname, extname, isAbsolute, join, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as tf from '@tensorflow/tfjs';
import { causeOf, InputError, quote } from '../../shared/errors.ts';
import { BUILT_IN_MODELS } from '../../shared/models/catalogue.ts';
import type { Loss } from '../../shared/models/losses.ts';
import { fromLayers, type Model } from '../../shared/models/model.ts';
import type { Shape } from '../../shared/program/tensor.ts';
import { withLogits } from '../../shared/tfjs/layers.ts';
import { withSeededRandom } from '../../shared/tfjs/seeded-random.ts';
import { kindOf, readInput } from './files.ts';

/** What a model module's default export is called with. */
export interface ModelContext {
  readonly tf: typeof tf;
  readonly inputShape: Shape;
  /** The values that the model must give for each row. */
  readonly outputs: number;
}

export interface LoadedModel {
  readonly model: Model;
  readonly loss?: Loss;
}

interface ModelModule {
  readonly default?: unknown;
  readonly loss?: (context: { tf: typeof tf; outputs: tf.Tensor[]; target: tf.Tensor }) => tf.Tensor;
}

async function readLayersJson(path: string): Promise<tf.LayersModel> {
  const json = JSON.parse(
    (await readInput(path)).toString().replace(/^\uFEFF/, ''),
  ) as Partial<tf.io.ModelJSON>;
  const groups = json.weightsManifest ?? [];
  const shards = groups
    .flatMap(({ paths }) => paths)
    .map(async (shard) => {
      const inside = relative(dirname(path), resolve(dirname(path), shard));
      if (inside.startsWith('..') || isAbsolute(inside))
        throw new Error(`its weight file ${quote(shard)} lies outside its folder`);
      return new Uint8Array(await readInput(join(dirname(path), inside))).buffer;
    });
  const weights =
    groups.length > 0
      ? { weightSpecs: groups.flatMap((group) => group.weights), weightData: await Promise.all(shards) }
      : {};
  return tf.loadLayersModel(tf.io.fromMemory({ modelTopology: json.modelTopology ?? json, ...weights }));
}

async function runModule(
  path: string,
  context: ModelContext,
): Promise<{ layers: tf.LayersModel; loss?: Loss }> {
  const { default: build, loss } = (await import(pathToFileURL(resolve(path)).href)) as ModelModule;
  const layers: unknown =
    typeof build === 'function' ? await (build as (given: ModelContext) => unknown)(context) : build;
  if (!(layers instanceof tf.LayersModel))
    throw new Error('its default export does not give a TF.js layers model');
  return { layers, loss: loss && ((outputs, target): tf.Tensor => loss({ tf, outputs, target })) };
}

/** A TF.js layers model: its `model.json`, or a module that builds it. A module runs here, never on a worker. */
export async function loadModelFile(
  path: string,
  context: Omit<ModelContext, 'tf'>,
  seed: number,
  classify: boolean,
): Promise<LoadedModel> {
  const extension = extname(path).toLowerCase();
  if ((await kindOf(path)) !== 'file' || !['.json', '.js', '.mjs', '.cjs'].includes(extension)) {
    throw new InputError(
      `${quote(path)} is not a model; give --model one of ${BUILT_IN_MODELS.join(', ')}, a TF.js model.json or a .mjs module.`,
    );
  }
  try {
    const { layers, loss } = await withSeededRandom(seed, async () =>
      extension === '.json'
        ? { layers: await readLayersJson(path), loss: undefined }
        : runModule(path, { tf, ...context }),
    );
    return { model: fromLayers(classify && !loss ? withLogits(layers) : layers), loss };
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`The model ${quote(path)} did not load: ${causeOf(error)}; fix that file.`, {
      cause: error,
    });
  }
}
