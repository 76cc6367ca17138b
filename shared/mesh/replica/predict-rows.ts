import { sizeOf, type Elements } from '../../base/tensor.ts';
import { NO_RANDOMNESS, specsOf, type Program } from '../../compiler/program/program.ts';
import type { Batch } from '../../compiler/runtime/executor.ts';
import type { InputRows } from '../../data/rows/rows.ts';

/** `rows` rows from `start`, as a copy. Rows past the end are zeros. */
export function sliceRows({ rowCount, columns }: InputRows, start: number, rows: number): Elements[] {
  return columns.map((column) => {
    const width = column.length / rowCount;
    const part = column.slice(start * width, (start + rows) * width);
    if (part.length === rows * width) return part;
    const padded = new (part instanceof Int32Array ? Int32Array : Float32Array)(rows * width);
    padded.set(part);
    return padded;
  });
}

/**
 * Runs an inference Program, whose one output has a row for each input row, on any number of rows.
 * Rows do not affect each other in inference, so the last batch is simply padded.
 */
export async function predictRows(
  program: Program,
  input: InputRows,
  run: (batch: Batch) => Promise<Float32Array>,
): Promise<Float32Array> {
  const { rows } = program;
  const width = sizeOf(specsOf(program, program.outputs)[0].shape) / rows;
  const result = new Float32Array(input.rowCount * width);
  for (let start = 0; start < input.rowCount; start += rows) {
    const outputs = await run({ rows, inputs: sliceRows(input, start, rows), random: NO_RANDOMNESS });
    result.set(outputs.subarray(0, result.length - start * width), start * width);
  }
  return result;
}
