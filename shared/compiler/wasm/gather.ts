import { f32x4, i32 } from '../assembler/instructions.ts';
import type { IndexStep } from '../ir/step.ts';
import type { Kernel } from './kernel.ts';

/**
 * A gather or a scatter-add over the index space [outer, count, inner, entry]. As in TF.js, a
 * gather fails on an index outside the table, and a scatter drops that row.
 */
export function writeIndexing(kernel: Kernel, step: IndexStep): void {
  const [outer, count, inner] = step.rows.shape;
  const entries = step.table.shape[1];
  const table = kernel.operand(step.table, [entries * inner, 0, 1, inner]);
  const rows = kernel.operand(step.rows, [count * inner, inner, 1, 0]);
  const indices = kernel.operand(step.indices, [0, 1, 0, 0]);
  const [perOuter, perRow, perElement] = [0, 1, 2].map(
    (axis) => kernel.axes([outer, count, inner], [axis])[0],
  );
  const { writer } = kernel;
  const pointer = kernel.pointers[table.pointer].local;

  kernel.nest([perOuter, perRow], () => {
    const index = writer.let(i32.load(kernel.address(indices, kernel.origin(perRow, 1))));
    const moveRow = (): void => {
      const start = writer.let(pointer);
      writer.set(pointer, i32.add(pointer, i32.mul(index, i32.constant(4 * inner))));
      kernel.vectors(perElement, 4, (places) => {
        for (const place of places) {
          const entry = kernel.load(table, place);
          if (step.kind === 'gather') kernel.store(rows, place, writer.let(entry));
          else kernel.store(table, place, writer.let(f32x4.add(entry, kernel.load(rows, place))));
        }
      });
      writer.set(pointer, start);
    };
    writer.when(i32.lessUnsigned(index, i32.constant(entries)), moveRow, () => {
      if (step.kind === 'gather') writer.trap();
    });
  });
}
