import type { Shape } from '../../base/tensor.ts';
import { dataOf } from '../../data/frame/build.ts';
import { columnIn, named, withColumns, type Chunk } from '../../data/frame/chunk.ts';
import { readColumn } from '../../data/frame/column.ts';
import { IMAGE_TYPE, isImage, requireImage, type ImageRow } from '../../data/frame/image-row.ts';
import { resize } from '../../data/image/geometry.ts';
import { pictureLayout } from '../../data/preprocess/fit-features.ts';

/** Larger pictures, and ones that differ in size, become squares of the second side. */
const SIDES = { mostKept: 128, usual: 64 };

/**
 * Gives the step that brings a column's pictures to the model's size before they are cached, since
 * photographs would take a thousand times the room. Without a `wanted` shape, the first chunk decides.
 */
export function pictureShrinker(
  name: string,
  wanted: Shape | undefined,
  keepLarge: boolean,
): (chunk: Chunk) => Chunk {
  let size: Shape | undefined;
  const sizeFor = ([first, ...others]: readonly ImageRow[]): Shape => {
    if (wanted) return pictureLayout(wanted).size;
    const alike = others.every(({ height, width }) => height === first.height && width === first.width);
    const small = keepLarge || Math.max(first.height, first.width) <= SIDES.mostKept;
    return alike && small ? [first.height, first.width] : [SIDES.usual, SIDES.usual];
  };
  return (chunk) => {
    const column =
      chunk.rowCount > 0 && isImage(columnIn(chunk, name).data.type) ? readColumn(chunk, name) : undefined;
    if (column?.kind !== 'image') return chunk;
    const images = Array.from({ length: chunk.rowCount }, (_, row) => requireImage(column.imageAt(row)));
    size ??= sizeFor(images);
    const [height, width] = size;
    return withColumns(chunk, [
      named(
        column.name,
        dataOf(
          images.map((image) => resize(image, height, width)),
          IMAGE_TYPE,
        ),
      ),
    ]);
  };
}
