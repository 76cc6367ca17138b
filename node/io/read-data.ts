import { basename, dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { gunzip } from 'node:zlib';
import type { Table } from 'apache-arrow';
import { causeOf, InputError, quote } from '../../shared/errors.ts';
import { isArrow, readArrow } from '../../shared/frame/arrow.ts';
import { readCsv } from '../../shared/frame/csv.ts';
import { columnNames, type DataFrame } from '../../shared/frame/frame.ts';
import { isIdx, readIdx, type IdxFile } from '../../shared/frame/idx.ts';
import { kindOf, readInput } from './files.ts';

const MOST_UNPACKED_BYTES = 2 ** 31 - 1;
/** Formats that would otherwise be taken for a broken CSV file. */
const OTHER_FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^PAR1/, 'a Parquet file'],
  [/^PK[^ -~]{2}/, 'a zip archive or a workbook'],
  [/^\s*(\{\s*"|\[\s*[{[])/, 'JSON'],
];

async function readUnpacked(path: string): Promise<Uint8Array> {
  const bytes = await readInput(path);
  if (bytes[0] !== 0x1f || bytes[1] !== 0x8b) return bytes;
  try {
    return await promisify(gunzip)(bytes, { maxOutputLength: MOST_UNPACKED_BYTES, chunkSize: 2 ** 22 });
  } catch (error) {
    throw new InputError(
      `${quote(path)} cannot be unpacked (${causeOf(error)}); it must be whole, and under 2 GiB unpacked.`,
    );
  }
}

/** `train-images-idx3-ubyte.gz` has its labels in `train-labels-idx1-ubyte.gz`. */
async function labelsBeside(path: string): Promise<IdxFile | undefined> {
  const name = basename(path).replace('images', 'labels').replace(/idx\d/, 'idx1').replace(/\.gz$/, '');
  for (const source of [`${name}.gz`, name].map((candidate) => join(dirname(path), candidate))) {
    if (basename(path).includes('images') && (await kindOf(source)) === 'file')
      return { source, bytes: await readUnpacked(source) };
  }
  return undefined;
}

async function readTable(source: string, note: (text: string) => void): Promise<Table> {
  const bytes = await readUnpacked(source);
  if (isArrow(bytes)) return readArrow(bytes, source);
  if (isIdx(bytes)) return readIdx({ source, bytes }, await labelsBeside(source));
  const start = String.fromCharCode(...bytes.subarray(0, 64));
  const other = OTHER_FORMATS.find(([pattern]) => pattern.test(start));
  if (other)
    throw new InputError(
      `${quote(source)} is ${other[1]}, which gradmesh does not read; save it as CSV or Arrow.`,
    );
  return readCsv(bytes, source, note);
}

/** CSV, Arrow or IDX, plain or gzipped. The contents decide which, not the file's name. */
export async function readData(source: string, note: (text: string) => void): Promise<DataFrame> {
  const frame = { source, table: await readTable(source, note) };
  if (frame.table.numRows === 0)
    throw new InputError(`${quote(source)} has no rows of data; check the file.`);
  const doubled = columnNames(frame).find((name, index, names) => names.indexOf(name) < index);
  if (doubled !== undefined) {
    throw new InputError(
      `${quote(source)} has two columns named ${quote(doubled)}; its first row must give each column its own name.`,
    );
  }
  return frame;
}
