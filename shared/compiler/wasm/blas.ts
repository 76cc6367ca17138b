import { sizeOf } from '../../base/tensor.ts';
import { load, replaceLeaves, RESULT } from '../ir/expression.ts';
import { depthOf, mapStep, valuesOf } from '../ir/step.ts';
import type { BlasStep, Contraction, LoopStep, Step } from '../ir/step.ts';
import { pick, scratchView, selectAxes, tryReshape, viewKey, wholeView, type View } from '../ir/view.ts';
import type { Heap } from '../runtime/heap.ts';

/** A row-major matrix in the heap. Transposed, `stride` is the distance between its columns. */
export interface BlasMatrix {
  readonly address: number;
  readonly stride: number;
  readonly transposed: boolean;
}

export interface Gemm {
  readonly rows: number;
  readonly columns: number;
  readonly depth: number;
  readonly a: BlasMatrix;
  readonly b: BlasMatrix;
  readonly out: BlasMatrix;
  readonly accumulate: boolean;
}

/** A native library that multiplies matrices in place, in wasm memory. */
export interface Blas {
  readonly name: string;
  bind(gemm: Gemm, memory: WebAssembly.Memory): () => void;
}

/** Below these sizes the call, and the library's own packing, cost more than wider vectors gain. */
const LEAST = { rows: 24, columns: 24, depth: 24, multiplications: 2 ** 16 };
/** Each matrix of a batch is a call, and a step, of its own. */
const MOST_BATCHES = 1024;

function layoutOf({ shape, strides }: View): Omit<BlasMatrix, 'address'> | undefined {
  if (strides[1] === 1 && strides[0] >= shape[1]) return { stride: strides[0], transposed: false };
  if (strides[0] === 1 && strides[1] >= shape[0]) return { stride: strides[1], transposed: true };
  return undefined;
}

/** `view` with its first `split` axes as rows, if a BLAS can address it where it lies. */
function asMatrix(view: View, split: number): View | undefined {
  const matrix = tryReshape(view, [sizeOf(view.shape.slice(0, split)), sizeOf(view.shape.slice(split))]);
  return matrix && layoutOf(matrix) ? matrix : undefined;
}

class BlasRewriter {
  readonly steps: Step[] = [];
  private readonly copies = new Map<string, View>();

  /** Gathers windows into a matrix (im2col). A filter gradient reuses the forward pass's copy. */
  private matrix(view: View, split: number): View {
    const direct = asMatrix(view, split);
    if (direct) return direct;
    const axes = [...view.shape.keys()];
    const swapped = selectAxes(view, [...axes.slice(split), ...axes.slice(0, split)]);
    const known = this.copies.get(viewKey(swapped));
    const rows = sizeOf(view.shape.slice(0, split));
    const columns = sizeOf(view.shape.slice(split));
    if (known) return selectAxes(wholeView(known.storage, [columns, rows]), [1, 0]);
    const copy = this.copies.get(viewKey(view)) ?? scratchView(view.shape);
    if (!this.copies.has(viewKey(view))) this.steps.push(mapStep('Gather windows', copy, load(view)));
    this.copies.set(viewKey(view), copy);
    return wholeView(copy.storage, [rows, columns]);
  }

  private multiply(label: string, a: View, b: View, out: View, accumulate: boolean): void {
    const rowAxes = out.shape.length - 1;
    const target = asMatrix(out, rowAxes);
    if (!target) throw new Error('a BLAS cannot address the product');
    const operands = { a: this.matrix(a, rowAxes), b: this.matrix(b, b.shape.length - 1) };
    this.steps.push({ kind: 'blas', label: `${label} (BLAS)`, ...operands, out: target, accumulate });
  }

  private batches(label: string, source: Contraction, out: View, accumulate: boolean): void {
    if (source.batchRank === 0) {
      this.multiply(label, source.a, source.b, out, accumulate);
      return;
    }
    for (let index = 0; index < out.shape[0]; index++) {
      const [a, b, part] = [source.a, source.b, out].map((view) => pick(view, 0, index));
      this.batches(label, { ...source, batchRank: source.batchRank - 1, a, b }, part, accumulate);
    }
  }

  /** The product goes straight to its store if it can. Otherwise the stores run as a second step. */
  rewrite(step: LoopStep, source: Contraction): void {
    const [{ view, value, accumulate }] = step.stores;
    const first = step.shape.slice(0, source.batchRank).reduce((part) => pick(part, 0, 0), view);
    const plain = asMatrix(first, first.shape.length - 1)?.strides[1] === 1;
    if (step.stores.length === 1 && value === RESULT && plain) {
      this.batches(step.label, source, view, accumulate);
      return;
    }
    const product = scratchView(step.shape);
    this.batches(step.label, source, product, false);
    const values = replaceLeaves(valuesOf(step), (leaf) => (leaf === RESULT ? load(product) : leaf));
    const stores = step.stores.map((store, index) => ({ ...store, value: values[index] }));
    this.steps.push({ kind: 'loop', label: `After ${step.label}`, shape: step.shape, stores });
  }
}

function isWorthBlas(step: LoopStep, source: Contraction): boolean {
  const rows = sizeOf(step.shape.slice(source.batchRank, -1));
  const columns = step.shape[step.shape.length - 1];
  const depth = sizeOf(depthOf(source));
  return (
    sizeOf(step.shape.slice(0, source.batchRank)) <= MOST_BATCHES &&
    rows >= LEAST.rows &&
    columns >= LEAST.columns &&
    depth >= LEAST.depth &&
    rows * columns * depth >= LEAST.multiplications
  );
}

/** Hands the large contractions to a native BLAS. */
export function useBlas(steps: readonly Step[]): Step[] {
  const rewriter = new BlasRewriter();
  for (const step of steps) {
    const source = step.kind === 'loop' ? step.source : undefined;
    if (step.kind === 'loop' && source?.kind === 'contraction' && isWorthBlas(step, source)) {
      rewriter.rewrite(step, source);
    } else {
      rewriter.steps.push(step);
    }
  }
  return rewriter.steps;
}

export function blasCall(
  step: BlasStep,
  addressOf: (view: View) => number,
  heap: Heap,
  blas?: Blas,
): () => void {
  const [a, b, out] = [step.a, step.b, step.out].map((view) => {
    const layout = layoutOf(view);
    if (!layout) throw new Error('a BLAS cannot address an operand');
    return { ...layout, address: addressOf(view) };
  });
  if (!blas) throw new Error('a step needs a BLAS, and none is loaded');
  const [rows, depth] = step.a.shape;
  const columns = step.b.shape[1];
  return blas.bind({ rows, columns, depth, a, b, out, accumulate: step.accumulate }, heap.memory);
}
