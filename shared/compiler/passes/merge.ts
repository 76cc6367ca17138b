import { sameShape, sizeOf, type Shape } from '../../base/tensor.ts';
import { loadedViews, replaceLeaves, type Expression } from '../ir/expression.ts';
import { mapStoreViews, sourceViews, valuesOf, viewsOf, type LoopStep, type Store } from '../ir/step.ts';
import { tryReshape, viewKey, type View } from '../ir/view.ts';

/** The step's stores over another shape of the same size, if all of its views allow that. */
function storesOver(step: LoopStep, shape: Shape): readonly Store[] | undefined {
  if (sameShape(step.shape, shape)) return step.stores;
  if (step.source || !viewsOf(step).every((view) => tryReshape(view, shape))) return undefined;
  return mapStoreViews(step.stores, (view) => tryReshape(view, shape) ?? view);
}

/**
 * Replaces loads of what `stores` write by the stored formulas. Gives nothing if some load wants
 * an element other than the one that the same iteration writes.
 */
function inline(stores: readonly Store[], roots: readonly Expression[]): Expression[] | undefined {
  const written = new Set(stores.map((store) => store.view.storage));
  const formulas = new Map(
    stores.filter((store) => !store.accumulate).map((store) => [viewKey(store.view), store.value]),
  );
  const elsewhere = (view: View): boolean => written.has(view.storage) && !formulas.has(viewKey(view));
  if (loadedViews(roots).some(elsewhere)) return undefined;
  return replaceLeaves(roots, (leaf) => (leaf.op === 'load' && formulas.get(viewKey(leaf.view))) || leaf);
}

function writesTo(step: LoopStep, view: View): Store[] {
  return step.stores.filter((store) => store.view.storage === view.storage);
}

function joinLabels(first: string, second: string): string {
  return [...new Set([...first.split('+'), ...second.split('+')])].join('+');
}

/** One loop that does the work of `first` and then `second`, if there is one. */
export function mergeLoops(first: LoopStep, second: LoopStep): LoopStep | undefined {
  if ((first.source && second.source) || sizeOf(first.shape) !== sizeOf(second.shape)) return undefined;
  if (sourceViews(second).some((view) => writesTo(first, view).length > 0)) return undefined;
  const racing = second.stores.some((store) =>
    writesTo(first, store.view).some((earlier) => earlier.accumulate || store.accumulate),
  );
  if (racing) return undefined;
  for (const shape of [second.shape, first.shape]) {
    const early = storesOver(first, shape);
    const late = storesOver(second, shape);
    if (!early || !late) continue;
    const values = inline(early, valuesOf({ ...second, stores: late }));
    if (!values) continue;
    const stores = [...early, ...late.map((store, index) => ({ ...store, value: values[index] }))];
    const label = second.source
      ? joinLabels(second.label, first.label)
      : joinLabels(first.label, second.label);
    return { kind: 'loop', label, shape, source: first.source ?? second.source, stores };
  }
  return undefined;
}

/** The reduction `second`, computing what `first` would have stored for it as it goes. */
export function mergeIntoReduction(first: LoopStep, second: LoopStep): LoopStep | undefined {
  if (first.source || second.source?.kind !== 'reduction') return undefined;
  if (loadedViews(valuesOf(second)).some((view) => writesTo(first, view).length > 0)) return undefined;
  const stores = storesOver(first, second.source.shape);
  const body = stores && inline(stores, [second.source.body])?.[0];
  if (!body) return undefined;
  return { ...second, label: joinLabels(second.label, first.label), source: { ...second.source, body } };
}
