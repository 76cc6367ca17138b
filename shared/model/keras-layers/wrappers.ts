/** Layers that hold another layer. */
import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';
import { sliceAxis } from '../../compiler/ops/tensors.ts';
import { specOf, type LayerSpec } from './config.ts';
import type { Flow, Layer, LayerMaker, LayerParts } from './layer.ts';
import type { KerasVersion } from './version.ts';

type WrapperMaker = (spec: LayerSpec, parts: LayerParts, makeLayer: LayerMaker) => Layer;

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

const bidirectional: WrapperMaker = (spec, parts, makeLayer) => {
  const first = wrapped(spec);
  const merge = MERGES.get(spec.config.merge_mode);
  const sequences = first.flag('return_sequences');
  const [forward, backward] = [first, spec.inner('backward_layer') ?? first].map(({ kind, config }, side) => {
    const settings = {
      ...config,
      name: side === 0 ? 'forward' : 'backward',
      go_backwards: first.flag('go_backwards') === (side === 0),
      zero_output_for_mask: sequences,
    };
    const own = specOf({ class_name: kind, module: first.isCustom ? null : undefined, config: settings });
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

function hasBatchNorm(spec: LayerSpec): boolean {
  return spec.kind === 'BatchNormalization' || (spec.has('layers') && spec.layers.some(hasBatchNorm));
}

/** Runs `inner`, which `spec` describes, on each step of a sequence. */
export function overSteps(spec: LayerSpec, inner: Layer, version: KerasVersion): Layer {
  // Keras 3 calls the layer once a step, which only batch statistics can tell from one call on all steps.
  const stepwise = !version.isKeras2 && hasBatchNorm(spec);
  const layer: Layer = ([{ tensor: x, mask }], { training }) => {
    const call = { training, named: {}, flags: {} };
    const passed = version.isKeras2 ? mask : undefined;
    if (training && stepwise) {
      const steps = range(x.shape[1] ?? 0).map((step) => {
        const at = (whole: tf.Tensor): tf.Tensor => tf.squeeze(sliceAxis(whole, 1, step, 1), [1]);
        return inner([{ tensor: at(x), mask: mask && at(mask) }], call)[0];
      });
      const logits = steps.flatMap((step) => step.logits ?? []);
      const tensors = steps.map((step) => step.tensor);
      return [{ tensor: tf.stack(tensors, 1), logits: logits.length > 0 ? tf.stack(logits, 1) : undefined }];
    }
    const fold = (whole: tf.Tensor): tf.Tensor => tf.reshape(whole, [-1, ...whole.shape.slice(2)]);
    const unfold = (flat: tf.Tensor): tf.Tensor =>
      tf.reshape(flat, [...x.shape.slice(0, 2), ...flat.shape.slice(1)]);
    const [{ tensor, logits }] = inner(
      [{ tensor: fold(x), mask: mask && mask.rank > 2 ? fold(mask) : undefined }],
      call,
    );
    return [{ tensor: unfold(tensor), logits: logits && unfold(logits), mask: passed }];
  };
  return Object.assign(layer, { outputActivations: inner.outputActivations });
}

const timeDistributed: WrapperMaker = (spec, parts, makeLayer) => {
  const inner = wrapped(spec);
  if (inner.has('activity_regularizer'))
    parts.lacks('an activity regularizer', 'put an ActivityRegularization layer after');
  return overSteps(inner, makeLayer(inner, parts.inside(inner)), parts.assembly.version);
};

/** An `RNN` of one of Keras's own cells is the layer of that name. */
const rnn: WrapperMaker = (spec, parts, makeLayer) => {
  const cell = spec.inner('cell');
  if (!cell || cell.isCustom || !/^(LSTM|GRU|SimpleRNN)Cell$/.test(cell.kind)) {
    parts.lacks(`the cell ${cell?.kind ?? 'none'}`, 'use LSTM, GRU or SimpleRNN layers instead of');
    return () => [];
  }
  const config = { ...spec.config, ...cell.config, cell: null, activity_regularizer: null };
  const own = specOf({ class_name: cell.kind.replace(/Cell$/, ''), config });
  return makeLayer(own, parts.inside(own));
};

export const wrappers: Readonly<Record<string, WrapperMaker>> = {
  Bidirectional: bidirectional,
  RNN: rnn,
  TimeDistributed: timeDistributed,
};
