import type * as tf from '@tensorflow/tfjs';
import type { LayerSpec } from '../keras-layers/config.ts';
import type { Flow, LayerCall, LayerParts } from '../keras-layers/layer.ts';

/** One call of a function of `keras.ops`. All tensors are floats here, truth values and whole numbers too. */
export class OperationCall {
  constructor(
    readonly spec: LayerSpec,
    readonly parts: LayerParts,
    readonly inputs: readonly Flow[],
    readonly call: LayerCall,
  ) {}

  get x(): tf.Tensor {
    return this.inputs[0].tensor;
  }

  get tensors(): tf.Tensor[] {
    return this.inputs.map(({ tensor }) => tensor);
  }

  /** A row's result must not depend on which rows share its micro-batch. */
  refuseAcrossRows(): never {
    return this.parts.refuse('works across the rows of a batch', 'leave the first axis first and whole');
  }

  /** The axes under `setting`, which must leave out the batch. Naming none means all. */
  axes(setting = 'axis', rank = this.x.rank): number[] {
    const axes = this.spec.axes(setting, rank);
    if (axes.length === 0 || axes.includes(0)) this.refuseAcrossRows();
    return axes;
  }
}

export type Operation = (call: OperationCall) => tf.Tensor | tf.Tensor[];
export type Operations = Readonly<Record<string, Operation>>;
