import { appendFile, readdir, rename } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';
import type { Disk } from '../../shared/base/host.ts';
import {
  kindOf,
  makeFolder,
  PARTIAL,
  readInput,
  removeLeftover,
  requireWritable,
  temporaryName,
  unwritable,
  whenFree,
  writeAtomically,
} from './files.ts';
import { readBeside } from './model-parts.ts';
import { scratchFile } from './scratch-file.ts';

async function writeInto(
  folder: string,
  files: ReadonlyMap<string, Uint8Array>,
  stale: RegExp,
): Promise<void> {
  for (const [name, bytes] of files) await writeAtomically(join(folder, name), [bytes]);
  const old = (await readdir(folder)).filter((name) => stale.test(name) && !files.has(name));
  await Promise.all(old.map((name) => removeLeftover(join(folder, name))));
}

export const disk: Disk = {
  readBeside,
  read: async (path) => ((await kindOf(path)) === 'file' ? readInput(path) : undefined),
  write: writeAtomically,
  requireWritable,
  scratch: scratchFile,

  async append(path, bytes) {
    try {
      await makeFolder(dirname(path));
      await whenFree(() => appendFile(path, bytes));
    } catch (error) {
      throw unwritable(path, error);
    }
  },

  /** One rename makes the new contents appear: the folder's, or in an existing folder the last file's. */
  async writeFolder(folder, files, stale) {
    if ((await kindOf(folder)) === 'folder') return writeInto(folder, files, stale);
    const temporary = temporaryName(resolve(folder));
    try {
      await writeInto(temporary, files, stale);
      await whenFree(() => rename(temporary, folder)).catch((error: unknown) => {
        throw unwritable(folder, error);
      });
    } finally {
      await removeLeftover(temporary, true);
    }
  },

  async sweep(path) {
    const names = await readdir(dirname(path)).catch(() => []);
    const leftovers = names.filter(
      (name) => name.startsWith(`.${basename(path)}.`) && name.endsWith(PARTIAL),
    );
    await Promise.all(leftovers.map((name) => removeLeftover(join(dirname(path), name))));
  },
};
