import { concatBytes, magicOf } from '../../base/bytes.ts';
import type { InputFile } from '../../base/host.ts';
import { RESIDENT_BYTES } from '../../base/limits.ts';
import { byteSizeOf, namesOf, type Chunk } from '../frame/chunk.ts';
import { heldIfSmall, inMemory, type ChunkSource } from '../frame/chunks.ts';
import { noticeTo, type ReadOptions } from '../frame/read-options.ts';
import { detectEncoding, encodingNotice, repairUtf8 } from './encoding.ts';
import { contentsOf, headOf } from './input-file.ts';
import { countLines, lineBlocks, type LineBlock } from './text-lines.ts';

const BLOCK = { lines: 2000, bytes: 3 * 2 ** 20 };

/** The file turned out not to be UTF-8, and must be read again. */
class NotUtf8 extends Error {}

function requireUtf8(block: Uint8Array, valid: boolean): Uint8Array {
  if (!valid) throw new NotUtf8();
  return block;
}

/** A byte-order mark says UTF-8, whatever follows. */
async function encodingOf(file: InputFile): Promise<string> {
  const marked = magicOf(await headOf(file), 0, 3) === '\xef\xbb\xbf';
  return marked ? 'UTF-8' : detectEncoding(file.name, contentsOf(file));
}

/** A text format. It learns the columns' types as it reads, from all of the files together. */
export interface TextParser {
  parse(file: InputFile, blocks: AsyncIterable<LineBlock>): AsyncIterable<Chunk>;
  /** Grows whenever it learns something that makes the chunks so far wrong. */
  readonly revision: number;
  /** Throws if something is still ambiguous at the end. */
  finish(): void;
}

/** Each block has a cost for every column, so those of a wide table are joined. */
async function* gathered(blocks: AsyncIterable<LineBlock>): AsyncIterable<LineBlock> {
  let held: LineBlock[] = [];
  let lines = 0;
  let bytes = 0;
  for await (const block of blocks) {
    held = [...held, block];
    lines += countLines(block);
    bytes += block.length;
    if (lines < BLOCK.lines && bytes < BLOCK.bytes) continue;
    yield held.length > 1 ? concatBytes(held) : block;
    held = [];
    lines = 0;
    bytes = 0;
  }
  if (held.length > 0) yield concatBytes(held);
}

/**
 * Text says its types only by its values, so all of it is read once now. The chunks are kept if
 * they fit in memory and the first one's types have held.
 */
export async function readText(
  source: string,
  files: readonly InputFile[],
  createParser: () => TextParser,
  options: ReadOptions,
): Promise<ChunkSource> {
  const detected = new Map<InputFile, string>();
  // The files may be read many times, and each notice is given once.
  const notices = new Set<string>();
  const notice = (text: string): void => void notices.add(text);
  let parser = createParser();
  let current = files[0];
  async function* chunks(): AsyncIterable<Chunk> {
    for (const file of files) {
      current = file;
      const encoding = detected.get(file) ?? options.encoding;
      const recode = encoding === undefined ? requireUtf8 : repairUtf8;
      yield* parser.parse(file, gathered(lineBlocks(file, { encoding, recode, notice })));
    }
  }
  // Chunks hold on to the text that they were read from.
  const room = files.reduce((total, { size }) => total + size, 0) > RESIDENT_BYTES ? 0 : RESIDENT_BYTES;
  const scan = async (): Promise<ChunkSource> => {
    let held: Chunk[] = [];
    let bytes = 0;
    let rowCount = 0;
    let revision = -1;
    let columns: string[] = [];
    for await (const chunk of chunks()) {
      if (revision < 0) ({ revision } = parser);
      columns = namesOf(chunk);
      rowCount += chunk.rowCount;
      bytes += byteSizeOf(chunk);
      if (bytes <= room && parser.revision === revision) held.push(chunk);
      else held = [];
    }
    parser.finish();
    if (held.length > 0) return inMemory(source, held);
    const rows = { source, columns, rowCount, chunks };
    return bytes > room || rowCount === 0 ? rows : heldIfSmall(rows, RESIDENT_BYTES);
  };
  for (;;) {
    try {
      const rows = await scan();
      for (const text of notices) noticeTo(options)(text);
      return rows;
    } catch (error) {
      if (!(error instanceof NotUtf8)) throw error;
      const encoding = options.firstRules ? 'Windows-1252' : await encodingOf(current);
      detected.set(current, encoding);
      notice(encodingNotice(current.name, encoding));
      parser = createParser();
    }
  }
}
