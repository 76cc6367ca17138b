import { apply, nodesOf } from '../ir/expression.ts';
import { sourceViews, type Step, type Store } from '../ir/step.ts';

const SHRINKING = new Set(['mul', 'div', 'exp', 'sigmoid', 'result']);

/**
 * Many CPUs multiply denormal numbers a hundred times slower, and wasm cannot turn them off.
 * Vanishing gradients would carry them into every product, so whatever a product will read is
 * flushed to zero as it is stored, if it is below 2^-100.
 */
export function flushProductInputs(steps: readonly Step[]): Step[] {
  const multiplied = new Set(
    steps.flatMap((step) =>
      step.kind === 'loop' && step.source?.kind === 'contraction'
        ? sourceViews(step).map((view) => view.storage)
        : [],
    ),
  );
  const flush = (store: Store): Store =>
    multiplied.has(store.view.storage) &&
    !store.accumulate &&
    nodesOf([store.value]).some((node) => SHRINKING.has(node.op))
      ? { ...store, value: apply('flush', store.value) }
      : store;
  return steps.map((step) => (step.kind === 'loop' ? { ...step, stores: step.stores.map(flush) } : step));
}
