import { formatShape, sizeOf, type Shape } from '../../base/tensor.ts';
import { literal, load, RESULT, type Expression } from '../ir/expression.ts';
import { mapStep, type Contraction, type Reducer, type Step } from '../ir/step.ts';
import {
  broadcast,
  broadcastShape,
  constantView,
  isContiguous,
  newStorage,
  scratchView,
  slice,
  tryReshape,
  viewKey,
  wholeView,
  type View,
} from '../ir/view.ts';
import { ProgramError } from '../program/program.ts';

export type Formula = (...elements: Expression[]) => Expression;
export type Padding = readonly (readonly [before: number, after: number])[];

/** Collects the steps of one Program. The lowering rules are written against it. */
export class StepBuilder {
  readonly steps: Step[] = [];
  readonly randomKey = wholeView(newStorage(2, true, { kind: 'key' }), [2]);
  /** Names the steps being added, for profiles. */
  label = '';
  /** Forward and backward ops often need the same copy: they share it. */
  private readonly copies = new Map<string, View>();

  constructor(readonly rows: number) {}

  write(view: View, value: Expression, accumulate = false): void {
    if (sizeOf(view.shape) > 0) this.steps.push(mapStep(this.label, view, value, accumulate));
  }

  /** An elementwise function of `operands`, broadcast against each other. */
  map(operands: readonly View[], formula: Formula): View {
    const shape = broadcastShape(operands.map((operand) => operand.shape));
    const value = formula(...operands.map((operand) => load(broadcast(operand, shape))));
    const out = scratchView(shape, value.integer);
    this.write(out, value);
    return out;
  }

  zeros(shape: Shape): View {
    const out = scratchView(shape);
    this.write(out, literal(0));
    return out;
  }

  /** Keeps the reduced axes, with length 1. */
  reduce(reducer: Reducer, body: Expression, shape: Shape, axes: readonly number[]): View {
    const out = scratchView(shape.map((length, axis) => (axes.includes(axis) ? 1 : length)));
    const source = { kind: 'reduction', reducer, shape, body } as const;
    this.steps.push({ ...mapStep(this.label, out, RESULT), source });
    return out;
  }

  contract(operands: Omit<Contraction, 'kind'>, out: View, accumulate = false): View {
    const source = { kind: 'contraction', ...operands } as const;
    this.steps.push({ ...mapStep(this.label, out, RESULT, accumulate), source });
    return out;
  }

  /** `view` as the whole of a storage, in row-major order. */
  compact(view: View): View {
    const whole = view.offset === 0 && sizeOf(view.shape) === view.storage.size;
    if (whole && isContiguous(view)) return view;
    return this.shared(viewKey(view), () => this.map([view], (element) => element));
  }

  reshape(view: View, shape: Shape): View {
    if (sizeOf(shape) !== sizeOf(view.shape)) {
      throw new ProgramError(`${formatShape(view.shape)} cannot become ${formatShape(shape)}`);
    }
    return tryReshape(view, shape) ?? wholeView(this.compact(view).storage, shape);
  }

  /** Writes the borders and the middle separately, so that no element is stored twice. */
  pad(view: View, padding: Padding, fill: number): View {
    if (padding.every(([before, after]) => before === 0 && after === 0)) return view;
    return this.shared(`${viewKey(view)} ${padding.join()} ${fill}`, () => {
      const { integer } = view.storage;
      const shape = padding.map(([before, after], axis) => before + view.shape[axis] + after);
      const out = scratchView(shape, integer);
      let middle = out;
      padding.forEach(([before, after], axis) => {
        this.write(slice(middle, axis, 0, before), literal(fill, integer));
        this.write(slice(middle, axis, shape[axis] - after, after), literal(fill, integer));
        middle = slice(middle, axis, before, view.shape[axis]);
      });
      this.write(middle, load(view));
      return out;
    });
  }

  /** The integers 0, 1, 2 and so on, laid out in `shape`. */
  counting(shape: Shape): View {
    const size = sizeOf(shape);
    const flat = this.shared(`counting ${size}`, () =>
      constantView(
        new Int32Array(size).map((_, index) => index),
        [size],
      ),
    );
    return this.reshape(flat, shape);
  }

  private shared(key: string, make: () => View): View {
    const view = this.copies.get(key) ?? make();
    this.copies.set(key, view);
    return view;
  }
}
