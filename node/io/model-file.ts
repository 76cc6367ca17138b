import { extname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as tf from '@tensorflow/tfjs';
import { assignWeights } from '../../shared/api/estimators/weights.ts';
import { readAnyModel } from '../../shared/api/imported/any-model.ts';
import { causeOf, InputError, quote } from '../../shared/base/errors.ts';
import type { Shape } from '../../shared/base/tensor.ts';
import { useEagerBackend } from '../../shared/compiler/tfjs/eager-backend.ts';
import { withSeededRandom } from '../../shared/compiler/tfjs/seeded-random.ts';
import { openModel } from '../../shared/model/files/model-source.ts';
import { decodeSafetensors } from '../../shared/model/files/safetensors.ts';
import { ClosureCriterion } from '../../shared/model/losses/composed-criteria.ts';
import type { Criterion } from '../../shared/model/losses/criterion.ts';
import { BUILT_IN_MODELS } from '../../shared/model/network/catalogue.ts';
import { fromLayers, type Model } from '../../shared/model/network/model.ts';
import { kindOf } from './files.ts';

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

export interface ModelFileOptions {
  /** For a module, which only `train` takes. */
  readonly context?: Omit<ModelContext, 'tf'>;
  /** The user could have named a built-in model. */
  readonly trains?: boolean;
  readonly seed?: number;
  readonly weights?: string;
  readonly note: (text: string) => void;
}

/** Another framework's file, or a module that builds a TF.js model. A module runs here, never on a worker. */
export async function loadModelFile(
  path: string,
  { context, trains = context !== undefined, seed = 0, weights, note }: ModelFileOptions,
): Promise<LoadedModel> {
  if ((await kindOf(path)) !== 'file' || (isModule(path) && !context)) {
    throw new InputError(
      `${quote(path)} is not a model; ${trains ? `give --model one of ${BUILT_IN_MODELS.join(', ')}, a .mjs module` : 'name a saved folder'}, or an .onnx, .keras, .h5 or TF.js model.json file.`,
    );
  }
  useEagerBackend();
  const named = weights !== undefined && /\.safetensors$/i.test(weights);
  try {
    const loaded: LoadedModel = await withSeededRandom(seed, async () =>
      isModule(path) && context
        ? runModule(path, { tf, ...context })
        : { model: await readAnyModel(await openModel(path), note, named ? undefined : weights) },
    );
    if (named)
      assignWeights(
        loaded.model.parameters,
        decodeSafetensors((await openModel(weights)).bytes, weights),
        weights,
      );
    return loaded;
  } catch (error) {
    if (error instanceof InputError) throw error;
    throw new InputError(`The model ${quote(path)} did not load: ${causeOf(error)}; fix that file.`, {
      cause: error,
    });
  }
}
