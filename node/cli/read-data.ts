import { DataFrame } from '../../shared/frame/data-frame.ts';
import type { ReadingFlags } from './flags.ts';
import type { Terminal } from './terminal.ts';

export function readData(
  path: string,
  { encoding, decimal, dateOrder }: ReadingFlags,
  terminal: Terminal,
): Promise<DataFrame> {
  return DataFrame.read(path, { encoding, decimal, dateOrder, onNotice: (text) => terminal.say(text) });
}
