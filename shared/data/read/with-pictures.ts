/** Reads tables so that the picture files which they name can be found later. */
import type { InputFile, Opened } from '../../base/host.ts';
import type { ChunkSource } from '../frame/chunks.ts';
import { noticeTo, type ReadOptions } from '../frame/read-options.ts';
import { formatByName } from './formats.ts';
import { readInputs } from './inputs.ts';
import { openerAmong } from './path-below.ts';

const isPicture = (file: InputFile): boolean => formatByName(file) === 'an image';

/** Lets each chunk open the files below its table. `given` are all the files that came with the `tables`. */
function withFolders(
  rows: ChunkSource,
  tables: readonly InputFile[],
  given: readonly InputFile[],
): ChunkSource {
  const among = openerAmong(given);
  const openers = new Map(tables.map((table) => [table.name, table.below ?? among(table)]));
  const only = tables.length === 1 ? openers.get(tables[0].name) : undefined;
  return {
    ...rows,
    async *chunks(wanted) {
      for await (const chunk of rows.chunks(wanted))
        yield { ...chunk, openBelow: only ?? openers.get(chunk.source) };
    },
  };
}

/** As `readInputs`, but pictures that come with a table of their labels are read through that table. */
export async function readWithPictures(opened: Opened, options: ReadOptions): Promise<ChunkSource> {
  const { files } = opened;
  const tables = files.filter((file) => !isPicture(file));
  if (tables.length > 0 && tables.length < files.length && !options.firstRules) {
    const { tableOfPictures } = await import('./table-of-pictures.ts');
    const read = async (table: InputFile, onNotice: (text: string) => void): Promise<ChunkSource> => {
      const alone = { source: table.name, files: [table], listed: false };
      return withFolders(await readInputs(alone, { ...options, onNotice }), [table], files);
    };
    const rows = await tableOfPictures(files, read, noticeTo(options));
    if (rows) return rows;
  }
  return withFolders(await readInputs(opened, options), tables, files);
}
