import { sizeOf } from '../../base/tensor.ts';
import { literal, load } from '../ir/expression.ts';
import { depthOf, mapStep, mapStoreViews, type Contraction, type LoopStep, type Step } from '../ir/step.ts';
import {
  pick,
  repeat,
  scratchView,
  selectAxes,
  slice,
  splitAxis,
  tryReshape,
  viewKey,
  type View,
} from '../ir/view.ts';
import { PANEL } from './gemm.ts';

/** Past this depth, a panel no longer fits an L1 cache beside the rows that meet it. */
const DEEPEST_BLOCK = 512;

/** The sum is added to memory as it is, so it may just as well be added in parts. */
function onlyAccumulates(step: LoopStep): boolean {
  return step.stores.every((store) => store.accumulate && store.value.op === 'result');
}

/** Makes outer depth axes batch axes. A filter gradient then works through one image at a time. */
function blockDepth(step: LoopStep, source: Contraction): [LoopStep, Contraction] {
  const depth = depthOf(source);
  if (
    depth.length < 2 ||
    sizeOf(depth) <= DEEPEST_BLOCK ||
    sizeOf(depth.slice(1)) < 64 ||
    !onlyAccumulates(step)
  ) {
    return [step, source];
  }
  const { batchRank } = source;
  const moved = step.shape.length - 1;
  const order = [...source.a.shape.keys()].toSpliced(moved, 1).toSpliced(batchRank, 0, moved);
  const stores = mapStoreViews(step.stores, (view) => repeat(view, batchRank, depth[0]));
  return blockDepth(
    { ...step, shape: stores[0].view.shape, stores },
    { ...source, batchRank: batchRank + 1, a: selectAxes(source.a, order) },
  );
}

/** Copies `from` to `to`, both [..., depth, panel, lane], in an order that suits the caches. */
function copyPanels(from: View, to: View): LoopStep {
  const rank = from.shape.length;
  const depth = rank - 3;
  const panel = rank - 2;
  const lane = rank - 1;
  const outer = [...from.shape.keys()].slice(0, depth);
  // Columns far apart: each panel reads eight streams. Columns adjacent: read a few rows at a
  // time, so that whole cache lines are both read and written.
  const rows = [8, 4, 2, 1].find((count) => from.shape[depth] % count === 0) ?? 1;
  const arrange = (view: View): View =>
    from.strides[lane] === 1
      ? selectAxes(splitAxis(view, depth, rows), [...outer, depth, panel + 1, depth + 1, lane + 1])
      : selectAxes(view, [...outer, panel, depth, lane]);
  return { ...mapStep('Pack', arrange(to), load(arrange(from))), ordered: true };
}

/** `b` as [batch..., panel, depth..., 8], the last panel filled up with zeros. */
function packPanels(b: View, batchRank: number, steps: Step[]): Pick<Contraction, 'b' | 'panelStride'> {
  const last = b.shape.length - 1;
  const whole = Math.floor(b.shape[last] / PANEL);
  const rest = b.shape[last] % PANEL;
  const packed = scratchView(b.shape.with(last, PANEL).toSpliced(batchRank, 0, whole + Math.sign(rest)));
  const order = [...packed.shape.keys()].toSpliced(batchRank, 1).toSpliced(last, 0, batchRank);
  const panels = selectAxes(packed, order);
  if (whole > 0) {
    const from = splitAxis(slice(b, last, 0, whole * PANEL), last, PANEL);
    steps.push(copyPanels(from, slice(panels, last, 0, whole)));
  }
  if (rest > 0) {
    const tail = pick(panels, last, whole);
    const from = slice(b, last, whole * PANEL, rest);
    steps.push({ ...mapStep('Pack', slice(tail, last, 0, rest), load(from)), ordered: true });
    steps.push(mapStep('Pack', slice(tail, last, rest, PANEL - rest), literal(0)));
  }
  return { b: { ...pick(panels, last, 0), shape: b.shape }, panelStride: packed.strides[batchRank] };
}

/** With a single narrow panel whose rows adjoin, `b` is as good as packed already. */
function isPanel({ b, batchRank }: Contraction): boolean {
  const columns = b.shape[b.shape.length - 1];
  const flat = tryReshape(b, [...b.shape.slice(0, batchRank), sizeOf(b.shape.slice(batchRank))]);
  return columns <= PANEL && flat?.strides[batchRank] === 1;
}

/** Gives each contraction its `b` in panels. A matrix that several of them use is packed once. */
export function packContractions(steps: readonly Step[]): Step[] {
  const packs = new Map<string, Pick<Contraction, 'b' | 'panelStride'>>();
  const result: Step[] = [];
  for (const original of steps) {
    if (original.kind !== 'loop' || original.source?.kind !== 'contraction') {
      result.push(original);
      continue;
    }
    const [step, source] = blockDepth(original, original.source);
    if (isPanel(source)) {
      result.push({ ...step, source });
      continue;
    }
    const key = `${viewKey(source.b)} ${source.batchRank}`;
    const packed = packs.get(key) ?? packPanels(source.b, source.batchRank, result);
    packs.set(key, packed);
    result.push({ ...step, source: { ...source, ...packed } });
  }
  return result;
}
