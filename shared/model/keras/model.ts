import { InputError, quote } from '../../base/errors.ts';
import type { Shape } from '../../base/tensor.ts';
import { floats, truthOf } from '../../compiler/ops/tensors.ts';
import {
  argumentsOf,
  checkCalls,
  constantOf,
  maskSourcesIn,
  sourcesIn,
  valuesIn,
  type Arguments,
  type Source,
} from '../keras-layers/calls.ts';
import type { LayerSpec } from '../keras-layers/config.ts';
import { Assembly, LayerParts, type Flow, type Layer } from '../keras-layers/layer.ts';
import type { KerasVersion } from '../keras-layers/version.ts';
import { overSteps } from '../keras-layers/wrappers.ts';
import type { Model } from '../network/model.ts';
import { makeLayer } from './catalogue.ts';
import type { StoredWeights } from './stored-weights.ts';

const isModel = ({ kind, isCustom }: LayerSpec): boolean =>
  kind === 'Sequential' || kind === 'Functional' || (kind === 'Pipeline' && !isCustom);

function sequential(layers: readonly Layer[]): Layer {
  const run: Layer = (inputs, { training }) =>
    layers.reduce((flows, layer) => layer(flows, { training, named: {}, flags: {} }), [...inputs]);
  return Object.assign(run, { outputActivations: layers.at(-1)?.outputActivations });
}

function functional(
  spec: LayerSpec,
  specs: readonly LayerSpec[],
  layers: readonly Layer[],
  version: KerasVersion,
): Layer {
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
      const key = `${name} ${index}`;
      const place = placeOf(name);
      const flows = known.get(key) ?? call(place, argumentsOf(specs[place].calls[index - skipped[place]]));
      known.set(key, flows);
      return flows[output];
    };
    const flowsIn = (value: unknown): Flow[] =>
      valuesIn(value).map((each) =>
        Array.isArray(each) ? flowOf(each as unknown as Source) : constantOf(each),
      );
    const call = (place: number, { args, kwargs }: Arguments): Flow[] => {
      const given = flowsIn(args);
      // A layer's own mask is at hand, so a graph that Keras spelled out for it is not needed.
      const ownMasks = version.fillsInArguments && given.at(0)?.mask !== undefined;
      const tensors = Object.entries(kwargs).filter(
        ([name, value]) =>
          typeof value === 'object' &&
          valuesIn(value).length > 0 &&
          !(ownMasks && name.endsWith('mask') && name !== 'attention_mask'),
      );
      const named = Object.fromEntries(tensors.map(([name, value]) => [name, flowsIn(value)]));
      const masks = Object.hasOwn(named, 'mask') ? maskSourcesIn(kwargs.mask) : [];
      const masked = given.map((flow, index) => {
        const mask = flowsIn(masks[index]).at(0);
        return mask ? { ...flow, mask: truthOf(mask.tensor) } : flow;
      });
      const held = kwargs.training === false && (!version.fillsInArguments || isModel(specs[place]));
      return layers[place](masked, { training: training && !held, named, flags: kwargs, args });
    };
    return ends.map(flowOf);
  };
  return Object.assign(run, {
    outputActivations: ends.map(([name, , output]) => layers[placeOf(name)].outputActivations?.[output]),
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
    const name = path + own.name;
    const learns = trainable && own.flag('trainable', true);
    if (own.kind === 'InputLayer') return (inputs) => [...inputs];
    const inner = own.kind === 'TimeDistributed' && !own.isCustom ? own.inner('layer') : undefined;
    const holdsModel = isModel(own) || (inner !== undefined && isModel(inner));
    const tensors = holdsModel ? [] : weights.tensors();
    const parts = new LayerParts(own, name, learns, tensors, assembly);
    checkCalls(own, parts);
    if (isModel(own)) return build(own, weights, `${name}/`, learns, assembly);
    if (inner && holdsModel) {
      const model = build(
        inner,
        weights.wrapped(),
        `${name}/`,
        learns && inner.flag('trainable', true),
        assembly,
      );
      return overSteps(inner, model, assembly.version);
    }
    const layer = makeLayer(own, parts);
    if (tensors.length > 0)
      assembly.mismatch ??= `the layer ${quote(name)} has more stored weights than it takes`;
    return layer;
  });
  return spec.kind === 'Functional' ? functional(spec, specs, layers, assembly.version) : sequential(layers);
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

/** What is lacking, and then the way round each. */
function listed(lacks: ReadonlyMap<string, string>): string {
  const names = [...lacks.keys()].sort();
  return `${names.map(quote).join(', ')}; ${names.map((name) => lacks.get(name)).join('; ')}; then save it again.`;
}

export function modelOfKeras(
  spec: LayerSpec,
  stored: StoredWeights,
  source: string,
  version: KerasVersion,
): Model {
  if (!isModel(spec))
    throw new InputError(
      `${quote(source)} is a subclassed model, whose code is not in the file; rebuild it as a functional model, or export it to ONNX.`,
    );
  const assembly = new Assembly(version);
  const whole = build(spec, stored, '', spec.flag('trainable', true), assembly);
  if (assembly.unsupported.size > 0)
    throw new InputError(
      `The model ${quote(source)} uses layers that gradmesh lacks: ${listed(assembly.unsupported)}`,
    );
  if (assembly.mismatch) throw new RangeError(assembly.mismatch);
  const { outputActivations = [] } = whole;
  return {
    parameters: assembly.parameters,
    inputShapes: inputShapesOf(spec),
    outputActivations,
    forward(inputs, training) {
      if (training && assembly.untrainable.size > 0)
        throw new InputError(
          `The model ${quote(source)} has layers that gradmesh can predict with but not train: ${listed(assembly.untrainable)}`,
        );
      assembly.activity = [];
      const outputs = whole(
        inputs.map((tensor) => ({ tensor })),
        { training, named: {}, flags: {} },
      );
      return outputs.map(
        ({ tensor, logits }, index) => (outputActivations.at(index) && logits) ?? floats(tensor),
      );
    },
    penalties: () => [...assembly.penalties.map((penalty) => penalty()), ...assembly.activity],
  };
}
