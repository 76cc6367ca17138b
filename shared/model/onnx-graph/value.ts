import * as tf from '@tensorflow/tfjs';
import { range } from '../../base/tensor.ts';

/** The graph's axes, in the order that they are stored. */
export type Order = readonly number[];

/**
 * A tensor whose axes may be stored in another order than the graph gives them. ONNX puts channels
 * first and our kernels want them last. Operators pass the order on, so a conv net is transposed once
 * on the way in, and not around each convolution.
 */
export class Value {
  readonly shape: number[];

  /** `fixed` says that it depends on neither an input nor a weight, so that it may be read while tracing. */
  constructor(
    readonly stored: tf.Tensor,
    readonly order: Order = range(stored.rank),
    readonly fixed = false,
  ) {
    this.shape = range(stored.rank).map((axis) => stored.shape[order.indexOf(axis)]);
  }

  get rank(): number {
    return this.stored.rank;
  }

  /** In the graph's own order. */
  get tensor(): tf.Tensor {
    return this.in(range(this.rank));
  }

  in(order: Order): tf.Tensor {
    const moves = order.map((axis) => this.order.indexOf(axis));
    return moves.every((from, to) => from === to) ? this.stored : tf.transpose(this.stored, moves);
  }

  /** Where one of the graph's axes is stored. Negative axes count from the end. */
  placeOf(axis: number): number {
    const place = this.order.indexOf(axis < 0 ? axis + this.rank : axis);
    if (place < 0) throw new RangeError(`its input has no axis ${axis}`);
    return place;
  }

  /** Another tensor that is stored in this one's order. */
  like(stored: tf.Tensor): Value {
    return new Value(stored, this.order);
  }

  /** The result of removing some of this one's stored axes. */
  without(places: readonly number[], stored: tf.Tensor): Value {
    const kept = this.order.filter((_, place) => !places.includes(place));
    return new Value(
      stored,
      kept.map((axis) => kept.filter((other) => other < axis).length),
    );
  }
}

export const channelsLast = (rank: number): Order => [0, ...range(rank - 2, 2), 1];
/** ONNX's filters are [outputs, inputs, ...window], and ours [...window, inputs, outputs]. */
export const filterOrder = (rank: number): Order => [...range(rank - 2, 2), 1, 0];
