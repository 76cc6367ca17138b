import { add, apply, div, load, mul, sub, type Expression } from '../compile/expression.ts';
import type { LoopStep, Store } from '../compile/step.ts';
import { broadcast, type View } from '../compile/view.ts';
import { subspan, type Heap, type Span } from '../kernels/wasm/heap.ts';
import { spanView, strictRoutine } from '../kernels/wasm/strict.ts';
import { shareOf, WHOLE, type Share } from '../share.ts';
import type { OptimizerSettings } from './settings.ts';

/** PyTorch's defaults. */
const ADAM = { beta1: 0.9, beta2: 0.999, epsilon: 1e-8 };

/** Nesterov momentum is the outer optimizer of DiLoCo. */
export type UpdateRule = OptimizerSettings | { name: 'nesterov'; learningRate: number; momentum: number };

export interface OptimizerBuffers {
  readonly heap: Heap;
  /** [weights, model state, then each of the optimizer's slots, as long as the weights]. */
  readonly state: Span;
  /** [gradient sums, sums of the changes of the model state, ...]. */
  readonly sums: Span;
  readonly weights: number;
  readonly parameters: number;
}

/** `Math.pow` differs between engines in its last bit. Multiplication does not. */
function power(base: number, exponent: number): number {
  if (exponent === 0) return 1;
  return (exponent % 2 === 1 ? base : 1) * power(base * base, Math.floor(exponent / 2));
}

const assign = (view: View, value: Expression): Store => ({ view, value, accumulate: false });

interface Operands {
  readonly weight: View;
  readonly slots: readonly View[];
  readonly gradient: Expression;
  readonly stepSize: Expression;
  readonly correction: Expression;
}

function updateOf(rule: UpdateRule, { weight, slots, gradient, stepSize, correction }: Operands): Store[] {
  const move = (direction: Expression): Store => assign(weight, sub(load(weight), mul(stepSize, direction)));
  // The moments of a dead unit decay for ever, and would end as slow denormals.
  const decay = (slot: View, keep: number, sample: Expression): Expression =>
    apply('flush', add(mul(load(slot), keep), sample));
  if (rule.name === 'sgd') return [move(gradient)];
  if (rule.name === 'nesterov') {
    const velocity = decay(slots[0], rule.momentum, gradient);
    return [move(add(gradient, mul(velocity, rule.momentum))), assign(slots[0], velocity)];
  }
  const mean = decay(slots[0], ADAM.beta1, mul(gradient, 1 - ADAM.beta1));
  const square = decay(slots[1], ADAM.beta2, mul(mul(gradient, gradient), 1 - ADAM.beta2));
  const spread = add(mul(apply('sqrt', square), correction), ADAM.epsilon);
  return [move(div(mean, spread)), assign(slots[0], mean), assign(slots[1], square)];
}

/** Updates one flat state in place, in one pass, to the same bits on every machine. */
export class Optimizer {
  private readonly heap: Heap;
  private readonly scalars: Span;
  private readonly run: () => void;

  /** With several threads, each has an optimizer for its own share of the elements. */
  constructor(
    private readonly rule: UpdateRule,
    { heap, state, sums, weights, parameters }: OptimizerBuffers,
    share: Share = WHOLE,
  ) {
    this.heap = heap;
    this.scalars = heap.allocate(3);
    const loop = (first: number, count: number, update: (operands: Operands) => Store[]): LoopStep => {
      const [start, end] = shareOf(count, share);
      const part = (span: Span, offset: number): View => spanView(subspan(span, offset + start, end - start));
      const [perRow, stepSize, correction] = [0, 1, 2].map((index) =>
        load(broadcast(spanView(subspan(this.scalars, index, 1)), [end - start])),
      );
      const stores = update({
        weight: part(state, first),
        slots: [0, 1].map((slot) => part(state, parameters + slot * weights)),
        gradient: mul(load(part(sums, first)), perRow),
        stepSize,
        correction,
      });
      return { kind: 'loop', label: 'Optimizer', shape: [end - start], stores };
    };
    const shift = ({ weight, gradient }: Operands): Store[] => [assign(weight, add(load(weight), gradient))];
    const steps = [
      loop(0, weights, (operands) => updateOf(rule, operands)),
      loop(weights, parameters - weights, shift),
    ];
    this.run = strictRoutine(steps, heap);
  }

  /** `step` counts from 1. */
  apply(step: number, rows: number): void {
    const { name, learningRate } = this.rule;
    const stepSize = name === 'adam' ? learningRate / (1 - power(ADAM.beta1, step)) : learningRate;
    this.heap.floats(this.scalars).set([1 / rows, stepSize, 1 / Math.sqrt(1 - power(ADAM.beta2, step))]);
    this.run();
  }
}
