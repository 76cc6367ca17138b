import { extname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as tf from '@tensorflow/tfjs';
import { causeOf, InputError, quote } from '../../shared/errors.ts';
import { BUILT_IN_MODELS } from '../../shared/models/catalogue.ts';
import { ClosureCriterion } from '../../shared/models/composed-criteria.ts';
import type { Criterion } from '../../shared/models/criterion.ts';
import { fromLayers, type Model } from '../../shared/models/model.ts';
import type { Shape } from '../../shared/program/tensor.ts';
import { withSeededRandom } from '../../shared/tfjs/seeded-random.ts';
import { kindOf } from './files.ts';
import { modelFiles } from './layers-files.ts';

/** What a model module's default export is called with. */
export interface ModelContext {
  readonly tf: typeof tf;
  readonly inputShape: Shape;
  /** The values that the model must give for each row. */
  readonly outputs: number;
}

export interface LoadedModel {
  readonly model: Model;
  readonly criterion?: Criterion;
}

interface ModelModule {
  readonly default?: unknown;
  readonly loss?: (context: { tf: typeof tf; outputs: tf.Tensor[]; target: tf.Tensor }) => tf.Tensor;
}

export const isModule = (path: string): boolean =>
  ['.js', '.mjs', '.cjs'].includes(extname(path).toLowerCase());

async function runModule(path: string, context: ModelContext): Promise<LoadedModel> {
  const { default: build, loss } = (await import(pathToFileURL(resolve(path)).href)) as ModelModule;
  const layers: unknown =
    typeof build === 'function' ? await (build as (given: ModelContext) => unknown)(context) : build;
  if (!(layers instanceof tf.LayersModel))
    throw new Error('its default export does not give a TF.js layers model');
  const target = (label: tf.Tensor): tf.Tensor =>
    tf.cast(label.size === label.shape[0] ? tf.reshape(label, [-1]) : label, 'float32');
  const criterion =
    loss && new ClosureCriterion((_, label, { outputs }) => loss({ tf, outputs, target: target(label) }));
  return { model: fromLayers(layers), criterion };
}

/** A TF.js layers model: its `model.json`, or a module that builds it. A module runs here, never on a worker. */
export async function loadModelFile(
  path: string,
  context: Omit<ModelContext, 'tf'>,
  seed: number,
): Promise<LoadedModel> {
  if ((await kindOf(path)) !== 'file' || !(isModule(path) || extname(path) === '.json')) {
    throw new InputError(
      `${quote(path)} is not a model; give --model one of ${BUILT_IN_MODELS.join(', ')}, a TF.js model.json or a .mjs module.`,
    );
  }
  try {
    return await withSeededRandom(seed, async () =>
      isModule(path)
        ? runModule(path, { tf, ...context })
        : { model: fromLayers(await tf.loadLayersModel(modelFiles(path))) },
    );
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`The model ${quote(path)} did not load: ${causeOf(error)}; fix that file.`, {
      cause: error,
    });
  }
}
