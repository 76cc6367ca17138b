import type { DType, Shape } from '../../base/tensor.ts';
import type { Attributes } from '../program/program.ts';
import { loadedViews, replaceViews, type Expression } from './expression.ts';
import type { View } from './view.ts';

/**
 * Plain stores to one storage never overlap, within a step or across steps, and all come before
 * its first read. Only accumulating stores may overlap. Every pass relies on this.
 */
export interface Store {
  readonly view: View;
  readonly value: Expression;
  readonly accumulate: boolean;
}

export type Reducer = 'sum' | 'max' | 'min';

/** Folds `body`, which ranges over `shape`, along the axes where the step's shape has length 1. */
export interface Reduction {
  readonly kind: 'reduction';
  readonly reducer: Reducer;
  readonly shape: Shape;
  readonly body: Expression;
}

/**
 * A matrix product whose indices may each span several axes. The step's shape is
 * [batch..., rows..., column], `a` is [batch..., rows..., depth...] and `b` is
 * [batch..., depth..., column]. Every transpose case, and a convolution with both of its
 * gradients, differs only in the strides.
 */
export interface Contraction {
  readonly kind: 'contraction';
  readonly batchRank: number;
  readonly a: View;
  readonly b: View;
  /** Set once `b` is packed: the distance from one panel of its columns to the next. */
  readonly panelStride?: number;
}

/** Evaluates its stores at every index of `shape`, after its source if it has one. */
export interface LoopStep {
  readonly kind: 'loop';
  readonly label: string;
  readonly shape: Shape;
  readonly source?: Reduction | Contraction;
  readonly stores: readonly Store[];
  /** The axes are already in the best loop order. */
  readonly ordered?: boolean;
}

/**
 * Moves rows between `table` [outer, entries, inner] and `rows` [outer, count, inner] by
 * `indices` [count]. All three are contiguous. A scatter adds to the table.
 */
export interface IndexStep {
  readonly kind: 'gather' | 'scatter';
  readonly label: string;
  readonly table: View;
  readonly indices: View;
  readonly rows: View;
}

export interface TypedView {
  readonly view: View;
  readonly dtype: DType;
}

/** Runs one of TF.js's own kernels, on views that each cover a whole storage. */
export interface StockStep {
  readonly kind: 'stock';
  readonly label: string;
  readonly op: string;
  readonly attributes: Attributes;
  readonly inputs: Readonly<Record<string, TypedView>>;
  readonly outputs: readonly TypedView[];
}

/** `out = a @ b`, or `out += a @ b`, on matrices that a native BLAS can address. */
export interface BlasStep {
  readonly kind: 'blas';
  readonly label: string;
  readonly a: View;
  readonly b: View;
  readonly out: View;
  readonly accumulate: boolean;
}

export type Step = LoopStep | IndexStep | StockStep | BlasStep;

export function valuesOf(step: LoopStep): Expression[] {
  return step.stores.map((store) => store.value);
}

export function sourceViews(step: LoopStep): View[] {
  if (!step.source) return [];
  return step.source.kind === 'reduction' ? loadedViews([step.source.body]) : [step.source.a, step.source.b];
}

export function readsOf(step: Step): View[] {
  switch (step.kind) {
    case 'loop':
      return [...sourceViews(step), ...loadedViews(valuesOf(step))];
    case 'gather':
      return [step.table, step.indices];
    case 'scatter':
      return [step.rows, step.indices];
    case 'stock':
      return Object.values(step.inputs).map((input) => input.view);
    case 'blas':
      return [step.a, step.b];
  }
}

export type Write = Omit<Store, 'value'>;

export function writesOf(step: Step): readonly Write[] {
  switch (step.kind) {
    case 'loop':
      return step.stores;
    case 'gather':
      return [{ view: step.rows, accumulate: false }];
    case 'scatter':
      return [{ view: step.table, accumulate: true }];
    case 'stock':
      return step.outputs.map(({ view }) => ({ view, accumulate: false }));
    case 'blas':
      return [{ view: step.out, accumulate: step.accumulate }];
  }
}

export function viewsOf(step: Step): View[] {
  return [...readsOf(step), ...writesOf(step).map((write) => write.view)];
}

/** Applies `change` to every view that the stores write or load. */
export function mapStoreViews(stores: readonly Store[], change: (view: View) => View): Store[] {
  const values = replaceViews(
    stores.map((store) => store.value),
    change,
  );
  return stores.map((store, index) => ({ ...store, view: change(store.view), value: values[index] }));
}

export function mapStep(label: string, view: View, value: Expression, accumulate = false): LoopStep {
  return { kind: 'loop', label, shape: view.shape, stores: [{ view, value, accumulate }] };
}

/** The depth axes of a contraction. */
export function depthOf(source: Contraction): Shape {
  return source.b.shape.slice(source.batchRank, -1);
}
