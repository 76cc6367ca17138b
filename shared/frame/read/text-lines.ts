import { concatBytes } from '../../bytes.ts';
import { InputError, quote, setting } from '../../errors.ts';
import { LIMITS } from '../limits.ts';
import { contentsOf, type InputFile } from './input-file.ts';

const [LINE_FEED, RETURN] = [10, 13];
const encoder = new TextEncoder();

/** The file turned out not to be UTF-8, and must be read again. */
export class NotUtf8 extends Error {}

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
  let decoder: TextDecoder | undefined;
  for await (const bytes of contents) {
    const first = !decoder;
    const marked = first && bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
    try {
      decoder ??= new TextDecoder(marked ? 'utf-8' : (utf16Order(bytes) ?? encoding));
    } catch {
      throw new InputError(
        `${quote(encoding ?? '')} is not an encoding; give ${setting('--encoding')} one such as windows-1250.`,
      );
    }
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

export function countLines(text: string, end = text.length): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0 && at < end; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

/** Whole lines, each of which ends with a plain line feed. The reader may change the bytes. */
export interface LineBlock {
  readonly text: string;
  readonly bytes: Uint8Array;
}

function blockOf(bytes: Uint8Array, file: InputFile, strict: boolean): LineBlock {
  let text: string;
  try {
    text = new TextDecoder('utf-8', { fatal: strict, ignoreBOM: true }).decode(bytes);
  } catch {
    throw new NotUtf8();
  }
  if (text.includes('\0'))
    throw new InputError(
      `${quote(file.name)} is not text, nor any format that gradmesh reads; save it as CSV or Parquet.`,
    );
  if (strict && !text.includes('\r')) return { text, bytes };
  text = text.replace(/\r\n?/g, '\n');
  return { text, bytes: encoder.encode(text) };
}

export async function* lineBlocks(
  file: InputFile,
  encoding?: string,
  contents = contentsOf(file),
): AsyncIterable<LineBlock> {
  let [rest, held, lines] = [[] as Uint8Array[], 0, 0];
  const isBreak = (byte: number): boolean => byte === LINE_FEED || byte === RETURN;
  for await (const piece of utf8Of(contents, encoding)) {
    // A carriage return at the very end may yet be followed by its line feed.
    const end =
      piece.findLastIndex((byte, at) => byte === LINE_FEED || (byte === RETURN && at < piece.length - 1)) + 1;
    if (held + (end > 0 ? piece.findIndex(isBreak) : piece.length) > LIMITS.lineBytes)
      throw longLine(file, lines + 1);
    if (end > 0) {
      const block = blockOf(concatBytes([...rest, piece.subarray(0, end)]), file, encoding === undefined);
      [rest, held, lines] = [[], 0, lines + countLines(block.text)];
      yield block;
    }
    rest.push(piece.subarray(end));
    held += piece.length - end;
  }
  const last = concatBytes(rest);
  // Old Windows programs end a file with Ctrl-Z.
  const kept = last.subarray(0, last.at(-1) === 0x1a ? -1 : undefined);
  if (kept.length > 0)
    yield blockOf(concatBytes([kept, Uint8Array.of(LINE_FEED)]), file, encoding === undefined);
}
