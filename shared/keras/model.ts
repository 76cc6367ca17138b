import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../errors.ts';
import type { Model } from '../models/model.ts';
import { floats } from '../nn/tensors.ts';
import type { Shape } from '../program/tensor.ts';
import type { LayerSpec } from './config.ts';
import { Assembly, LayerParts, type Flow, type Layer } from './layer.ts';
import { makeLayer } from './layers/catalogue.ts';
import type { StoredWeights } from './stored-weights.ts';

/** A layer's name, which of its calls, and which of that call's outputs. */
type Source = readonly [layer: string, call: number, output: number, ...unknown[]];
type Arguments = { readonly args: readonly unknown[]; readonly kwargs: Readonly<Record<string, unknown>> };

const isModel = ({ kind }: LayerSpec): boolean => kind === 'Sequential' || kind === 'Functional';
const isSource = (value: unknown): value is Source =>
  Array.isArray(value) && typeof value[0] === 'string' && typeof value[1] === 'number';

/** The tensors in a nest of arguments, in order. */
function sourcesIn(value: unknown): Source[] {
  if (isSource(value)) return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(sourcesIn) : [];
}

/** Keras 2 lists a call's tensors, and each carries the keyword arguments. */
function argumentsOf(call: unknown): Arguments {
  if (!Array.isArray(call)) return call as Arguments;
  return { args: call, kwargs: (sourcesIn(call).at(0)?.[3] ?? {}) as Arguments['kwargs'] };
}

function sequential(layers: readonly Layer[]): Layer {
  const run: Layer = (inputs, { training }) =>
    layers.reduce((flows, layer) => layer(flows, { training, named: {}, flags: {} }), [...inputs]);
  return Object.assign(run, { squashing: layers.at(-1)?.squashing });
}

function functional(spec: LayerSpec, specs: readonly LayerSpec[], layers: readonly Layer[]): Layer {
  const [starts, ends] = [spec.config.input_layers, spec.config.output_layers].map(sourcesIn);
  const all = [...ends, ...specs.flatMap(({ calls }) => sourcesIn(calls))];
  // An inner model counts the call that built it as its first.
  const skipped = specs.map(({ name, calls }) =>
    Math.max(0, ...all.map(([other, call]) => (other === name ? call + 1 - calls.length : 0))),
  );
  const placeOf = (name: string): number => specs.findIndex((layer) => layer.name === name);
  const run: Layer = (inputs, { training }) => {
    const known = new Map(starts.map(([name], index) => [`${name} 0`, [inputs[index]]]));
    const flowOf = ([name, index, output]: Source): Flow => {
      const [key, place] = [`${name} ${index}`, placeOf(name)];
      const flows =
        known.get(key) ?? call(layers[place], argumentsOf(specs[place].calls[index - skipped[place]]));
      known.set(key, flows);
      return flows[output];
    };
    const call = (layer: Layer, { args, kwargs }: Arguments): Flow[] => {
      const given = args.flatMap((each) =>
        typeof each === 'number' ? [{ tensor: tf.scalar(each) }] : sourcesIn(each).map(flowOf),
      );
      // A layer's own mask is at hand, so the graph that Keras spells out for it is not needed.
      const tensors = Object.entries(kwargs).filter(
        ([name, value]) =>
          sourcesIn(value).length > 0 &&
          !(name.endsWith('mask') && name !== 'attention_mask' && given.at(0)?.mask),
      );
      const named = Object.fromEntries(tensors.map(([name, value]) => [name, sourcesIn(value).map(flowOf)]));
      return layer(given, { training: training && kwargs.training !== false, named, flags: kwargs });
    };
    return ends.map(flowOf);
  };
  return Object.assign(run, {
    squashing: ends.map(([name, , output]) => layers[placeOf(name)].squashing?.[output]),
  });
}

function build(
  spec: LayerSpec,
  stored: StoredWeights,
  path: string,
  trainable: boolean,
  assembly: Assembly,
): Layer {
  const { layers: specs } = spec;
  const layers = stored.ofLayers(specs).map((weights, index): Layer => {
    const own = specs[index];
    const [name, learns] = [path + own.name, trainable && own.flag('trainable', true)];
    if (own.kind === 'InputLayer') return (inputs) => [...inputs];
    if (isModel(own)) return build(own, weights, `${name}/`, learns, assembly);
    const tensors = weights.tensors();
    const layer = makeLayer(own, new LayerParts(own, name, learns, tensors, assembly));
    if (tensors.length > 0)
      assembly.mismatch ??= `the layer ${quote(name)} has more stored weights than it takes`;
    return layer;
  });
  return spec.kind === 'Sequential' ? sequential(layers) : functional(spec, specs, layers);
}

function inputShapesOf(spec: LayerSpec): Shape[] {
  const { layers } = spec;
  const firsts =
    spec.kind === 'Sequential'
      ? layers.slice(0, 1)
      : sourcesIn(spec.config.input_layers).flatMap(([name]) =>
          layers.filter((layer) => layer.name === name),
        );
  return firsts.map((layer) => {
    const shape = [
      layer.numbers('batch_shape'),
      layer.numbers('batch_input_shape'),
      spec.numbers('build_input_shape'),
    ].find(({ length }) => length > 0);
    if (!shape) throw new RangeError('it was saved before it was built');
    return shape.slice(1);
  });
}

export function modelOfKeras(spec: LayerSpec, stored: StoredWeights, source: string): Model {
  if (!isModel(spec))
    throw new InputError(
      `${quote(source)} is a subclassed model, whose code is not in the file; rebuild it as a functional model, or export it to ONNX.`,
    );
  const assembly = new Assembly();
  const whole = build(spec, stored, '', spec.flag('trainable', true), assembly);
  if (assembly.unsupported.size > 0)
    throw new InputError(
      `The model ${quote(source)} uses layers that gradmesh lacks: ${[...assembly.unsupported].sort().map(quote).join(', ')}; replace those, and save it again.`,
    );
  if (assembly.mismatch) throw new RangeError(assembly.mismatch);
  const { squashing = [] } = whole;
  return {
    parameters: assembly.parameters,
    inputShapes: inputShapesOf(spec),
    squashing,
    forward: (inputs, training) =>
      whole(
        inputs.map((tensor) => ({ tensor })),
        { training, named: {}, flags: {} },
      ).map(({ tensor, logits }, index) => (squashing.at(index) && logits) ?? floats(tensor)),
    penalties: () => assembly.penalties.map((penalty) => penalty()),
  };
}
