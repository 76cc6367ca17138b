import { RecordBatchFileWriter, RecordBatchStreamWriter } from 'apache-arrow';
import { batchOf, type Chunk } from '../frame/chunk.ts';
import { copyOf } from '../frame/take.ts';

export async function* arrowBytes(
  chunks: AsyncIterable<Chunk>,
  layout: 'file' | 'stream',
): AsyncIterable<Uint8Array> {
  const written: Uint8Array[] = [];
  // The writer's own sink would hold all of the file until it is read.
  const writer = Object.assign(
    layout === 'file' ? new RecordBatchFileWriter() : new RecordBatchStreamWriter(),
    {
      _sink: {
        write: (bytes: Uint8Array) => written.push(bytes),
        close: () => undefined,
        reset: () => undefined,
      },
    },
  );
  for await (const chunk of chunks) {
    writer.write(
      batchOf({ ...chunk, columns: chunk.columns.map(({ field, data }) => ({ field, data: copyOf(data) })) }),
    );
    yield* written.splice(0);
  }
  writer.finish();
  yield* written;
}
