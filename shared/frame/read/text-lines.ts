import { InputError, quote, setting } from '../../errors.ts';
import { LIMITS } from '../limits.ts';
import { contentsOf, type InputFile } from './input-file.ts';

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

function decoderFor(head: Uint8Array, encoding?: string): TextDecoder {
  const marked = head[0] === 0xef && head[1] === 0xbb && head[2] === 0xbf ? 'utf-8' : utf16Order(head);
  try {
    return new TextDecoder(marked ?? encoding ?? 'utf-8', { fatal: encoding === undefined });
  } catch {
    throw new InputError(
      `${quote(encoding ?? '')} is not an encoding; give ${setting('--encoding')} one such as windows-1250.`,
    );
  }
}

export function longLine(file: InputFile, line: number): InputError {
  return new InputError(
    `In ${quote(file.name)}, line ${line} is longer than ${LIMITS.lineCharacters} characters, or opens a quote that never closes; fix that line.`,
  );
}

export function countLines(text: string, end = text.length): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0 && at < end; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

/** The file's text in blocks of whole lines, each of which ends with a plain line feed. */
export async function* lineBlocks(file: InputFile, encoding?: string): AsyncIterable<string> {
  let decoder: TextDecoder | undefined;
  let [rest, lines] = ['', 0];
  const decode = (bytes: Uint8Array, stream: boolean): string => {
    decoder ??= decoderFor(bytes, encoding);
    try {
      return decoder.decode(bytes, { stream });
    } catch {
      throw new NotUtf8();
    }
  };
  const withLineFeeds = (text: string): string => (text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text);
  for await (const bytes of contentsOf(file)) {
    const text = decode(bytes, true);
    if (text.includes('\0'))
      throw new InputError(
        `${quote(file.name)} is not text, nor any format that gradmesh reads; save it as CSV or Parquet.`,
      );
    // A carriage return at the very end may yet be followed by its line feed.
    const end = Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r', text.length - 2)) + 1;
    if (rest.length + (end > 0 ? text.search(/[\r\n]/) : text.length) > LIMITS.lineCharacters)
      throw longLine(file, lines + 1);
    if (end === 0) {
      rest += text;
      continue;
    }
    const block = withLineFeeds(rest + text.slice(0, end));
    [rest, lines] = [text.slice(end), lines + countLines(block)];
    yield block;
  }
  // Old Windows programs end a file with Ctrl-Z.
  const last = withLineFeeds(rest + decode(new Uint8Array(), false)).replace('\u001a', '');
  if (last !== '') yield `${last}\n`;
}
