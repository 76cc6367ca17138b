import { open, stat } from 'node:fs/promises';
import { dirname, join, relative, sep } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { createReadStream } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { InputError, quote } from '../../shared/base/errors.ts';
import type { DataInput, InputFile, Opened } from '../../shared/base/host.ts';
import { memoryFile } from '../../shared/data/read/input-file.ts';
import { openWebInput } from '../../shared/data/read/web-input.ts';
import { kindOf, unreadable } from './files.ts';
import { splitPattern } from './glob-root.ts';
import { pathBelow } from './path-below.ts';

const inPathOrder = new Intl.Collator('en', { numeric: true }).compare;

/** No descriptor stays open between reads, so a frame needs no closing. */
async function readRange(path: string, start: number, length: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(length);
  try {
    const file = await open(path);
    try {
      for (let done = 0; done < length;) {
        const { bytesRead } = await file.read(bytes, done, Math.min(length - done, 2 ** 30), start + done);
        if (bytesRead === 0) throw new Error('it became shorter while it was read');
        done += bytesRead;
      }
    } finally {
      await file.close();
    }
  } catch (error) {
    throw unreadable(path, error);
  }
  return bytes;
}

async function diskFile(path: string, folders: readonly string[] = []): Promise<InputFile> {
  const found = await stat(path).catch((error: unknown) => Promise.reject(unreadable(path, error)));
  // A pipe, such as a shell's <(...), can be read only once.
  if (!found.isFile()) return memoryFile(path, await buffer(createReadStream(path)));
  const { size } = found;
  return {
    name: path,
    size,
    folders,
    slice: (start, end) => readRange(path, start, Math.max(0, Math.min(end, size) - start)),
    beside: async (name) =>
      (await kindOf(join(dirname(path), name))) === 'file' ? diskFile(join(dirname(path), name)) : undefined,
    below: async (name) => diskFile(await pathBelow(dirname(path), name)),
  };
}

/** Hidden files, Excel's lock files, and Spark's `_SUCCESS` and `_temporary`, are not data. */
const isHidden = (part: string): boolean =>
  /^(\.|~\$|_(SUCCESS|temporary|(common_)?metadata|committed|started|delta_log|spark_metadata|_MACOSX)|Thumbs\.db$|desktop\.ini$)/.test(
    part,
  );

async function listFiles(path: string, isFolder: boolean): Promise<InputFile[]> {
  const { glob, isDynamicPattern } = await import('tinyglobby');
  const search = isFolder ? { root: path, pattern: '**/*' } : await splitPattern(path, isDynamicPattern);
  if (!search) return [await diskFile(path)];
  const { root, pattern } = search;
  const found = await glob(pattern, {
    cwd: root,
    caseSensitiveMatch: process.platform !== 'win32',
    expandDirectories: false,
  });
  const files: InputFile[] = [];
  for (const name of found.filter((each) => !each.split('/').some(isHidden)).sort(inPathOrder)) {
    const file = join(root, name);
    files.push(await diskFile(file, relative(root, dirname(file)).split(sep).filter(Boolean)));
  }
  if (files.length === 0)
    throw new InputError(
      `${quote(path)} ${isFolder ? 'has no files of data' : 'matches no file'}; check the path.`,
    );
  return files;
}

async function openOne(input: DataInput): Promise<Omit<Opened, 'source'> & { readonly name: string }> {
  const url = typeof input === 'string' && /^(https?|file):\/\//.test(input) ? new URL(input) : input;
  const given = url instanceof URL && url.protocol === 'file:' ? fileURLToPath(url) : url;
  if (typeof given !== 'string') {
    const file = await openWebInput(given);
    return { name: file.name, files: [file], listed: false };
  }
  const kind = await kindOf(given);
  const files = kind === 'file' ? [await diskFile(given)] : await listFiles(given, kind === 'folder');
  return { name: given, files, listed: kind !== 'file' };
}

export async function openInputs(inputs: readonly DataInput[]): Promise<Opened> {
  if (inputs.length === 0) throw new InputError('The list of files is empty; name at least one.');
  const opened = await Promise.all(inputs.map(openOne));
  return {
    source: opened.length > 1 ? `${opened[0].name} and ${opened.length - 1} more` : opened[0].name,
    files: opened.flatMap(({ files }) => files),
    listed: opened.some(({ listed }) => listed),
  };
}
