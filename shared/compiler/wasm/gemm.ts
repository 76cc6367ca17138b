import { sizeOf } from '../../base/tensor.ts';
import { f32x4, v128 } from '../assembler/instructions.ts';
import { depthOf, type Contraction, type LoopStep } from '../ir/step.ts';
import type { Axis } from '../ir/view.ts';
import { shifted, type Kernel, type Operand } from './kernel.ts';

/**
 * The register tile is 4 rows by 8 columns: eight accumulators, enough to keep two FMA units busy.
 * With two vectors of `b` and four broadcasts of `a`, it fills x86's registers without spilling.
 */
export const TILE_ROWS = 4;
export const PANEL = 8;
/** The panels that a row tile visits before the next row tile begins stay within an L2 cache. */
const PANEL_GROUP_BYTES = 160 * 1024;

interface Operands {
  readonly a: Operand;
  readonly b: Operand;
  readonly depth: readonly Axis[];
  readonly rows: Axis;
  readonly lanes: Axis;
}

/** `a` is read one broadcast element at a time, so it needs no packing and may have any strides. */
function writeTile(kernel: Kernel, step: LoopStep, operands: Operands, height: number, width: number): void {
  const { a, b, depth, rows, lanes } = operands;
  const { writer, math } = kernel;
  const columns = kernel.places(lanes, width);
  const tile = Array.from({ length: height }, (_, row) =>
    columns.map((column) => ({ place: shifted(column, rows, row), sum: writer.let(f32x4.constant(0)) })),
  );
  kernel.nest(depth, () => {
    const right = columns.map((column) => writer.let(v128.load(kernel.address(b, column))));
    for (const cells of tile) {
      const left = writer.let(v128.loadSplat(kernel.address(a, cells[0].place)));
      cells.forEach(({ sum }, column) => {
        writer.set(sum, math.multiplyAdd(left, right[column], sum));
      });
    }
  });
  for (const { place, sum } of tile.flat()) kernel.runStores(step.stores, place, sum);
}

/** The row axis that wastes the least on a short last tile; the innermost of equals. */
function axisToTile(rows: readonly Axis[]): number {
  const waste = rows.map(({ length }) => (Math.ceil(length / TILE_ROWS) * TILE_ROWS) / length);
  return waste.lastIndexOf(Math.min(...waste));
}

/**
 * A contraction whose `b` lies in panels of 8 columns, [panel, depth, 8]. The index space is
 * [batch..., rows..., depth..., panel, lane]. The step's stores run on the accumulators, so a
 * bias, an activation or a running sum costs no pass of its own.
 */
export function writeGemm(kernel: Kernel, step: LoopStep, source: Contraction): void {
  const { batchRank, panelStride = PANEL } = source;
  const outer = step.shape.slice(0, -1);
  const depth = depthOf(source);
  const columns = step.shape[step.shape.length - 1];
  const still = (count: number): number[] => Array.from({ length: count }, () => 0);
  const range = (start: number, end: number): number[] => still(end - start).map((_, at) => start + at);

  const b = kernel.operand(source.b, [
    ...source.b.strides.slice(0, -1).toSpliced(batchRank, 0, ...still(outer.length - batchRank)),
    panelStride,
    1,
  ]);
  const a = kernel.operand(source.a, [...source.a.strides, 0, 0]);
  kernel.declareStores(step.stores, ({ strides }) => {
    const perColumn = strides[outer.length];
    return [...strides.slice(0, -1), ...still(depth.length), PANEL * perColumn, perColumn];
  });

  const space = [...outer, ...depth];
  const along = (axis: number, length: number): Axis => ({
    length,
    strides: kernel.pointers.map((pointer) => pointer.strides[axis]),
  });
  const rows = kernel.axes(space, range(batchRank, outer.length));
  const tiled = axisToTile(rows);
  const operands = {
    a,
    b,
    depth: kernel.axes(space, range(outer.length, space.length)),
    rows: rows[tiled],
    lanes: along(space.length + 1, PANEL),
  };
  const panels = along(space.length, Math.floor(columns / PANEL));
  const writePanels = (count: number, width: number): void => {
    kernel.nest(rows.slice(0, tiled), () => {
      kernel.blocks(rows[tiled], TILE_ROWS, (height) => {
        kernel.nest([...rows.slice(tiled + 1), { ...panels, length: count }], () => {
          writeTile(kernel, step, operands, height, width);
        });
      });
    });
  };

  const group = Math.max(1, Math.floor(PANEL_GROUP_BYTES / (4 * PANEL * sizeOf(depth))));
  kernel.nest(kernel.axes(space, range(0, batchRank)), () => {
    if (panels.length > 0) {
      kernel.blocks(panels, evenBlock(panels.length, group), (count) => {
        writePanels(count, PANEL);
      });
    }
    if (columns % PANEL > 0) {
      kernel.move(panels, panels.length);
      writePanels(1, columns % PANEL);
      kernel.move(panels, -panels.length);
    }
  });
}

/** The largest block up to `most` that divides `length`, unless that is much smaller. */
function evenBlock(length: number, most: number): number {
  for (let block = Math.min(length, most); 2 * block > Math.min(length, most); block--) {
    if (length % block === 0) return block;
  }
  return most;
}
