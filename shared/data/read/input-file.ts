import { concatBytes, pipeBytes } from '../../base/bytes.ts';
import { causeOf, InputError, quote } from '../../base/errors.ts';
import type { InputFile } from '../../base/host.ts';
import { LIMITS, mostUnpacked, UNPACKED_LIMIT } from '../../base/limits.ts';

const PIECE_BYTES = 2 ** 20;

export function memoryFile(name: string, bytes: Uint8Array): InputFile {
  return {
    name,
    size: bytes.length,
    folders: [],
    slice: (start, end) => Promise.resolve(bytes.subarray(start, end)),
  };
}

export function baseName({ name }: Pick<InputFile, 'name'>): string {
  return name.split(/[\\/]/).at(-1) ?? name;
}

export async function* piecesOf(file: InputFile, start = 0, bytes = PIECE_BYTES): AsyncIterable<Uint8Array> {
  for (let at = start; at < file.size; at += bytes) yield await file.slice(at, at + bytes);
}

async function isGzipped(file: InputFile): Promise<boolean> {
  const [first, second] = await file.slice(0, 2);
  return first === 0x1f && second === 0x8b;
}

/** The file's contents in pieces of about a megabyte, unpacked if it is gzipped. */
export async function* contentsOf(file: InputFile): AsyncIterable<Uint8Array> {
  if (!(await isGzipped(file))) {
    yield* piecesOf(file);
    return;
  }
  let held: Uint8Array[] = [];
  let total = 0;
  let sent = 0;
  try {
    // Small pieces, since the unpacker may turn all that it is given into output at once.
    for await (const piece of pipeBytes(piecesOf(file, 0, 2 ** 16), new DecompressionStream('gzip'))) {
      held.push(piece);
      total += piece.length;
      if (total > mostUnpacked(file.size))
        throw new InputError(
          `${quote(file.name)} unpacks to ${UNPACKED_LIMIT}; if that is right, unpack it first.`,
        );
      if (total - sent < PIECE_BYTES) continue;
      yield concatBytes(held);
      held = [];
      sent = total;
    }
  } catch (error) {
    if (error instanceof InputError) throw error;
    const cause = causeOf((error as Error).cause ?? error);
    throw new InputError(`${quote(file.name)} cannot be unpacked (${cause}); copy it again.`, {
      cause: error,
    });
  }
  yield concatBytes(held);
}

export async function headOf(file: InputFile): Promise<Uint8Array> {
  if (!(await isGzipped(file))) return file.slice(0, 4096);
  for await (const piece of contentsOf(file)) return piece.subarray(0, 4096);
  return new Uint8Array();
}

/** For the formats that cannot be read from front to back. */
export async function unpacked(file: InputFile): Promise<InputFile> {
  if (!(await isGzipped(file))) return file;
  const pieces: Uint8Array[] = [];
  let total = 0;
  for await (const piece of contentsOf(file)) {
    total += piece.length;
    if (total > LIMITS.wholeBytes)
      throw new InputError(`${quote(file.name)} unpacks to more than 2 GiB; unpack it first.`);
    pieces.push(piece);
  }
  return { ...file, ...memoryFile(file.name, concatBytes(pieces)), folders: file.folders };
}
