import * as tf from '@tensorflow/tfjs';
import type { LayerSpec } from '../config.ts';
import { penaltyOf, plain, type Layer, type LayerMaker, type LayerParts } from '../layer.ts';
import { operations } from '../operations/catalogue.ts';
import { checkSettings } from '../settings.ts';
import { attentionLayers } from './attention.ts';
import { augmentationLayers, PREDICTION_ONLY } from './augmentation.ts';
import { coreLayers } from './core.ts';
import { imageLayers } from './images.ts';
import { mergingLayers } from './merging.ts';
import { noiseLayers } from './noise.ts';
import { normalisingLayers } from './normalising.ts';
import { resizingLayers } from './resizing.ts';
import { recurrentLayers } from './sequences.ts';
import { wrappers } from './wrappers.ts';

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
  return Object.assign(penalised, { squashing: layer.squashing });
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
