import { InputError, quote, setting } from '../../base/errors.ts';
import type { InputFile, Opened } from '../../base/host.ts';
import { RESIDENT_BYTES } from '../../base/limits.ts';
import { heldIfSmall, type ChunkSource } from '../frame/chunks.ts';
import { noticeTo, type ReadOptions } from '../frame/read-options.ts';
import { formatByName, formatOf, type Format } from './formats.ts';
import { openIdx } from './idx.ts';
import type { ImageOptions } from './images.ts';
import { baseName, unpacked } from './input-file.ts';
import { joinParts, withFolderColumns, type TypedPart } from './parts.ts';
import { readText } from './text-source.ts';

/** Binary files up to this size are read at once. */
const SMALL_BYTES = RESIDENT_BYTES / 8;

/** A folder may hold notes and licences beside its data. */
function dataFilesIn({ source, files, listed }: Opened, options: ReadOptions): readonly InputFile[] {
  if (!listed) return files;
  // Excel keeps a lock file beside a workbook that is open.
  const data = files.filter((file) => formatByName(file) !== undefined && !baseName(file).startsWith('~$'));
  // Beside other data, a workbook is more likely its documentation than a part of it.
  const plain = data.filter((file) => formatByName(file) !== 'a workbook');
  const known = plain.length > 0 ? plain : data;
  const images = known.filter((file) => formatByName(file) === 'an image');
  const named =
    2 * images.length > known.length
      ? images
      : known.length > 0
        ? known.filter((file) => !images.includes(file))
        : files;
  // Spark writes an empty part for an empty partition.
  const chosen = named === images ? images : named.filter(({ size }) => size > 0);
  if (chosen.length === 0) throw new InputError(`${quote(source)} has no files of data; check the path.`);
  const others = files.filter((file) => !named.includes(file));
  if (others.length > 0)
    noticeTo(options)(
      `${quote(others[0].name)}${others.length > 1 ? ` and ${others.length - 1} more files are` : ' is'} of another kind, and left out.`,
    );
  return chosen;
}

async function openBinary(file: InputFile, format: Format): Promise<TypedPart> {
  if (format === 'Arrow') return (await import('./arrow.ts')).openArrow(await unpacked(file));
  if (format === 'Parquet') return (await import('./parquet.ts')).openParquet(await unpacked(file));
  return openIdx(await unpacked(file));
}

async function readTables(
  source: string,
  files: readonly InputFile[],
  options: ReadOptions,
): Promise<ChunkSource> {
  const format = await formatOf(files[0]);
  for (const file of files.slice(1)) {
    const other = await formatOf(file);
    if (other !== format)
      throw new InputError(
        `${quote(files[0].name)} is ${format} and ${quote(file.name)} is ${other}; name the files of one table, with a pattern such as *.csv.`,
      );
  }
  if (format === 'a workbook') return (await import('./xlsx.ts')).readWorkbooks(source, files, options);
  if (options.sheet !== undefined)
    noticeTo(options)(
      `${quote(source)} is ${format}, which has no sheets, so ${setting('--sheet')} is ignored.`,
    );
  if (format === 'CSV') {
    const { CsvParser } = await import('./csv.ts');
    return readText(source, files, () => new CsvParser(options), options);
  }
  if (format === 'JSON Lines') {
    const { JsonLinesParser } = await import('./json-lines.ts');
    return readText(source, files, () => new JsonLinesParser(options), options);
  }
  const parts: TypedPart[] = [];
  for (const file of files) parts.push(await openBinary(file, format));
  const rows = await joinParts(source, parts);
  return files.reduce((total, { size }) => total + size, 0) <= SMALL_BYTES
    ? heldIfSmall(rows, 4 * SMALL_BYTES)
    : rows;
}

/** One table from files of one format, or from pictures. */
export async function readInputs(opened: Opened, options: ReadOptions & ImageOptions): Promise<ChunkSource> {
  const files = dataFilesIn(opened, options);
  const { source } = opened;
  if ((formatByName(files[0]) ?? (await formatOf(files[0]))) === 'an image')
    return (await import('./images.ts')).readImageFiles(source, files, options);
  const rows = withFolderColumns(await readTables(source, files, options), files);
  if (rows.rowCount === 0) throw new InputError(`${quote(source)} has no rows of data; check the file.`);
  const doubled =
    rows.columns.length > new Set(rows.columns).size &&
    rows.columns.find((name, index) => rows.columns.indexOf(name) < index);
  if (typeof doubled === 'string')
    throw new InputError(
      `${quote(source)} has two columns named ${quote(doubled)}; give each column its own name.`,
    );
  return rows;
}
