import { add, apply, div, load, mul, sub, type Expression } from '../compile/expression.ts';
import type { LoopStep, Store } from '../compile/step.ts';
import { broadcast, newStorage, pick, wholeView, type View } from '../compile/view.ts';
import type { FlatBuffers } from '../kernels/executor.ts';
import { Routine } from '../kernels/wasm/routine.ts';
import { NO_RANDOMNESS } from '../program/program.ts';
import type { OptimizerSettings } from './settings.ts';

/** PyTorch's defaults. */
const ADAM = { beta1: 0.9, beta2: 0.999, epsilon: 1e-8 };

/** A replica's state is one buffer: [weights, model state, the optimizer's slots]. */
export interface StateLayout {
  readonly weights: number;
  readonly parameters: number;
}

/** `Math.pow` differs between engines in its last bit. Multiplication does not. */
function power(base: number, exponent: number): number {
  let result = 1;
  for (
    let [factor, rest] = [base, exponent];
    rest > 0;
    [factor, rest] = [factor * factor, Math.floor(rest / 2)]
  ) {
    if (rest % 2 === 1) result *= factor;
  }
  return result;
}

/** The bounds of one of `parts` near-equal shares of `length` elements. */
export function shareOf(length: number, part: number, parts: number): [start: number, end: number] {
  return [Math.floor((length * part) / parts), Math.floor((length * (part + 1)) / parts)];
}

function flat(kind: 'parameter' | 'output', offset: number, length: number): View {
  return wholeView(newStorage(length, false, { kind, offset }), [length]);
}

const assign = (view: View, value: Expression): Store => ({ view, value, accumulate: false });

/**
 * Updates the state in place from the summed outputs of a step. It uses only operations that IEEE
 * 754 rounds exactly, and never a fused multiply-add, so every machine computes the same bits.
 */
export class Optimizer {
  private readonly routine: Routine;
  private readonly scalars = new Float32Array(3);
  private readonly scalarView = wholeView(newStorage(3, false, { kind: 'input', index: 0 }), [3]);

  /** With several threads, each one's optimizer covers its own `part` of the elements. */
  constructor(
    private readonly settings: OptimizerSettings,
    private readonly layout: StateLayout,
    buffers: FlatBuffers,
    { part, parts } = { part: 0, parts: 1 },
  ) {
    const { weights, parameters } = layout;
    const [start, end] = shareOf(weights, part, parts);
    const loops = [this.loop(start, end - start, (...args) => this.updateWeights(start, ...args))];
    if (part === 0) {
      loops.push(
        this.loop(weights, parameters - weights, (state, change) => [
          assign(state, add(load(state), change)),
        ]),
      );
    }
    const body = loops.filter(({ shape }) => shape[0] > 0);
    this.routine = new Routine({ prologue: [], body }, buffers, { fma: false });
  }

  /** `step` counts from 1. */
  apply(step: number, rows: number): void {
    const { name, learningRate } = this.settings;
    this.scalars[0] = 1 / rows;
    this.scalars[1] = name === 'adam' ? learningRate / (1 - power(ADAM.beta1, step)) : learningRate;
    this.scalars[2] = 1 / Math.sqrt(1 - power(ADAM.beta2, step));
    this.routine.runBody([this.scalars], NO_RANDOMNESS);
  }

  private scalar(index: number, length: number): Expression {
    return load(broadcast(pick(this.scalarView, 0, index), [length]));
  }

  private loop(
    start: number,
    length: number,
    update: (parameter: View, mean: Expression) => Store[],
  ): LoopStep {
    const mean = mul(load(flat('output', start, length)), this.scalar(0, length));
    return {
      kind: 'loop',
      label: 'Optimizer',
      shape: [length],
      stores: update(flat('parameter', start, length), mean),
    };
  }

  private updateWeights(start: number, weight: View, gradient: Expression): Store[] {
    const [length] = weight.shape;
    const stepSize = this.scalar(1, length);
    if (this.settings.name === 'sgd') return [assign(weight, sub(load(weight), mul(stepSize, gradient)))];
    const [first, second] = [0, 1].map((slot) =>
      flat('parameter', this.layout.parameters + slot * this.layout.weights + start, length),
    );
    // The moments of a dead unit decay for ever, and would end as slow denormals.
    const decay = (slot: View, beta: number, sample: Expression): Expression =>
      apply('flush', add(mul(load(slot), beta), mul(sample, 1 - beta)));
    const mean = decay(first, ADAM.beta1, gradient);
    const square = decay(second, ADAM.beta2, mul(gradient, gradient));
    const spread = add(mul(apply('sqrt', square), this.scalar(2, length)), ADAM.epsilon);
    const moved = sub(load(weight), div(mul(stepSize, mean), spread));
    return [assign(weight, moved), assign(first, mean), assign(second, square)];
  }
}
