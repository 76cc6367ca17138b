import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { access, mkdir, open, readFile, rename, rm, rmdir, stat } from 'node:fs/promises';
import { basename, dirname, join, parse, resolve, sep } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { causeOf, InputError, JobError, quote } from '../../shared/base/errors.ts';
import type { FileParts } from '../../shared/base/host.ts';

const ON_WINDOWS = sep === '\\';
/** In milliseconds. A virus scanner or an indexer lets go of a new file within moments. */
const RETRY_DELAYS = [10, 30, 100, 300, 1000, 2000];

const PROBLEMS: Readonly<Record<string, string>> = {
  ENOENT: 'it does not exist',
  EISDIR: 'it is a folder',
  ENOTDIR: 'a part of its path is not a folder',
  EACCES: 'permission is denied',
  EPERM: ON_WINDOWS ? 'permission is denied, or another program has it open' : 'permission is denied',
  EBUSY: 'another program has it open',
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
  const inUse = ON_WINDOWS && ['EPERM', 'EBUSY'].includes(codeOf(error));
  const remedy = inUse ? 'close it' : 'make room';
  return new JobError(`Cannot write ${quote(path)}: ${problemOf(error)}; ${remedy}, or name another place.`, {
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

/** Windows fails to make the root of a drive, though it is there. */
export async function makeFolder(path: string): Promise<void> {
  if ((await kindOf(path)) !== 'folder') await mkdir(path, { recursive: true });
}

/** Windows neither renames nor removes a file that another program has open, so it is asked again. */
export async function whenFree(change: () => Promise<void>): Promise<void> {
  for (const delay of ON_WINDOWS ? RETRY_DELAYS : []) {
    try {
      await change();
      return;
    } catch (error) {
      if (!['EPERM', 'EACCES', 'EBUSY'].includes(codeOf(error))) throw error;
    }
    await sleep(delay);
  }
  await change();
}

/** The path itself or the nearest one above it that exists. On a missing drive there is none. */
async function nearestExisting(path: string): Promise<string | undefined> {
  if ((await kindOf(path)) !== 'missing') return path;
  return dirname(path) === path ? undefined : nearestExisting(dirname(path));
}

/** Windows's `access` ignores the permissions of a folder, so only an attempt tells. */
async function tryToCreate(folder: string, kind: 'folder' | 'file'): Promise<void> {
  const probe = temporaryName(join(folder, 'gradmesh'));
  if (kind === 'folder') await mkdir(probe);
  else await (await open(probe, 'wx')).close();
  await whenFree(() => (kind === 'folder' ? rmdir(probe) : rm(probe)));
}

/** Finds out now, and not after hours of training, that a result could not be written. */
export async function requireWritable(path: string, kind: 'folder' | 'file'): Promise<void> {
  const refusal = (problem: string, cause?: unknown): InputError =>
    new InputError(`Cannot write ${quote(path)}: ${problem}; name another place.`, { cause });
  const whole = resolve(path);
  const { root } = parse(whole);
  const forbidden = ON_WINDOWS && /[<>:"|?*]/.exec(whole.slice(root.length));
  if (forbidden) throw refusal(`Windows allows no ${forbidden[0]} in a name`);
  const found = await kindOf(path);
  if (found !== 'missing' && found !== kind) throw refusal(`it is a ${found}`);
  const target = kind === 'folder' ? whole : dirname(whole);
  const folder = await nearestExisting(target);
  if (folder === undefined) throw refusal(`its drive ${quote(root)} does not exist`);
  if ((await kindOf(folder)) === 'file') throw refusal(PROBLEMS.ENOTDIR);
  try {
    if (!ON_WINDOWS) await access(folder, constants.W_OK | constants.X_OK);
    else await tryToCreate(folder, folder === target ? 'file' : 'folder');
    // A spreadsheet program locks the file that it shows.
    if (ON_WINDOWS && found === 'file') await whenFree(async () => (await open(path, 'r+')).close());
  } catch (error) {
    throw refusal(problemOf(error), error);
  }
}

export const PARTIAL = '.partial';

export function temporaryName(path: string): string {
  return join(dirname(path), `.${basename(path)}.${randomBytes(6).toString('hex')}${PARTIAL}`);
}

/** For what nothing refers to any more. A failure must not hide another, or spoil a finished write. */
export async function removeLeftover(path: string, recursive = false): Promise<void> {
  await whenFree(() => rm(path, { recursive, force: true })).catch(() => undefined);
}

/** After a crash or a full disk, the path holds either all of the old contents or all of the new. */
export async function writeAtomically(path: string, parts: FileParts): Promise<void> {
  const temporary = temporaryName(path);
  try {
    await makeFolder(dirname(path));
    const file = await open(temporary, 'wx');
    try {
      for await (const part of parts) await file.writeFile(part);
      await file.sync();
    } finally {
      await file.close();
    }
    await whenFree(() => rename(temporary, path));
  } catch (error) {
    await removeLeftover(temporary);
    // The parts may be computed as they are written, and fail for reasons of their own.
    throw error instanceof Error && 'syscall' in error ? unwritable(path, error) : error;
  }
}
