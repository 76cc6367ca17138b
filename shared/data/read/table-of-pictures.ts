/** A folder of pictures whose labels are in a table beside them. */
import { causeOf, InputError, quote } from '../../base/errors.ts';
import { formatCount, plural } from '../../base/format.ts';
import type { InputFile } from '../../base/host.ts';
import { countRows, firstChunk, type ChunkSource } from '../frame/chunks.ts';
import { classFolders } from '../image/class-folders.ts';
import { pictureFormOf, whyNoFiles } from '../image/picture-column.ts';
import { formatByName } from './formats.ts';

/** More than these are notes on single pictures, and not lists of them. */
const MOST_TABLES = 8;
const FIRST_ROWS = 64;

/** Reads one table of the folder. */
type ReadTable = (file: InputFile, onNotice: (text: string) => void) => Promise<ChunkSource>;

async function namesPictures(rows: ChunkSource): Promise<boolean> {
  const first = await firstChunk(rows, FIRST_ROWS);
  if (!first) return false;
  for (const { data } of first.columns)
    if (pictureFormOf(data) === 'named' && (await whyNoFiles(first, data)) === undefined) return true;
  return false;
}

/** The rows of the one table among the files that names their pictures, unless those are sorted into class folders. */
export async function tableOfPictures(
  files: readonly InputFile[],
  read: ReadTable,
  note: (text: string) => void,
): Promise<ChunkSource | undefined> {
  const pictures = files.filter((file) => formatByName(file) === 'an image');
  const tables = files.filter((file) => ![undefined, 'an image'].includes(formatByName(file)));
  if (pictures.length <= tables.length || tables.length > MOST_TABLES) return undefined;
  if (classFolders(pictures).sorted) return undefined;
  const lists: { name: string; rows: ChunkSource; notices: string[] }[] = [];
  for (const file of tables) {
    const notices: string[] = [];
    try {
      const rows = await read(file, (text) => notices.push(text));
      if (await namesPictures(rows)) lists.push({ name: file.name, rows, notices });
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      note(`No labels are taken from ${quote(file.name)}: ${causeOf(error)}.`);
    }
  }
  if (lists.length > 1)
    note(
      `Both ${quote(lists[0].name)} and ${quote(lists[1].name)} name the pictures; to use the labels of one, name that file.`,
    );
  if (lists.length !== 1) return undefined;
  const [{ name, rows, notices }] = lists;
  const count = await countRows(rows);
  const others =
    count < pictures.length
      ? ` It has ${plural(count, 'row')} for ${formatCount(pictures.length)} pictures; to read them all, give a pattern such as *.png.`
      : '';
  for (const text of [`${quote(name)} names the pictures, so its rows are the data.${others}`, ...notices])
    note(text);
  return rows;
}
