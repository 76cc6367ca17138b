/** Tables that were copied from a chat or a document come between two lines of backticks. */
import { concatBytes } from '../../base/bytes.ts';
import { InputError, quote } from '../../base/errors.ts';

const HEAD_BYTES = 2000;
/** A few lines may introduce the table. They open no quote, so the fence is not inside a value. */
const OPENING = /^((?:[^"\n]*\n){0,6}?) {0,3}(`{3,}|~{3,}) ?[\w-]* *\r?\n/;

/** The lines up to the opening fence, and that fence. */
export function openingOf(text: string): { readonly lines: string; readonly fence: string } | undefined {
  const match = OPENING.exec(text);
  if (!match) return undefined;
  const introduction = match[1].split('\n').filter((line) => line.trim() !== '');
  // Otherwise they are a table's own rows.
  const isProse = introduction.every((line) => /^#+ |\S \S.*[:.!]\s*$/.test(line));
  return isProse ? { lines: match[0], fence: match[2] } : undefined;
}

/** The blocks of lines without a Markdown fence and what is outside it. Other text passes untouched. */
export async function* unfenced(
  source: string,
  blocks: AsyncIterable<Uint8Array>,
  notice: (text: string) => void,
): AsyncIterable<Uint8Array> {
  const decoder = new TextDecoder();
  const encoder = new TextEncoder();
  let fence: string | undefined;
  let state: 'start' | 'plain' | 'inside' | 'quoted' | 'after' = 'start';
  for await (let block of blocks) {
    if (state === 'start') {
      const head = decoder.decode(block.subarray(0, HEAD_BYTES));
      const opening = openingOf(head);
      if (opening) {
        fence = opening.fence;
        state = 'inside';
        // Empty lines keep the numbers of the others.
        const empty = encoder.encode(opening.lines.replace(/[^\n]/g, ''));
        block = concatBytes([empty, block.subarray(encoder.encode(opening.lines).length)]);
        notice(`${quote(source)} has a Markdown fence; only the lines inside it were read.`);
      } else if (head.trim() !== '') state = 'plain';
    }
    if (fence === undefined) {
      yield block;
      continue;
    }
    let kept = '';
    for (const line of decoder.decode(block).split('\n').slice(0, -1)) {
      const isFence = line.trimStart().startsWith(fence);
      if (state === 'after' && isFence)
        throw new InputError(`${quote(source)} has more than one Markdown fence; keep one table in a file.`);
      if (state === 'inside' && isFence && /^[`~\s]+$/.test(line)) state = 'after';
      if (state === 'after') continue;
      kept += `${line}\n`;
      // A quote in the middle of a value, as in 5" nails, opens nothing.
      const rest: string = (state === 'quoted' ? `"${line}` : line).replace(
        /(^|[,;\t|]) *"([^"]|"")*"(?!")/g,
        '$1',
      );
      state = /(^|[,;\t|]) *"/.test(rest) && !line.startsWith('{') ? 'quoted' : 'inside';
    }
    if (kept !== '') yield encoder.encode(kept);
  }
}
