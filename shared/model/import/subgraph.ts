import type * as tf from '@tensorflow/tfjs';
import type { Shape } from '../../base/tensor.ts';

/** A stored graph between two cuts, as a function of its inputs and its weights. */
export interface Subgraph {
  /** Of one row, where the file says. A length of -1 is open. */
  readonly inputShapes: readonly (Shape | undefined)[];
  readonly weights: readonly {
    readonly name: string;
    readonly value: tf.Tensor;
    readonly trainable: boolean;
  }[];
  run(inputs: readonly tf.Tensor[], training: boolean, weights: readonly tf.Tensor[]): tf.Tensor[];
}
