import * as tf from '@tensorflow/tfjs';
import { choose, sliceAxis } from './tensors.ts';

export type Activation = (x: tf.Tensor) => tf.Tensor;

/** From one step's input, already multiplied by its weights, and the state to the next state. The output comes first. */
export type Cell = (driven: tf.Tensor, state: readonly tf.Tensor[]) => tf.Tensor[];

export interface CellParts {
  /** [units, gates x units], or its transpose. */
  readonly weights: tf.Tensor;
  readonly transposed: boolean;
  /** Dropout on what the weights see of the state. */
  readonly kept?: tf.Tensor;
  readonly gate: Activation;
  readonly candidate: Activation;
}

function fedBack(hidden: tf.Tensor, parts: CellParts, weights = parts.weights): tf.Tensor {
  return tf.matMul(parts.kept ? tf.mul(hidden, parts.kept) : hidden, weights, false, parts.transposed);
}

export function plainCell(parts: CellParts): Cell {
  return (driven, [hidden]) => [parts.candidate(tf.add(driven, fedBack(hidden, parts)))];
}

/** `order` spells the gates as they are stored: input, forget, candidate and output. */
export function lstmCell(
  parts: CellParts,
  order: 'ifco' | 'iofc',
  peepholes?: tf.Tensor,
  outputActivation = parts.candidate,
): Cell {
  const { gate, candidate } = parts;
  const looks = peepholes && tf.split(peepholes, 3);
  return (driven, [hidden, memory]) => {
    const sums = tf.split(tf.add(driven, fedBack(hidden, parts)), 4, 1);
    const open = (letter: string, seen: tf.Tensor): tf.Tensor => {
      const place = order.indexOf(letter);
      return gate(looks ? tf.add(sums[place], tf.mul(seen, looks[place])) : sums[place]);
    };
    const next = tf.add(
      tf.mul(open('f', memory), memory),
      tf.mul(open('i', memory), candidate(sums[order.indexOf('c')])),
    );
    return [tf.mul(open('o', next), outputActivation(next)), next];
  };
}

/** The gates are update, reset and candidate. With `resetAfter` the reset gate acts after the product and its `bias`. */
export function gruCell(parts: CellParts, resetAfter: boolean, bias?: tf.Tensor): Cell {
  const { weights, transposed, gate, candidate } = parts;
  const axis = transposed ? 0 : 1;
  const units = weights.shape[1 - axis];
  const [forGates, forCandidate] = resetAfter
    ? [weights]
    : [sliceAxis(weights, axis, 0, 2 * units), sliceAxis(weights, axis, 2 * units, units)];
  return (driven, [hidden]) => {
    const product = fedBack(hidden, parts, forGates);
    const own = tf.split(driven, 3, 1);
    const fed = tf.split(bias ? tf.add(product, bias) : product, resetAfter ? 3 : 2, 1);
    const [update, reset] = [0, 1].map((place) => gate(tf.add(own[place], fed[place])));
    const past = resetAfter ? tf.mul(reset, fed[2]) : fedBack(tf.mul(reset, hidden), parts, forCandidate);
    const proposed = candidate(tf.add(own[2], past));
    return [tf.add(proposed, tf.mul(update, tf.sub(hidden, proposed)))];
  };
}

export interface Unrolling {
  readonly backwards: boolean;
  /** For each step, [batch, 1]: whether it counts. A step that does not leaves the state alone. */
  readonly mask?: readonly tf.Tensor[];
  /** Such a step gives zeros, or else repeats the last output. */
  readonly zeroMasked: boolean;
}

/** The outputs are in the order of the steps, whichever way the cell runs. */
export function unroll(
  cell: Cell,
  steps: readonly tf.Tensor[],
  initial: readonly tf.Tensor[],
  { backwards, mask, zeroMasked }: Unrolling,
): { outputs: tf.Tensor[]; state: readonly tf.Tensor[] } {
  const order = [...steps.keys()];
  const outputs: tf.Tensor[] = [];
  const nothing = tf.zeros(initial[0].shape);
  let state = initial;
  let last = nothing;
  for (const step of backwards ? order.reverse() : order) {
    const before = state;
    const next = cell(steps[step], state);
    state = mask ? next.map((part, index) => choose(mask[step], part, before[index])) : next;
    last = mask ? choose(mask[step], next[0], zeroMasked ? nothing : last) : next[0];
    outputs[step] = last;
  }
  return { outputs, state };
}
