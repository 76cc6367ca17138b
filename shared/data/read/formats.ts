import { magicOf } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { isIdx } from './idx.ts';
import { baseName, headOf } from './input-file.ts';
import { openingOf } from './markdown-fence.ts';
import { utf16Order } from './text-lines.ts';

export type Format = 'CSV' | 'JSON Lines' | 'Arrow' | 'Parquet' | 'IDX' | 'a workbook' | 'an image';

const ENDINGS: readonly (readonly [RegExp, Format])[] = [
  [/\.(csv|tsv|tab)$/, 'CSV'],
  [/\.(jsonl|ndjson|json)$/, 'JSON Lines'],
  [/\.(arrows?|feather|ipc)$/, 'Arrow'],
  [/\.(parquet|pq)$/, 'Parquet'],
  [/\.xls[xm]$/, 'a workbook'],
  [/\.(jpe?g|png|webp)$/, 'an image'],
];
const MAGIC: readonly (readonly [RegExp, Format])[] = [
  [/^PAR1/, 'Parquet'],
  [/^PK[^ -~]{2}/, 'a workbook'],
  [/^(ARROW1|\xff{4})/, 'Arrow'],
  [/^(\x89PNG|\xff\xd8\xff|RIFF[^]{4}WEBP)/, 'an image'],
];
/** Formats that would otherwise be taken for a broken CSV file. */
const UNREAD: readonly (readonly [RegExp, string])[] = [
  [/^\xd0\xcf.\xe0/, 'an old Excel workbook, or one with a password'],
  [/^FEA1/, 'a Feather file of version 1'],
  [/^%PDF-/, 'a PDF document'],
  [/^\s*<(!doctype|html|\?xml)/i, 'a web page or XML'],
  [/^\s*\[\s*[{[]/, 'one JSON list, not JSON Lines'],
];

/** What the first bytes leave open. */
const VAGUE = new Map<Format, string>([
  ['CSV', 'text, or bytes of no known format'],
  ['a workbook', 'a zip archive or a workbook'],
]);

export function formatByName(file: Pick<InputFile, 'name'>): Format | undefined {
  const name = baseName(file).toLowerCase().replace(/\.gz$/, '');
  return ENDINGS.find(([pattern]) => pattern.test(name))?.[1];
}

/** The contents decide. A name that promises something else is refused, since one of the two is a mistake. */
export async function formatOf(file: InputFile): Promise<Format> {
  const head = await headOf(file);
  const source = quote(file.name);
  if (head.length === 0) throw new InputError(`${source} is empty, and has no rows of data; check the file.`);
  const magic = magicOf(head, 0, 64);
  const decoded = new TextDecoder(utf16Order(head) ?? 'utf-8').decode(head);
  const text = decoded.slice(openingOf(decoded)?.lines.length);
  const unread = UNREAD.find(([pattern]) => pattern.test(magic) || pattern.test(text));
  if (unread)
    throw new InputError(
      `${source} is ${unread[1]}, which gradmesh does not read; save it as CSV or Parquet.`,
    );
  const format =
    MAGIC.find(([pattern]) => pattern.test(magic))?.[1] ??
    (isIdx(head) ? 'IDX' : /^\s*\{\s*["}]/.test(text) ? 'JSON Lines' : 'CSV');
  const promised = formatByName(file) ?? format;
  if (promised === format) return format;
  const holds = VAGUE.get(format) ?? format;
  throw new InputError(
    `${source} is named like ${promised} but holds ${holds}; rename it, or write it again.`,
  );
}
