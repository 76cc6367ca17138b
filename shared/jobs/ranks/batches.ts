import * as tf from '@tensorflow/tfjs';
import { DataType } from 'apache-arrow';
import { sliceChunk, type Chunk } from '../../data/frame/chunk.ts';
import { readColumn, rowReader } from '../../data/frame/column.ts';
import { exactNumbersOf } from '../../data/preprocess/cells.ts';

/** Integer columns are int32, and all others float32. A column of single numbers is a vector. */
function tensorOf(parts: readonly Chunk[], index: number): tf.Tensor {
  const { name, type } = parts[0].columns[index].field;
  const dtype = DataType.isInt(type) ? 'int32' : 'float32';
  const columns = parts.map((part) => readColumn(part, name));
  const numbers = columns.map((column) => exactNumbersOf(column, dtype));
  const { size, shape } = numbers[0];
  const rows = parts.reduce((total, { rowCount }) => total + rowCount, 0);
  const values = new (dtype === 'int32' ? Int32Array : Float32Array)(rows * size);
  let end = 0;
  numbers.forEach((part, at) => {
    const read = rowReader(part);
    for (let row = 0; row < parts[at].rowCount; row++) values.set(read(row), size * end++);
  });
  return tf.tensor(values, columns[0].kind === 'vector' ? [rows, ...shape] : [rows], dtype);
}

/** The tensors are disposed of when the next batch is asked for. */
export async function* batchesOf(
  chunks: AsyncIterable<Chunk> | Iterable<Chunk>,
  size: number,
): AsyncIterable<Record<string, tf.Tensor>> {
  async function* groups(): AsyncIterable<Chunk[]> {
    let parts: Chunk[] = [];
    let rows = 0;
    for await (const chunk of chunks) {
      for (let start = 0; start < chunk.rowCount;) {
        const part = sliceChunk(chunk, start, start + size - rows);
        parts = [...parts, part];
        rows += part.rowCount;
        start += part.rowCount;
        if (rows < size) continue;
        yield parts;
        parts = [];
        rows = 0;
      }
    }
    if (rows > 0) yield parts;
  }
  for await (const parts of groups()) {
    const batch = Object.fromEntries(
      parts[0].columns.map(({ field }, index) => [field.name, tensorOf(parts, index)]),
    );
    try {
      yield batch;
    } finally {
      tf.dispose(batch);
    }
  }
}
