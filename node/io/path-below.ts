import { realpath, stat } from 'node:fs/promises';
import { isAbsolute, join, relative, resolve } from 'node:path';
import { ABSENT, partsBelow } from '../../shared/data/read/path-below.ts';
import { codeOf, problemOf } from './files.ts';

async function realPathOf(path: string): Promise<string | undefined> {
  try {
    return await realpath(path);
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'ERR_INVALID_ARG_VALUE'].includes(codeOf(error))) return undefined;
    throw new Error(problemOf(error), { cause: error });
  }
}

/** The path of a file that a table in `folder` names. Neither the name nor a link may lead out of the folder. */
export async function pathBelow(folder: string, name: string): Promise<string> {
  const below = join(...partsBelow(isAbsolute(name) ? relative(resolve(folder), name) : name));
  // macOS may have stored an accent apart from its letter, in the table or in the folder.
  for (const spelling of new Set([below, below.normalize('NFC'), below.normalize('NFD')])) {
    const path = join(folder, spelling);
    const real = await realPathOf(path);
    if (real === undefined) continue;
    partsBelow(relative(await realpath(folder), real));
    if (!(await stat(real)).isFile()) throw new Error('it is not a plain file');
    return path;
  }
  throw new Error(ABSENT);
}
