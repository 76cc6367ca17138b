import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../base/errors.ts';
import {
  BOOLEAN,
  checkOptions,
  either,
  listOf,
  option,
  TEXT,
  whole,
  type OptionTable,
} from '../../base/options.ts';
import { withEagerBackend } from '../../compiler/tfjs/eager-backend.ts';
import {
  isJson,
  openModel,
  reading,
  type ModelInput,
  type ModelSource,
} from '../../model/files/model-source.ts';
import { readArtifacts } from '../../model/files/tfjs-files.ts';
import type { Subgraph } from '../../model/import/subgraph.ts';
import type { Cut } from '../../model/onnx/network.ts';

/** The options of {@link TFNet.load}. */
export interface TFNetOptions extends Cut {
  /**
   * Whether its weights learn. False by default. A frozen graph also runs without dropout, and keeps its
   * batch-norm statistics.
   */
  readonly trainable?: boolean;
  /** The shape of one row, by default as the file gives it. A model's first layer needs one. */
  readonly inputShape?: readonly number[];
  /** The layer's name. By default TF.js makes one up. */
  readonly name?: string;
}

const NET_OPTIONS: OptionTable<TFNetOptions> = {
  inputs: listOf(TEXT),
  outputs: listOf(TEXT),
  trainable: BOOLEAN,
  inputShape: listOf(
    either(
      whole(-1),
      option('null', (length) => length === null),
    ),
  ),
  name: TEXT,
};

async function subgraphOf(source: ModelSource, cut: Cut): Promise<Subgraph> {
  if (isJson(source)) {
    const { graphModelPart } = await import('../../model/import/graph-model.ts');
    return reading(source, 'a TF.js graph model', async () => {
      const artifacts = await readArtifacts(source);
      if (!('node' in (artifacts.modelTopology as object)))
        throw new InputError(
          `${quote(source.name)} is not a graph model; a layers model is a layer already, so open it with tf.loadLayersModel.`,
        );
      return graphModelPart(artifacts, source.name, cut);
    });
  }
  const network = await (await import('../../model/import/onnx-file.ts')).readOnnx(source, cut);
  return {
    inputShapes: network.inputs.map(({ shape }) => shape?.slice(1)),
    weights: network.parameters.map(({ name, variable }) => ({
      name,
      value: variable,
      trainable: variable.trainable,
    })),
    run: (...args) => network.run(...args),
  };
}

/**
 * A TF.js graph model or an ONNX graph, cut at named values, as a layer of a larger model.
 *
 * @example
 * ```js
 * import { tf, TFNet } from 'gradmesh';
 *
 * const body = await TFNet.load('network.onnx');
 * const network = tf.sequential({ layers: [body, tf.layers.dense({ units: 3 })] });
 * ```
 */
export class TFNet extends tf.layers.Layer {
  /** What TF.js calls this kind of layer. */
  static readonly className = 'TFNet';
  private readonly own: tf.LayerVariable[];

  private constructor(
    private readonly graph: Subgraph,
    options: TFNetOptions,
  ) {
    const {
      name,
      trainable = false,
      inputShape = graph.inputShapes.length === 1 ? graph.inputShapes[0] : undefined,
    } = options;
    super({ name, inputShape: inputShape?.map((length) => (length < 0 ? null : length)) });
    this.own = graph.weights.map((weight) => {
      const variable = this.addWeight(
        `${this.name}/${weight.name.replace(/[^\w./-]/g, '_')}`,
        weight.value.shape,
        'float32',
        tf.initializers.zeros(),
        undefined,
        weight.trainable,
      );
      return variable.write(weight.value);
    });
    this.trainable = trainable;
  }

  /** Reads an ONNX file, or a graph model's `model.json` with its weights. */
  static async load(input: ModelInput, options: TFNetOptions = {}): Promise<TFNet> {
    checkOptions(options, NET_OPTIONS, 'TFNet.load');
    return TFNet.from(await openModel(input), options);
  }

  /** @internal */
  static async from(source: ModelSource, options: TFNetOptions): Promise<TFNet> {
    const graph = await subgraphOf(source, { inputs: options.inputs, outputs: options.outputs });
    return withEagerBackend(() => new TFNet(graph, options));
  }

  /** For TF.js: the shapes of the outputs. An open length is found by trying two. */
  override computeOutputShape(given: tf.Shape | tf.Shape[]): tf.Shape | tf.Shape[] {
    const shapes = (Array.isArray(given[0]) ? given : [given]) as tf.Shape[];
    const tries = shapes.some((shape) => shape.slice(1).includes(null)) ? [64, 96] : [64];
    const [first, second = first] = tries.map((open) => {
      let found: number[][] = [];
      withEagerBackend(() =>
        tf.tidy(() => {
          const zeros = shapes.map((shape) =>
            tf.zeros(shape.map((length, axis) => length ?? (axis === 0 ? 2 : open))),
          );
          found = [this.call(zeros, {})].flat().map(({ shape }) => shape);
        }),
      );
      return found;
    });
    const outputs = first.map((shape, index) =>
      shape.map((length, axis) => (axis > 0 && length === second[index][axis] ? length : null)),
    );
    return outputs.length === 1 ? outputs[0] : outputs;
  }

  /** For TF.js: runs the graph. */
  override call(
    given: tf.Tensor | tf.Tensor[],
    { training }: { training?: boolean },
  ): tf.Tensor | tf.Tensor[] {
    const inputs = [given].flat();
    if (inputs.length !== this.graph.inputShapes.length)
      throw new InputError(
        `The graph takes ${this.graph.inputShapes.length} inputs, and the layer was given ${inputs.length}; apply it to as many.`,
      );
    const learns =
      training === true &&
      this.trainable &&
      this.own.some((weight) => (weight.read() as tf.Variable).trainable);
    const outputs = tf.tidy(() =>
      this.graph.run(
        inputs,
        learns,
        this.own.map((weight) => weight.read()),
      ),
    );
    return outputs.length === 1 ? outputs[0] : outputs;
  }

  /** Throws, since TF.js cannot save this layer. Save the fitted `NNModel`, or use `saveWeights`. */
  override getConfig(): never {
    throw new InputError('TF.js cannot save a TFNet layer; save the fitted NNModel, or use saveWeights.');
  }
}
