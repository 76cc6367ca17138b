import { Table, tableFromIPC, tableToIPC } from 'apache-arrow';
import { batchOf, chunkOfBatch, type Chunk, type Place } from './chunk.ts';
import { copyOf } from './take.ts';

export function encodeChunk({ columns, rowCount }: Chunk): Uint8Array {
  return tableToIPC(
    new Table(
      batchOf({ rowCount, columns: columns.map(({ field, data }) => ({ field, data: copyOf(data) })) }),
    ),
  );
}

/** Arrow reads buffers in place, so bytes from a message are copied to align them. */
export function decodeChunk(bytes: Uint8Array, { source, firstRow }: Omit<Place, 'picked'>): Chunk {
  const [batch] = tableFromIPC(bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes)).batches;
  return chunkOfBatch(batch, source, firstRow);
}
