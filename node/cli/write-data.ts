import { once } from 'node:events';
import { InputError } from '../../shared/base/errors.ts';
import type { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import { withoutPixels } from '../../shared/data/frame/image-row.ts';
import { encodeFrame, formatOfName, isTextFormat, type FileFormat } from '../../shared/data/write/formats.ts';
import { codeOf, requireWritable } from '../io/files.ts';

/** Gives the number of rows. The file grows as they come if the frame that they stem from is a stream. */
export type Output = (frame: DataFrame, input?: DataFrame) => Promise<number>;

async function toStandardOutput(pieces: AsyncIterable<Uint8Array>): Promise<void> {
  try {
    for await (const piece of pieces) if (!process.stdout.write(piece)) await once(process.stdout, 'drain');
  } catch (error) {
    // A reader such as `head` has had enough.
    if (codeOf(error) !== 'EPIPE') throw error;
  }
}

/** Checks the destination before any work is done. `-` is standard output. */
export async function prepareOutput(out: string, given?: FileFormat): Promise<Output> {
  if (given && out !== '-')
    throw new InputError("--format is for standard output, and a file's name gives its format; drop it.");
  const format = out === '-' ? (given ?? 'jsonl') : formatOfName(out).format;
  if (out !== '-') await requireWritable(out, 'file');
  return async (frame, input) => {
    let rows = 0;
    const counted = frame.mapChunks(frame.columns, (chunk) => {
      rows += chunk.rowCount;
      return isTextFormat(format) ? withoutPixels(chunk) : chunk;
    });
    await (out === '-'
      ? toStandardOutput(encodeFrame(counted.rows, format, false))
      : counted.writeTo(out, input?.rows.stream !== undefined));
    return rows;
  };
}
