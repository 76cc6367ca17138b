import { randomBytes } from 'node:crypto';
import { closeSync, existsSync, mkdirSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { JobError, quote } from '../../shared/base/errors.ts';
import type { ScratchFile } from '../../shared/base/host.ts';
import { problemOf } from './files.ts';

/** Node opens files so that even Windows lets them be unlinked, but not every file system does. */
function unlinks(path: string): boolean {
  try {
    rmSync(path);
    return true;
  } catch {
    return false;
  }
}

/** In a named folder the file can be seen until its job ends. A temporary one is unlinked at once, so even a kill leaves nothing. */
export function scratchFile(given?: string): ScratchFile {
  const folder = given ?? tmpdir();
  const path = join(folder, `gradmesh-cache-${randomBytes(6).toString('hex')}.arrows`);
  const attempt = <Result>(work: () => Result): Result => {
    try {
      return work();
    } catch (error) {
      throw new JobError(
        `Cannot keep the cache in ${quote(folder)}: ${problemOf(error)}; make room, or name another folder with the cache level PMEM.`,
        { cause: error },
      );
    }
  };
  const descriptor = attempt(() => {
    // Windows fails to make the root of a drive, though it is there.
    if (!existsSync(folder)) mkdirSync(folder, { recursive: true });
    return openSync(path, 'wx+', 0o600);
  });
  let size = 0;
  let open = true;
  // It is closed first, since a network drive may not remove a file that is open.
  const remove = (): void => {
    if (open) closeSync(descriptor);
    open = false;
    process.off('exit', remove);
    rmSync(path, { force: true });
  };
  if (given !== undefined || !unlinks(path)) process.on('exit', remove);
  const transfer = (move: typeof readSync, bytes: Uint8Array, offset: number): void => {
    for (let done = 0; done < bytes.length;) {
      const moved = move(descriptor, bytes, done, bytes.length - done, offset + done);
      if (moved === 0) throw new Error('its file has been cut short');
      done += moved;
    }
  };
  return {
    append(bytes) {
      attempt(() => transfer(writeSync as typeof readSync, bytes, size));
      const start = size;
      size += bytes.length;
      return start;
    },
    read(offset, length) {
      const bytes = new Uint8Array(length);
      attempt(() => transfer(readSync, bytes, offset));
      return bytes;
    },
    remove,
  };
}
