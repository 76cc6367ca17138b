import * as tf from '@tensorflow/tfjs';
import { attentionLayers } from '../keras-layers/attention.ts';
import { augmentationLayers, PREDICTION_ONLY } from '../keras-layers/augmentation.ts';
import type { LayerSpec } from '../keras-layers/config.ts';
import { coreLayers } from '../keras-layers/core.ts';
import { imageLayers } from '../keras-layers/images.ts';
import { penaltyOf, plain, type Layer, type LayerMaker, type LayerParts } from '../keras-layers/layer.ts';
import { mergingLayers } from '../keras-layers/merging.ts';
import { noiseLayers } from '../keras-layers/noise.ts';
import { normalisingLayers } from '../keras-layers/normalising.ts';
import { resizingLayers } from '../keras-layers/resizing.ts';
import { recurrentLayers } from '../keras-layers/sequences.ts';
import { checkSettings } from '../keras-layers/settings.ts';
import { wrappers } from '../keras-layers/wrappers.ts';
import { operations } from '../keras-operations/catalogue.ts';

const LAYERS: ReadonlyMap<string, LayerMaker> = new Map([
  ...Object.entries({
    ...attentionLayers,
    ...augmentationLayers,
    ...coreLayers,
    ...imageLayers,
    ...mergingLayers,
    ...noiseLayers,
    ...normalisingLayers,
    ...recurrentLayers,
    ...resizingLayers,
  }),
  ...Object.entries(wrappers).map(([kind, wrap]): [string, LayerMaker] => [
    kind,
    (spec, parts): Layer => wrap(spec, parts, makeLayer),
  ]),
]);
const OPERATIONS = new Map(Object.entries(operations));

/** What to replace a layer with. */
function wayRound({ kind, isCustom }: LayerSpec): string {
  if (isCustom || kind === 'Lambda')
    return "with Keras's own layers or keras.ops calls on its input, since its code is never run";
  if (/Lookup$|^Hash|^TextVectorization$|^Discretization$|Spectrogram$/.test(kind))
    return 'with an input that takes its output, and apply it to the data beforehand';
  return 'with layers or operations that docs/importing.md lists';
}

function withActivityPenalty(layer: Layer, penalty: LayerSpec, parts: LayerParts): Layer {
  const penalised: Layer = (inputs, call) => {
    const outputs = layer(inputs, call);
    for (const { tensor } of outputs)
      parts.assembly.activity.push(tf.div(penaltyOf(penalty, tensor), tensor.shape[0]));
    return outputs;
  };
  return Object.assign(penalised, { outputActivations: layer.outputActivations });
}

/** A layer that we lack is noted, so that all of them can be named at once. */
export function makeLayer(spec: LayerSpec, parts: LayerParts): Layer {
  if (!spec.isCustom && PREDICTION_ONLY.has(spec.kind)) {
    parts.lacksInTraining(spec.kind, 'augment the pictures beforehand, and remove');
    return plain((x) => x, false);
  }
  const maker = spec.isCustom ? undefined : (spec.isOperation ? OPERATIONS : LAYERS).get(spec.kind);
  if (!maker) {
    parts.lacksWholly(wayRound(spec));
    return () => [];
  }
  checkSettings(spec, parts);
  const layer = maker(spec, parts);
  const penalty =
    spec.kind === 'ActivityRegularization' ? undefined : parts.regularizer('activity_regularizer');
  return penalty ? withActivityPenalty(layer, penalty, parts) : layer;
}
