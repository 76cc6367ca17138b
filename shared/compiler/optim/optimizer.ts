import { shareOf, WHOLE, type Share } from '../../base/share.ts';
import { add, apply, load, mul } from '../ir/expression.ts';
import type { LoopStep, Store } from '../ir/step.ts';
import { broadcast, type View } from '../ir/view.ts';
import { subspan, type Heap, type Span } from '../runtime/heap.ts';
import { spanView, strictRoutine } from '../wasm/strict.ts';
import { assign, betasOf, updateOf, weightDecayOf, type Operands } from './rules.ts';
import type { OptimizerSettings } from './settings.ts';

export interface OptimizerBuffers {
  readonly heap: Heap;
  /** [weights, model state, frozen weights, then each of the optimizer's slots, as long as the weights]. */
  readonly state: Span;
  /** [gradient sums, sums of the changes of the model state, ...]. */
  readonly sums: Span;
  /** Where the weights, the model state and the frozen weights end. */
  readonly weights: number;
  readonly changing: number;
  readonly parameters: number;
}

/** `Math.pow` differs between engines in its last bit. Multiplication does not. */
function power(base: number, exponent: number): number {
  if (exponent === 0) return 1;
  return (exponent % 2 === 1 ? base : 1) * power(base * base, Math.floor(exponent / 2));
}

/** Updates one flat state in place, in one pass, to the same bits on every machine. */
export class Optimizer {
  private readonly scalars: Span;
  private readonly run: () => void;

  /** With several threads, each has an optimizer for its own share of the elements. */
  constructor(
    private readonly rule: OptimizerSettings,
    private readonly buffers: OptimizerBuffers,
    share: Share = WHOLE,
  ) {
    const { heap, state, sums, weights, changing, parameters } = buffers;
    this.scalars = heap.allocate(5);
    const loop = (
      first: number,
      count: number,
      update: (operands: Operands, shrink: Operands['kept']) => Store[],
    ): LoopStep => {
      const [start, end] = shareOf(count, share);
      const part = (span: Span, offset: number): View => spanView(subspan(span, offset + start, end - start));
      const [perRow, stepSize, correction, kept, shrink] = [0, 1, 2, 3, 4].map((index) =>
        load(broadcast(spanView(subspan(this.scalars, index, 1)), [end - start])),
      );
      const slots = [0, 1, 2].map((slot) => part(state, parameters + slot * weights));
      const gradient = mul(load(part(sums, first)), perRow);
      const stores = update(
        { weight: part(state, first), slots, gradient, stepSize, correction, kept },
        shrink,
      );
      return { kind: 'loop', label: 'Optimizer', shape: [end - start], stores };
    };
    const { clipValue, clipNorm } = rule;
    const steps = [
      loop(0, weights, (operands, shrink) => {
        const bounded = clipValue
          ? apply('min', apply('max', operands.gradient, clipValue[0]), clipValue[1])
          : operands.gradient;
        return updateOf(rule, { ...operands, gradient: clipNorm ? mul(bounded, shrink) : bounded });
      }),
      loop(weights, changing - weights, ({ weight, gradient }) => [
        assign(weight, add(load(weight), gradient)),
      ]),
    ];
    this.run = strictRoutine(steps, heap);
  }

  /** `step` counts from 1. A schedule gives its own `rate`. */
  apply(step: number, rows: number, rate = this.rule.learningRate): void {
    const { rule } = this;
    const [beta1, beta2] = betasOf(rule);
    const stepSize = rule.name.startsWith('adam') ? rate / (1 - power(beta1, step)) : rate;
    const undamped = step === 1 ? 1 : 1 - (rule.dampening ?? 0);
    const correction = rule.name === 'sgd' ? undamped : 1 / Math.sqrt(1 - power(beta2, step));
    const scalars = [1 / rows, stepSize, correction, 1 - rate * weightDecayOf(rule), this.shrinkage(rows)];
    this.buffers.heap.floats(this.scalars).set(scalars);
    this.run();
  }

  /** Every thread sums the whole gradient in one order, so the norm does not depend on their number. */
  private shrinkage(rows: number): number {
    const { clipNorm, clipValue: [low, high] = [-Infinity, Infinity] } = this.rule;
    if (!clipNorm) return 1;
    const { heap, sums, weights } = this.buffers;
    const values = heap.floats(sums);
    let squares = 0;
    for (let index = 0; index < weights; index++) {
      const value = Math.min(high, Math.max(low, values[index] / rows));
      squares += value * value;
    }
    return Math.min(1, clipNorm / (Math.sqrt(squares) + 1e-6));
  }
}
