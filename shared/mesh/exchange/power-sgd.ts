import { deriveKey, Stream, uniformSource } from '../../base/random.ts';
import { add, load, mul, RESULT, sub, type Expression } from '../../compiler/ir/expression.ts';
import { mapStep, type LoopStep } from '../../compiler/ir/step.ts';
import { selectAxes, type View } from '../../compiler/ir/view.ts';
import { Heap, subspan, type Span } from '../../compiler/runtime/heap.ts';
import { spanView, strictRoutine } from '../../compiler/wasm/strict.ts';
import type { TrainingSpec } from '../protocol/spec.ts';
import { EXACT } from './codec.ts';
import type { Scheme } from './exchange.ts';
import { lowRankMatrices, orthonormalise } from './low-rank.ts';

const transposed = (view: View): View => selectAxes(view, [1, 0]);
const total = (lengths: readonly number[]): number => lengths.reduce((sum, length) => sum + length, 0);

function product(out: View, a: View, b: View, value: Expression = RESULT): LoopStep {
  return { ...mapStep('PowerSGD', out, value), source: { kind: 'contraction', batchRank: 0, a, b } };
}

/** Consecutive parts of a span. */
function cut(span: Span, lengths: readonly number[]): Span[] {
  return lengths.map((length, index) => subspan(span, total(lengths.slice(0, index)), length));
}

/**
 * PowerSGD (Vogels, Karimireddy and Jaggi, 2019). Each gradient matrix M, plus the error left from
 * earlier steps, travels as two thin factors: P = MQ is summed and made orthonormal, then Q = MᵀP
 * is summed, and PQᵀ stands for the sum. Q carries over as the next step's starting point.
 */
export function powerSgdScheme(
  { weightShapes, powerSgdRank: rank, seed }: TrainingSpec,
  sums: Float32Array,
): Scheme {
  const matrices = lowRankMatrices(weightShapes, rank);
  const sizes = matrices.map(({ rows, columns }) => rows * columns);
  const [pSizes, qSizes] = (['rows', 'columns'] as const).map((side) =>
    matrices.map((matrix) => matrix[side] * rank),
  );
  const heap = new Heap();
  // The first reduction also carries, in full, all that is not worth factoring.
  const first = heap.allocate(total(pSizes) + sums.length - total(sizes));
  const [committed, pending] = [0, 1].map(() => heap.allocate(total(qSizes) + total(sizes)));
  const work = heap.allocate(total(sizes));
  const fresh = heap.allocate(total(qSizes));
  const ps = cut(first, pSizes);
  const [was, next] = [committed, pending].map((span) => cut(span, [...qSizes, ...sizes]));
  const works = cut(work, sizes);

  const views = matrices.map(({ rows, columns }, index) => ({
    m: spanView(works[index], [rows, columns]),
    p: spanView(ps[index], [rows, rank]),
    fresh: spanView(cut(fresh, qSizes)[index], [columns, rank]),
    q: [was, next].map((parts) => spanView(parts[index], [columns, rank])),
    error: [was, next].map((parts) => spanView(parts[matrices.length + index], [rows, columns])),
  }));
  const [project, factor, expand] = [
    views.flatMap(({ m, p, q, error }) => [
      mapStep('PowerSGD', m, load(error[0]), true),
      product(p, m, q[0]),
    ]),
    views.flatMap(({ m, p, q, error }) => [
      product(q[1], transposed(m), p),
      product(error[1], p, transposed(q[1]), sub(load(m), RESULT)),
    ]),
    // A trace of the random start keeps a column of Q that has died from staying zero for ever.
    views.flatMap(({ m, p, q, fresh: start }) => [
      product(m, p, transposed(q[1])),
      mapStep('PowerSGD', q[1], add(load(q[1]), mul(load(start), 1e-12))),
    ]),
  ].map((steps) => strictRoutine(steps, heap));

  /** Pairs each range of `sums` with its copy: matrices lie in `work`, the rest behind the Ps. */
  const ranges: { start: number; span: Span }[] = [];
  let covered = 0;
  let packed = total(pSizes);
  [...matrices.map(({ offset }) => offset), sums.length].forEach((start, index) => {
    ranges.push({ start: covered, span: subspan(first, packed, start - covered) });
    packed += start - covered;
    if (index < matrices.length) ranges.push({ start, span: works[index] });
    covered = start + (sizes.at(index) ?? 0);
  });
  const copyIn = (): void => {
    for (const { start, span } of ranges) heap.floats(span).set(sums.subarray(start, start + span.length));
  };
  const copyOut = (): void => {
    for (const { start, span } of ranges) sums.set(heap.floats(span), start);
  };

  const random = uniformSource(deriveKey(seed, Stream.codec));
  heap.floats(fresh).set(heap.floats(fresh).map(() => 2 * random() - 1));
  const restore = (residual: Float32Array): void =>
    heap
      .floats(committed)
      .fill(0)
      .set(residual.length > 0 ? residual : heap.floats(fresh));
  restore(new Float32Array());

  const shared = { start: 0, codec: EXACT, needs: 0 };
  return {
    phases: [
      {
        ...shared,
        buffer: heap.floats(first),
        end: first.length,
        before(): void {
          copyIn();
          project();
        },
      },
      {
        ...shared,
        buffer: heap.floats(pending),
        end: total(qSizes),
        waits: true,
        before(): void {
          for (const p of ps) orthonormalise(heap.floats(p), rank);
          factor();
        },
        after(): void {
          expand();
          copyOut();
        },
      },
    ],
    commit: () => heap.floats(committed).set(heap.floats(pending)),
    residual: () => heap.floats(committed),
    restore,
  };
}
