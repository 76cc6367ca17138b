import { add, apply, div, load, mul, sub, type Expression } from '../ir/expression.ts';
import type { Store } from '../ir/step.ts';
import type { View } from '../ir/view.ts';
import type { OptimizerSettings } from './settings.ts';

/** One weight's update, as formulas. The scalars change from step to step. */
export interface Operands {
  readonly weight: View;
  readonly slots: readonly View[];
  readonly gradient: Expression;
  readonly stepSize: Expression;
  /** Adam's correction of its mean square, or the share of a gradient that SGD's dampening leaves. */
  readonly correction: Expression;
  /** What AdamW leaves of the weight. */
  readonly kept: Expression;
}

export const assign = (view: View, value: Expression): Store => ({ view, value, accumulate: false });

/** The moments of a dead unit decay for ever, and would end as slow denormals. */
const decayed = (slot: View, keep: number, sample: Expression): Expression =>
  apply('flush', add(mul(load(slot), keep), sample));

export const betasOf = ({
  name,
  beta1 = 0.9,
  beta2 = name === 'rmsprop' ? 0.99 : 0.999,
}: OptimizerSettings): [number, number] => [beta1, beta2];
export const weightDecayOf = ({
  name,
  weightDecay = name === 'adamw' ? 0.01 : 0,
}: OptimizerSettings): number => weightDecay;

/** The rules are PyTorch's. */
export function updateOf(rule: OptimizerSettings, operands: Operands): Store[] {
  const { weight, slots, stepSize, correction, kept } = operands;
  const {
    name,
    momentum = 0,
    nesterov,
    epsilon = name === 'adagrad' ? 1e-10 : 1e-8,
    initialAccumulator = 0,
  } = rule;
  const [beta1, beta2] = betasOf(rule);
  const decay = weightDecayOf(rule);
  const slope = rule.maximize ? mul(operands.gradient, -1) : operands.gradient;
  const gradient = decay > 0 && name !== 'adamw' ? add(slope, mul(load(weight), decay)) : slope;
  const move = (direction: Expression): Store => {
    const moved = sub(name === 'adamw' ? mul(load(weight), kept) : load(weight), mul(stepSize, direction));
    // Decay alone would shrink an unused weight to a denormal.
    return assign(weight, decay > 0 ? apply('flush', moved) : moved);
  };
  const withMomentum = (direction: Expression, slot: View): Store[] => {
    if (momentum === 0) return [move(direction)];
    const velocity = decayed(slot, momentum, rule.dampening ? mul(direction, correction) : direction);
    return [move(nesterov ? add(direction, mul(velocity, momentum)) : velocity), assign(slot, velocity)];
  };
  const meanSquare = (slot: View): Expression =>
    decayed(slot, beta2, mul(mul(gradient, gradient), 1 - beta2));

  if (name === 'sgd') return withMomentum(gradient, slots[0]);
  if (name === 'adagrad') {
    const total = decayed(slots[0], 1, mul(gradient, gradient));
    return [
      move(div(gradient, add(apply('sqrt', add(total, initialAccumulator)), epsilon))),
      assign(slots[0], total),
    ];
  }
  if (name === 'rmsprop') {
    const square = meanSquare(slots[0]);
    const meanSlot = slots[momentum === 0 ? 1 : 2];
    const mean = decayed(meanSlot, beta2, mul(gradient, 1 - beta2));
    // Rounding may leave a variance just below zero.
    const variance = rule.centered ? apply('max', sub(square, mul(mean, mean)), 0) : square;
    return [
      ...withMomentum(div(gradient, add(apply('sqrt', variance), epsilon)), slots[1]),
      assign(slots[0], square),
      ...(rule.centered ? [assign(meanSlot, mean)] : []),
    ];
  }
  const mean = decayed(slots[0], beta1, mul(gradient, 1 - beta1));
  const square = meanSquare(slots[1]);
  const largest = rule.amsgrad ? apply('max', load(slots[2]), square) : square;
  const spread = add(mul(apply('sqrt', largest), correction), epsilon);
  return [
    move(div(mean, spread)),
    assign(slots[0], mean),
    assign(slots[1], square),
    ...(rule.amsgrad ? [assign(slots[2], largest)] : []),
  ];
}
