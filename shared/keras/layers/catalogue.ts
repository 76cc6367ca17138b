import * as tf from '@tensorflow/tfjs';
import { specOf, type LayerSpec } from '../config.ts';
import type { Flow, Layer, LayerMaker, LayerParts } from '../layer.ts';
import { coreLayers, operations } from './core.ts';
import { imageLayers } from './images.ts';
import { attention, recurrentLayers } from './sequences.ts';

function wrapped(spec: LayerSpec): LayerSpec {
  const inner = spec.inner('layer');
  if (!inner) throw new TypeError(`a ${spec.kind} wraps no layer`);
  return inner;
}

const MERGES = new Map<unknown, (a: tf.Tensor, b: tf.Tensor) => tf.Tensor>([
  ['concat', (a, b): tf.Tensor => tf.concat([a, b], -1)],
  ['sum', tf.add],
  ['mul', tf.mul],
  ['ave', (a, b): tf.Tensor => tf.mul(tf.add(a, b), 0.5)],
]);

const bidirectional: LayerMaker = (spec, parts) => {
  const [first, merge] = [wrapped(spec), MERGES.get(spec.config.merge_mode)];
  const sequences = first.flag('return_sequences');
  const [forward, backward] = [first, spec.inner('backward_layer') ?? first].map(({ kind, config }, side) => {
    const settings = {
      ...config,
      name: side === 0 ? 'forward' : 'backward',
      go_backwards: first.flag('go_backwards') === (side === 0),
      zero_output_for_mask: sequences,
    };
    const own = specOf({ class_name: kind, config: settings });
    return makeLayer(own, parts.inside(own));
  });
  return (inputs, call) => {
    const states = call.named.initial_state ?? inputs.slice(1);
    const [[ahead, ...aheadState], [behind, ...behindState]] = [forward, backward].map((layer, side) => {
      const half = states.slice((side * states.length) / 2, ((side + 1) * states.length) / 2);
      return layer([inputs[0]], { ...call, named: { ...call.named, initial_state: half } });
    });
    const turned = sequences ? tf.reverse(behind.tensor, 1) : behind.tensor;
    const outputs = (merge ? [merge(ahead.tensor, turned)] : [ahead.tensor, turned]).map((tensor): Flow => ({
      tensor,
      mask: ahead.mask,
    }));
    return [...outputs, ...aheadState, ...behindState];
  };
};

const timeDistributed: LayerMaker = (spec, parts) => {
  const inner = makeLayer(wrapped(spec), parts.inside(wrapped(spec)));
  // Current Keras drops the mask here. Keras 2, which wrote a dtype as a bare name, passed it on.
  const passesMask = typeof spec.config.dtype === 'string';
  const layer: Layer = ([{ tensor: x, mask }], call) => {
    const [{ tensor, logits }] = inner([{ tensor: tf.reshape(x, [-1, ...x.shape.slice(2)]) }], {
      ...call,
      named: {},
    });
    const unfold = (flat: tf.Tensor): tf.Tensor =>
      tf.reshape(flat, [...x.shape.slice(0, 2), ...flat.shape.slice(1)]);
    return [
      { tensor: unfold(tensor), logits: logits && unfold(logits), mask: passesMask ? mask : undefined },
    ];
  };
  return Object.assign(layer, { squashing: inner.squashing });
};

const LAYERS: ReadonlyMap<string, LayerMaker> = new Map(
  Object.entries({
    ...coreLayers,
    ...imageLayers,
    ...recurrentLayers,
    MultiHeadAttention: attention,
    Bidirectional: bidirectional,
    TimeDistributed: timeDistributed,
  }),
);
const OPERATIONS = new Map(Object.entries(operations));

/** A layer that we lack is noted, so that all of them can be named at once. */
export function makeLayer(spec: LayerSpec, parts: LayerParts): Layer {
  const maker = spec.isCustom ? undefined : (spec.isOperation ? OPERATIONS : LAYERS).get(spec.kind);
  if (!maker) parts.assembly.unsupported.add(spec.kind);
  if (spec.text('data_format', '') === 'channels_first') parts.lacks('channels_first');
  if (spec.has('activity_regularizer')) parts.lacks('an activity regularizer');
  const layer = maker?.(spec, parts) ?? ((): Flow[] => []);
  // In Keras, only layers pass a mask on.
  return spec.isOperation ? (...args): Flow[] => layer(...args).map(({ tensor }) => ({ tensor })) : layer;
}
