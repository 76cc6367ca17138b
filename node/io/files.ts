import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { access, mkdir, open, readFile, rename, rm, stat } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import { causeOf, InputError, JobError, quote } from '../../shared/errors.ts';
import type { FileParts } from '../../shared/host.ts';

const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'it does not exist',
  EISDIR: 'it is a folder',
  ENOTDIR: 'a part of its path is not a folder',
  EACCES: 'permission is denied',
  EPERM: 'permission is denied',
  EROFS: 'its disk is read-only',
  ENOSPC: 'its disk is full',
  EDQUOT: 'its disk quota is used up',
  ERR_FS_FILE_TOO_LARGE: 'it is larger than 2 GiB',
};

export function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException | undefined)?.code ?? '';
}

export function problemOf(error: unknown): string {
  return Object.hasOwn(PROBLEMS, codeOf(error)) ? PROBLEMS[codeOf(error)] : causeOf(error);
}

export function unreadable(path: string, error: unknown): InputError {
  return new InputError(`Cannot read ${quote(path)}: ${problemOf(error)}; check the path.`, { cause: error });
}

export function unwritable(path: string, error: unknown): JobError {
  return new JobError(`Cannot write ${quote(path)}: ${problemOf(error)}; make room, or name another place.`, {
    cause: error,
  });
}

export async function readInput(path: string): Promise<Buffer> {
  try {
    return await readFile(path);
  } catch (error) {
    throw unreadable(path, error);
  }
}

export async function kindOf(path: string): Promise<'folder' | 'file' | 'missing'> {
  const found = await stat(path).catch(() => undefined);
  return found ? (found.isDirectory() ? 'folder' : 'file') : 'missing';
}

/** Finds out now, and not after hours of training, that a result could not be written. */
export async function requireWritable(path: string, kind: 'folder' | 'file'): Promise<void> {
  const found = await kindOf(path);
  if (found !== 'missing' && found !== kind)
    throw new InputError(`Cannot write ${quote(path)}: it is a ${found}; name another place.`);
  let folder = resolve(kind === 'folder' ? path : dirname(path));
  while ((await kindOf(folder)) === 'missing') folder = dirname(folder);
  try {
    await access(join(folder, '.') + '/', constants.W_OK);
  } catch (error) {
    throw new InputError(`Cannot write ${quote(path)}: ${problemOf(error)}; name another place.`, {
      cause: error,
    });
  }
}

export const PARTIAL = '.partial';

export function temporaryName(path: string): string {
  return join(dirname(path), `.${basename(path)}.${randomBytes(6).toString('hex')}${PARTIAL}`);
}

/** After a crash or a full disk, the path holds either all of the old contents or all of the new. */
export async function writeAtomically(path: string, parts: FileParts): Promise<void> {
  const temporary = temporaryName(path);
  try {
    await mkdir(dirname(path), { recursive: true });
    const file = await open(temporary, 'wx');
    try {
      for await (const part of parts) await file.writeFile(part);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    // The parts may be computed as they are written, and fail for reasons of their own.
    throw error instanceof Error && 'syscall' in error ? unwritable(path, error) : error;
  }
}
