import { DataType } from 'apache-arrow';
import { sliceChunk, type Chunk } from './chunk.ts';
import type { ChunkSource } from './chunks.ts';
import { typeName } from './types.ts';

export interface FrameSummary {
  readonly rows: number;
  readonly columns: readonly { readonly name: string; readonly type: string; readonly nulls: number }[];
  readonly head: readonly Chunk[];
}

/** Reads every row once. */
export async function summarise(frame: ChunkSource, headRows: number): Promise<FrameSummary> {
  const columns = frame.columns.map((name) => ({ name, type: '', nulls: 0 }));
  const head: Chunk[] = [];
  let rows = 0;
  for await (const chunk of frame.chunks()) {
    chunk.columns.forEach(({ data }, index) => {
      columns[index].type = typeName(data.type);
      columns[index].nulls += DataType.isNull(data.type) ? data.length : data.nullCount;
    });
    if (rows < headRows) head.push(sliceChunk(chunk, 0, headRows - rows));
    rows += chunk.rowCount;
  }
  return { rows, columns, head };
}
