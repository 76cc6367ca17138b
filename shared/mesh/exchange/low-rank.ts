import { sizeOf, type Shape } from '../../base/tensor.ts';

/** One weight's gradient as a matrix. Its last axis gives the columns. */
export interface GradientMatrix {
  readonly offset: number;
  readonly rows: number;
  readonly columns: number;
}

/** The gradients whose two factors of the given rank are at most half their size. */
export function lowRankMatrices(weightShapes: readonly Shape[], rank: number): GradientMatrix[] {
  let end = 0;
  return weightShapes.flatMap((shape) => {
    const size = sizeOf(shape);
    const columns = shape.at(-1) ?? 1;
    end += size;
    const rows = size / columns;
    return 2 * rank * (rows + columns) <= size ? [{ offset: end - size, rows, columns }] : [];
  });
}

/**
 * Gram-Schmidt on the columns of a row-major matrix, in place. It uses only operations that every
 * engine rounds alike. A column that the earlier ones already span becomes zero.
 */
export function orthonormalise(matrix: Float32Array, columns: number): void {
  const dot = (a: number, b: number): number => {
    let sum = 0;
    for (let row = 0; row < matrix.length; row += columns) sum += matrix[row + a] * matrix[row + b];
    return sum;
  };
  for (let column = 0; column < columns; column++) {
    const before = dot(column, column);
    // Twice, since once leaves a nearly dependent column far from orthogonal.
    for (let pass = 0; pass < 2 * column; pass++) {
      const earlier = pass % column;
      const overlap = dot(column, earlier);
      for (let row = 0; row < matrix.length; row += columns)
        matrix[row + column] -= overlap * matrix[row + earlier];
    }
    const after = dot(column, column);
    const scale = after > 1e-12 * before ? 1 / Math.sqrt(after) : 0;
    for (let row = 0; row < matrix.length; row += columns) matrix[row + column] *= scale;
  }
}
