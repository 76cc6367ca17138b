import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../base/errors.ts';
import { uniformSource } from '../../base/random.ts';
import { suggestion } from '../../base/suggest.ts';
import { range, sameShape, sizeOf, type Shape } from '../../base/tensor.ts';
import { floats, sliceAxis, takePlaces } from '../../compiler/ops/tensors.ts';
import { withEagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import type { OutputActivation } from '../../compiler/tfjs/layers.ts';
import type { Parameter } from '../../compiler/tfjs/record.ts';
import { tensorOf } from '../onnx-graph/elements.ts';
import { dtypeOf, namesRead, type OnnxModel, type OnnxNode, type OnnxPort } from '../onnx-graph/graph.ts';
import { Value } from '../onnx-graph/value.ts';
import { numberIn, type Rebatching } from '../onnx-operators/call.ts';
import { layerOf, restoreForTraining } from './pytorch.ts';
import { runNodes, unsupportedAmong, valueIn } from './run.ts';
import { exportNotesOf, weightsOf } from './weights.ts';

/** The part of a graph to use. */
export interface Cut {
  /** Names of the values that are fed. By default, the graph's own inputs. */
  readonly inputs?: readonly string[];
  /** Names of the values that are computed. By default, the graph's own outputs. */
  readonly outputs?: readonly string[];
}

export interface NetworkSettings extends Cut {
  /** Prefixes of the names of the tensors to train. */
  readonly trainable?: readonly string[];
  /** Leaves a final softmax or sigmoid off each output. */
  readonly withoutActivation?: boolean;
}

const OUTPUT_ACTIVATIONS = new Map<string | undefined, OutputActivation>([
  ['Softmax', 'softmax'],
  ['LogSoftmax', 'log-softmax'],
  ['Sigmoid', 'sigmoid'],
]);

function portsFor(
  { graph }: OnnxModel,
  names: readonly string[] | undefined,
  own: readonly OnnxPort[],
): OnnxPort[] {
  const known = [...graph.inputs.map(({ name }) => name), ...graph.nodes.flatMap(({ outputs }) => outputs)];
  return (
    names?.map((name) => {
      if (!known.includes(name))
        throw new InputError(`The graph has no value named ${quote(name)}; ${suggestion(name, known)}.`);
      return (
        [...graph.inputs, ...graph.outputs, ...graph.others].find((port) => port.name === name) ?? {
          name,
          type: 1,
          notes: new Map(),
        }
      );
    }) ?? [...own]
  );
}

function nodesBetween(
  nodes: readonly OnnxNode[],
  inputs: readonly string[],
  outputs: readonly string[],
): { nodes: OnnxNode[]; read: Set<string> } {
  const read = new Set(outputs);
  const kept = nodes.toReversed().filter((node) => {
    if (!node.outputs.some((name) => read.has(name) && !inputs.includes(name))) return false;
    for (const name of namesRead(node)) read.add(name);
    return true;
  });
  return { nodes: kept.reverse(), read };
}

/** The nodes of one mode, and the names of what they give. */
interface Pass {
  readonly nodes: readonly OnnxNode[];
  readonly results: readonly string[];
  /** For each stored tensor that the pass changes, its new value. */
  readonly updates: ReadonlyMap<string, string>;
}

const learnsStatistics = (node: OnnxNode): boolean =>
  node.op === 'BatchNormalization' && (node.outputs.length > 1 || numberIn(node, 'training_mode', 0) === 1);

function requireSupported(nodes: readonly OnnxNode[], source: string): void {
  const unsupported = unsupportedAmong(nodes);
  if (unsupported.length === 0) return;
  const layers = nodes.flatMap((node) => (unsupportedAmong([node]).length > 0 ? (layerOf(node) ?? []) : []));
  const named = [...new Set(layers)].slice(0, 5).map(quote).join(', ');
  throw new InputError(
    `The model ${quote(source)} uses operators that gradmesh lacks: ${unsupported.map(quote).join(', ')}; replace those layers${named && ` (${named})`}, and export it again.`,
  );
}

/** An ONNX graph as a function of TF.js tensors and variables. */
export class OnnxNetwork {
  readonly inputs: readonly OnnxPort[];
  readonly outputs: readonly OnnxPort[];
  readonly nodes: readonly OnnxNode[];
  readonly outputActivations: readonly (OutputActivation | undefined)[];
  readonly parameters: readonly Parameter[];
  /** The batch size that the export fixed, if the graph cannot be run on another and takes a batch in slices. */
  sliceRows?: number;
  private readonly model: OnnxModel;
  private readonly prediction: Pass;
  /** Nothing if training has a graph of its own, and the cut cannot be found in that. */
  private readonly training?: Pass;
  private readonly constants: ReadonlyMap<string, Value>;
  private readonly paddingRows: ReadonlyMap<string, number>;
  private exported?: Omit<Rebatching, 'actual'>;

  constructor(given: OnnxModel, source: string, settings: NetworkSettings = {}) {
    const model = restoreForTraining(given);
    this.model = model;
    const { graph } = model;
    const stored = new Set(graph.initializers.map(({ name }) => name));
    const own = graph.inputs.filter(({ name }) => !stored.has(name));
    const inputs = portsFor(model, settings.inputs, own);
    const outputs = portsFor(model, settings.outputs, graph.outputs);
    const lasts = outputs.map((port) =>
      settings.withoutActivation ? this.outputActivationNode(port) : undefined,
    );
    this.outputActivations = lasts.map((node) => OUTPUT_ACTIVATIONS.get(node?.op));
    const results = outputs.map(({ name }, index) => lasts[index]?.inputs[0] ?? name);
    const starts = inputs.map(({ name }) => name);
    this.prediction = {
      nodes: nodesBetween(graph.nodes, starts, results).nodes,
      results,
      updates: new Map(),
    };
    const whole = starts.every((name) => own.some((port) => port.name === name));
    this.training = this.trainingPass(whole, outputs, starts);
    const ends = [...results, ...(this.training?.results ?? []), ...(this.training?.updates.values() ?? [])];
    const { nodes, read } = nodesBetween(graph.nodes, starts, ends);
    this.nodes = nodes;
    this.outputs = outputs;
    this.inputs = inputs.filter(({ name }) => settings.inputs ?? (read.has(name) || !settings.outputs));

    requireSupported(nodes, source);
    const missing = own.find(
      (port) => read.has(port.name) && !this.inputs.some(({ name }) => name === port.name),
    );
    if (missing)
      throw new InputError(
        `Those outputs also depend on the input ${quote(missing.name)}; add it to the inputs.`,
      );
    for (const { type } of this.inputs) dtypeOf(type);

    const weights = weightsOf(model, nodes, settings.trainable);
    const constants = graph.initializers.filter(
      (tensor) => read.has(tensor.name) && !weights.some(({ stored: other }) => other === tensor),
    );
    this.paddingRows = new Map(Object.entries(exportNotesOf(model)?.paddingRows ?? {}));
    this.constants = withEagerBackend(
      () =>
        new Map(
          constants.map((tensor) => [tensor.name, new Value(tf.keep(tensorOf(tensor)), undefined, true)]),
        ),
    );
    this.parameters = withEagerBackend(() =>
      weights.map(({ stored: tensor, trainable, order }) => ({
        name: tensor.name,
        axes: order,
        variable: tf.tidy(() =>
          tf.variable(order ? tf.transpose(tensorOf(tensor), [...order]) : tensorOf(tensor), trainable),
        ),
      })),
    );
    withEagerBackend(() => tf.tidy(() => this.freeBatchSize(source)));
  }

  /** `variables` may stand in for the network's own, in the order of `parameters`. */
  run(inputs: readonly tf.Tensor[], training: boolean, variables?: readonly tf.Tensor[]): tf.Tensor[] {
    const [rows] = inputs[0].shape;
    const { sliceRows, exported } = this;
    const pass = training ? this.training : this.prediction;
    if (!pass)
      throw new InputError(
        'This model trains by another graph than it predicts by, so a part of it cannot be trained; export that part by itself.',
      );
    if (!sliceRows)
      return this.outputsIn(
        pass,
        this.evaluate(
          pass,
          inputs,
          training,
          variables,
          exported && rows !== exported.exported ? { ...exported, actual: rows } : undefined,
        ),
      );
    const slices = range(Math.ceil(rows / sliceRows)).map((slice) => {
      const places = range(sliceRows, slice * sliceRows).map((row) => Math.min(row, rows - 1));
      return this.outputsIn(
        pass,
        this.evaluate(
          pass,
          inputs.map((input) => takePlaces(input, places, 0)),
          training,
          variables,
        ),
      );
    });
    return pass.results.map((_, index) =>
      sliceAxis(
        tf.concat(
          slices.map((outputs) =>
            outputs[index].rank > 0 ? outputs[index] : tf.reshape(outputs[index], [1]),
          ),
        ),
        0,
        0,
        rows,
      ),
    );
  }

  /** `whole` says that the inputs are the graph's own. */
  private trainingPass(
    whole: boolean,
    outputs: readonly OnnxPort[],
    starts: readonly string[],
  ): Pass | undefined {
    const { graph } = this.model;
    const noted = exportNotesOf(this.model)?.training;
    if (!noted) return this.prediction;
    const places = outputs.map(({ name }) => graph.outputs.findIndex((port) => port.name === name));
    if (!whole || places.includes(-1)) return undefined;
    const results = places.map((place, index) => {
      const name = noted.outputs[place];
      const last = this.outputActivations[index] && this.outputActivationNode({ ...outputs[index], name });
      return last?.inputs[0] ?? name;
    });
    // A batch norm that learns updates its own statistics.
    const learnt = graph.nodes.flatMap((node) => (learnsStatistics(node) ? node.inputs.slice(3) : []));
    const updates = new Map(Object.entries(noted.updates).filter(([name]) => !learnt.includes(name)));
    const { nodes } = nodesBetween(graph.nodes, starts, [...results, ...updates.values()]);
    return { nodes, results, updates };
  }

  private outputsIn({ results }: Pass, scope: ReadonlyMap<string, Value>): tf.Tensor[] {
    return results.map((name) => floats(valueIn(scope, name).tensor));
  }

  private evaluate(
    { nodes, updates }: Omit<Pass, 'results'>,
    inputs: readonly tf.Tensor[],
    training: boolean,
    variables?: readonly tf.Tensor[],
    rebatching?: Rebatching,
  ): Map<string, Value> {
    const scope = new Map(this.constants);
    this.parameters.forEach(({ name, variable, axes }, index) =>
      scope.set(name, new Value(variables?.[index] ?? variable, axes)),
    );
    this.inputs.forEach(({ name, type }, index) =>
      scope.set(
        name,
        new Value(
          inputs[index].dtype === dtypeOf(type) ? inputs[index] : tf.cast(inputs[index], dtypeOf(type)),
        ),
      ),
    );
    const { opset, producer } = this.model;
    const { paddingRows } = this;
    runNodes(nodes, scope, {
      opset,
      training,
      unbiased: producer === 'pytorch',
      rebatching,
      paddingRows,
    });
    for (const [name, next] of updates) {
      const state = scope.get(name)?.stored;
      if (state instanceof tf.Variable) state.assign(floats(valueIn(scope, next).tensor));
    }
    return scope;
  }

  private outputActivationNode({ name, shape }: OnnxPort): OnnxNode | undefined {
    const node = this.model.graph.nodes.find(({ outputs }) => outputs[0] === name);
    if (!node || !OUTPUT_ACTIVATIONS.has(node.op)) return undefined;
    const axis = numberIn(node, 'axis', this.model.opset < 13 ? 1 : -1);
    return node.op === 'Sigmoid' || axis === -1 || axis === (shape?.length ?? 0) - 1 ? node : undefined;
  }

  /**
   * An export with a fixed batch size has that size in its constants, and the operators guess where.
   * The guesses are checked against the graph as it was written, run on slices of a larger batch.
   */
  private freeBatchSize(source: string): void {
    const shapes = this.inputs.map(({ shape }): Shape => shape ?? [-1]);
    const rows = shapes.at(0)?.at(0) ?? -1;
    if (rows < 1 || (this.outputs.some(({ shape }) => shape?.length === 0) && rows > 1)) return;
    this.sliceRows = rows;
    if (shapes.flat().every((length) => length > 0)) {
      const next = uniformSource(1);
      const sample = this.inputs.map(({ type }, index) => {
        const shape = shapes[index].with(0, rows + 1);
        const values = new Float32Array(sizeOf(shape)).map(() =>
          dtypeOf(type) === 'float32' ? next() : Math.round(next()),
        );
        return tf.tensor(values, shape);
      });
      const expected = this.run(sample, false);
      const scope = this.evaluate(
        { nodes: this.nodes, updates: new Map() },
        sample.map((input) => sliceAxis(input, 0, 0, rows)),
        false,
      );
      this.sliceRows = undefined;
      this.exported = {
        exported: rows,
        shapes: new Map([...scope].map(([name, { shape }]) => [name, shape])),
      };
      if (this.gives(expected, sample)) return;
      this.sliceRows = rows;
      this.exported = undefined;
    }
    if (Boolean(this.training?.updates.size) || this.nodes.some(learnsStatistics))
      throw new InputError(
        `The model ${quote(source)} works only on batches of ${rows}, and its batch norm would see no more; export it with gradmesh.torch.export.`,
      );
  }

  private gives(expected: readonly tf.Tensor[], inputs: readonly tf.Tensor[]): boolean {
    try {
      return this.run(inputs, false).every((output, index) => {
        const [miss, size] = [tf.sub(output, expected[index]), expected[index]].map(
          (x) => tf.max(tf.abs(x)).dataSync()[0],
        );
        return sameShape(output.shape, expected[index].shape) && miss <= 1e-4 * size + 1e-30;
      });
    } catch {
      return false;
    }
  }
}
