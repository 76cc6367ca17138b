import { Condition } from '../../base/async/condition.ts';
import { peek } from '../../base/async/gather.ts';
import { printable } from '../../base/errors.ts';
import { namesOf, type Chunk } from '../../data/frame/chunk.ts';
import { inMemory, readOnce, type ChunkSource } from '../../data/frame/chunks.ts';
import type { LogLine, RunJob } from './run-job.ts';

/** Each line by itself, so that none can pass for another rank's. */
export const linesOf = ({ rank, text }: LogLine): string[] =>
  text.split(/\r?\n/).map((line) => `[rank ${rank}] ${printable(line.replaceAll('\t', '  '))}`);

/** The rows that a job writes, as a stream. Ending the stream early ends the job. */
export async function outputOf(
  start: (onRows: NonNullable<RunJob['onRows']>, signal: AbortSignal) => Promise<unknown>,
): Promise<ChunkSource> {
  async function* chunks(): AsyncIterable<Chunk> {
    const condition = new Condition();
    const stop = new AbortController();
    const waiting: Chunk[] = [];
    const state = { ended: false };
    const onRows = (chunk: Chunk): Promise<void> => {
      waiting.push(chunk);
      condition.notify();
      return condition.until(() => !waiting.includes(chunk));
    };
    const job = start(onRows, stop.signal).finally(() => {
      state.ended = true;
      condition.notify();
    });
    const settled = job.catch(() => undefined);
    try {
      while (!state.ended || waiting.length > 0) {
        await condition.until(() => state.ended || waiting.length > 0);
        yield* waiting.splice(0, 1);
        condition.notify();
      }
      await job;
    } finally {
      stop.abort();
      await settled;
    }
  }
  const { head, all } = await peek(chunks(), ({ length }) => length > 0);
  return head.length === 0
    ? inMemory('the output', [{ source: 'the output', firstRow: 0, rowCount: 0, columns: [] }])
    : readOnce({ source: 'the output', columns: namesOf(head[0]), stream: { flushSeconds: 0.25 } }, all);
}
