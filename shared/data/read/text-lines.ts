import { concatBytes } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';
import { host, type InputFile } from '../../base/host.ts';
import { LIMITS } from '../../base/limits.ts';
import { noticeTo, type ReadOptions } from '../frame/read-options.ts';
import { decoderFor, detectingRecoder, repairUtf8, type Recoder } from './encoding.ts';
import { contentsOf } from './input-file.ts';
import { unfenced } from './markdown-fence.ts';

const LINE_FEED = 10;
const RETURN = 13;
const encoder = new TextEncoder();

export function utf16Order(bytes: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a mark, the digits and separators of a table make most high bytes zero.
  const sample = bytes.subarray(0, 1000);
  const zeros = [0, 1].map((side) => sample.filter((byte, index) => byte === 0 && index % 2 === side).length);
  if (bytes.length < 2 || Math.max(...zeros) < sample.length / 4 || Math.min(...zeros) > sample.length / 20)
    return undefined;
  return zeros[1] > zeros[0] ? 'utf-16le' : 'utf-16be';
}

/** The file's contents as UTF-8, without a byte-order mark. */
async function* utf8Of(contents: AsyncIterable<Uint8Array>, encoding?: string): AsyncIterable<Uint8Array> {
  let decoder: Awaited<ReturnType<typeof decoderFor>> | undefined;
  for await (const bytes of contents) {
    const first = !decoder;
    const marked = first && bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
    decoder ??= await decoderFor(marked ? 'utf-8' : (utf16Order(bytes) ?? encoding ?? 'utf-8'));
    // Streaming also avoids a shortcut in some Node versions that decodes Windows-1252 as Latin-1.
    yield decoder.encoding === 'utf-8'
      ? bytes.subarray(marked ? 3 : 0)
      : encoder.encode(decoder.decode(bytes, { stream: true }));
  }
}

export function longLine(file: InputFile, line: number): InputError {
  return new InputError(
    `In ${quote(file.name)}, line ${line} is longer than ${LIMITS.lineBytes / 2 ** 20} MiB, or opens a quote that never closes; fix that line.`,
  );
}

export function countLines(block: Uint8Array): number {
  const bytes = host().searchable(block);
  let count = 0;
  for (let at = bytes.indexOf(LINE_FEED); at >= 0; at = bytes.indexOf(LINE_FEED, at + 1)) count++;
  return count;
}

export const textOf = (bytes: Uint8Array): string =>
  new TextDecoder('utf-8', { ignoreBOM: true }).decode(bytes);

/** Whole lines of UTF-8, each of which ends with a plain line feed. The reader may change the bytes. */
export type LineBlock = Uint8Array;

function withPlainBreaks(bytes: Uint8Array): Uint8Array {
  const searched = host().searchable(bytes);
  let to = 0;
  let from = 0;
  for (let at = searched.indexOf(RETURN); at >= 0; at = searched.indexOf(RETURN, from)) {
    bytes.copyWithin(to, from, at);
    to = to + at - from;
    from = at + 1;
    if (bytes[from] !== LINE_FEED) bytes[to++] = LINE_FEED;
  }
  return from === 0 ? bytes : bytes.copyWithin(to, from).subarray(0, to + bytes.length - from);
}

async function blockOf(bytes: Uint8Array, file: InputFile, recode: Recoder): Promise<LineBlock> {
  if (host().searchable(bytes).includes(0))
    throw new InputError(
      `${quote(file.name)} is not text, since it holds a NUL byte, and is in no other format that gradmesh reads; save it as CSV or Parquet.`,
    );
  return withPlainBreaks(await recode(bytes, host().isUtf8(bytes)));
}

export interface Decoding {
  /** UTF-8 by default. A byte-order mark overrules it. */
  readonly encoding?: string;
  /** Deals with lines that should be UTF-8 and may not be. */
  readonly recode: Recoder;
  readonly notice: (text: string) => void;
}

async function* wholeLines(
  file: InputFile,
  { encoding, recode }: Decoding,
  contents: AsyncIterable<Uint8Array>,
): AsyncIterable<LineBlock> {
  let rest: Uint8Array[] = [];
  let held = 0;
  let lines = 0;
  const isBreak = (byte: number): boolean => byte === LINE_FEED || byte === RETURN;
  for await (const piece of utf8Of(contents, encoding)) {
    // A carriage return at the very end may yet be followed by its line feed.
    const end =
      piece.findLastIndex((byte, at) => byte === LINE_FEED || (byte === RETURN && at < piece.length - 1)) + 1;
    if (held + (end > 0 ? piece.findIndex(isBreak) : piece.length) > LIMITS.lineBytes)
      throw longLine(file, lines + 1);
    if (end > 0) {
      const block = await blockOf(concatBytes([...rest, piece.subarray(0, end)]), file, recode);
      rest = [];
      held = 0;
      lines += countLines(block);
      yield block;
    }
    rest.push(piece.subarray(end));
    held += piece.length - end;
  }
  const last = concatBytes(rest);
  // Old Windows programs end a file with Ctrl-Z.
  const kept = last.subarray(0, last.at(-1) === 0x1a ? -1 : undefined);
  if (kept.length > 0) yield await blockOf(concatBytes([kept, Uint8Array.of(LINE_FEED)]), file, recode);
}

/** The lines of a text file or, given `contents`, of a stream. */
export function lineBlocks(
  file: InputFile,
  decoding: Decoding,
  contents = contentsOf(file),
): AsyncIterable<LineBlock> {
  return unfenced(file.name, wholeLines(file, decoding, contents), decoding.notice);
}

/** For bytes that come once: the encoding that was asked for, or the one that they show. */
export function streamDecoding(source: string, options: ReadOptions): Decoding {
  const { encoding } = options;
  const notice = noticeTo(options);
  return { encoding, notice, recode: encoding === undefined ? detectingRecoder(source, notice) : repairUtf8 };
}
