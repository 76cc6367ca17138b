import { createReadStream } from 'node:fs';
import { DataFrame } from '../../shared/data/dataframe/data-frame.ts';
import type { ReadingFlags } from './flags.ts';
import type { Terminal } from './terminal.ts';

export const isStream = (path: string | undefined, { stream }: ReadingFlags): boolean =>
  path === '-' || stream === true;

/** `-` is standard input. `signal` ends a stream. */
export function readData(
  path: string,
  flags: ReadingFlags,
  terminal: Terminal,
  signal?: AbortSignal,
  input?: AsyncIterable<Buffer>,
): Promise<DataFrame> {
  const {
    encoding,
    decimal,
    dateOrder,
    header,
    sep,
    nullValue,
    sheet,
    flushSeconds,
    forModel,
    keepBlankRows,
  } = flags;
  const onNotice = (text: string): void => terminal.say(text);
  const options = {
    encoding,
    decimal,
    dateOrder,
    header,
    sep,
    nullValue,
    sheet,
    forModel,
    keepBlankRows,
    onNotice,
  };
  if (!isStream(path, flags)) return DataFrame.read(path, options);
  if (/^https?:/.test(path)) return DataFrame.stream(path, { ...options, flushSeconds, signal });
  const [source, name] =
    path === '-' ? [input ?? process.stdin, 'standard input'] : [createReadStream(path), path];
  return DataFrame.stream(source, { ...options, flushSeconds, signal, name });
}
