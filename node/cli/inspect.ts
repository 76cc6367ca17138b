import { formatCount, plural } from '../../shared/base/format.ts';
import { formatChunks } from '../../shared/data/dataframe/show.ts';
import { withoutPixels } from '../../shared/data/frame/image-row.ts';
import { summarise } from '../../shared/data/frame/summary.ts';
import { jsonOf, textReader } from '../../shared/data/write/text-cells.ts';
import type { OutputFlags, ReadingFlags } from './flags.ts';

import { readData } from './read-data.ts';
import { Terminal } from './terminal.ts';

const CELL_WIDTH = 24;
const SHOWN_COLUMNS = 12;

export async function runInspect(
  path: string,
  flags: OutputFlags & ReadingFlags & { readonly rows: number },
): Promise<void> {
  const terminal = new Terminal(flags.json);
  const frame = await readData(path, flags, terminal);
  const { rows, columns, head } = await summarise(frame.rows, flags.rows);
  if (flags.json) {
    const lines = head.map(withoutPixels).flatMap((chunk) => {
      const readers = chunk.columns.map(
        ({ field, data }) => [JSON.stringify(field.name), textReader(data)] as const,
      );
      return Array.from(
        { length: chunk.rowCount },
        (_, row) => `{${readers.map(([key, read]) => `${key}:${jsonOf(read(row))}`).join()}}`,
      );
    });
    console.log(`{"rows":${rows},"columns":${JSON.stringify(columns)},"head":[${lines.join()}]}`);
    return;
  }
  terminal.say(`${plural(rows, 'row')}, ${plural(columns.length, 'column')}`);
  terminal.say('');
  terminal.table([
    ['Column', 'Type', 'Missing'],
    ...columns.map(({ name, type, nulls }) => [name, type, formatCount(nulls)]),
  ]);
  terminal.say('');
  const shown = head.map((chunk) => ({ ...chunk, columns: chunk.columns.slice(0, SHOWN_COLUMNS) }));
  for (const line of formatChunks(frame.columns.slice(0, SHOWN_COLUMNS), shown, CELL_WIDTH))
    terminal.say(line);
  if (columns.length > SHOWN_COLUMNS) terminal.say(`The first ${SHOWN_COLUMNS} columns are shown.`);
}
