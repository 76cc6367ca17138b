import * as tf from '@tensorflow/tfjs';
import { InputError, quote } from '../../base/errors.ts';
import { sizeOf, type Shape } from '../../base/tensor.ts';
import { openModel, type ModelInput } from '../../model/files/model-source.ts';
import { ClosureCriterion } from '../../model/losses/composed-criteria.ts';
import { labelLike, type Reading } from '../../model/losses/criterion.ts';
import { dtypeOf, type OnnxPort } from '../../model/onnx-graph/graph.ts';
import type { OnnxNetwork } from '../../model/onnx/network.ts';

const FROM_LOGITS = /Softmax|Likelihood/;
const FROM_BINARY_LOGITS = /^(Sigmoid|Softplus)$/;

const rowShapeOf = ({ shape }: OnnxPort): Shape => shape?.slice(1) ?? [];

/** A tensor in the shape that the loss was exported with. A class's index becomes one value for each class if need be. */
function fitted(tensor: tf.Tensor, port: OnnxPort): tf.Tensor {
  const [rows] = tensor.shape;
  const shape = rowShapeOf(port);
  const classes = tensor.dtype === 'int32';
  if (shape.includes(-1)) return tensor;
  if (tensor.size === rows * sizeOf(shape) || classes)
    return labelLike(tf.zeros([rows, ...shape]), tensor, classes);
  throw new InputError(
    `The loss takes ${sizeOf(shape)} values a row as ${quote(port.name)}, and got ${tensor.size / rows}; export it with examples of this model's outputs and labels.`,
  );
}

/** A PyTorch criterion or loss function, as `gradmesh.torch.export_loss` writes it. */
export class TorchLoss extends ClosureCriterion {
  /** @internal */
  override readonly name = 'torch';
  /** @internal */
  override readonly reading: Reading;
  /** @internal */
  override readonly takesIndex: boolean;
  private readonly labelPorts: readonly OnnxPort[];

  private constructor(network: OnnxNetwork) {
    super((_output, _label, all) => {
      const inputs = network.inputs.map((port) => {
        const [, kind = '', index = ''] = /^(output|label)_(\d+)$/.exec(port.name) ?? [];
        const given = (kind === 'label' ? all.labels : all.outputs).at(Number(index));
        if (!given)
          throw new InputError(
            `The loss takes ${quote(port.name)}, and there are fewer ${kind}s; export it with examples of this model's outputs and labels.`,
          );
        return fitted(given, port);
      });
      return network.run(inputs, true)[0];
    });
    this.labelPorts = network.inputs.filter(({ name }) => name.startsWith('label'));
    this.takesIndex = this.labelPorts.length === 1 && dtypeOf(this.labelPorts[0].type) === 'int32';
    const uses = (pattern: RegExp): boolean => network.nodes.some(({ op }) => pattern.test(op));
    this.reading = uses(FROM_LOGITS)
      ? 'logits'
      : uses(FROM_BINARY_LOGITS)
        ? 'binary logits'
        : 'probabilities';
  }

  /** Reads the ONNX file that `export_loss` wrote. */
  static async load(input: ModelInput): Promise<TorchLoss> {
    const source = await openModel(input);
    const { readOnnx } = await import('../../model/import/onnx-file.ts');
    const network = await readOnnx(source, { trainable: [] });
    if (
      network.outputs.length !== 1 ||
      !network.inputs.every(({ name }) => /^(output|label)_\d+$/.test(name))
    )
      throw new InputError(`${quote(source.name)} is not a loss; write one with gradmesh.torch.export_loss.`);
    return new TorchLoss(network);
  }

  /** @internal */
  override labelShapes(outputs: readonly Shape[]): readonly Shape[] {
    const shapes = this.labelPorts.map(rowShapeOf);
    return shapes.flat().includes(-1) ? outputs : shapes;
  }
}
