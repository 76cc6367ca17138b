// Windows's rules for files, over a real folder that stands for drive C. No other drive exists.
import { win32 } from 'node:path';

const failure = (code, syscall) => Object.assign(new Error(`${code}: ${syscall}`), { code, syscall });

/** Gives a stand-in for `node:fs/promises`, and the state that a test may set. */
export function windowsDisk(actual, folder) {
  const state = {
    /** Paths that another program has open, and for how many more attempts. */
    held: new Map(),
    /** Folders whose permissions forbid new entries. `access` does not see those. */
    protectedFolders: new Set(),
  };
  const whole = (path) => win32.resolve('C:\\', path);
  const local = (path, syscall) => {
    if (!whole(path).startsWith('C:\\')) throw failure('ENOENT', syscall);
    return `${folder}/${whole(path).slice(3).replaceAll('\\', '/')}`;
  };
  const requireFree = (path, code, syscall) => {
    const attempts = state.held.get(whole(path)) ?? 0;
    state.held.set(whole(path), attempts - 1);
    if (attempts > 0) throw failure(code, syscall);
  };
  const requireAllowed = (path, syscall) => {
    if (state.protectedFolders.has(win32.dirname(whole(path)))) throw failure('EPERM', syscall);
  };
  const passed = ['access', 'appendFile', 'readdir', 'readFile', 'rmdir', 'stat'].map((name) => [
    name,
    async (path, ...rest) => actual[name](local(path, name), ...rest),
  ]);
  const files = {
    ...Object.fromEntries(passed),
    async mkdir(path, options) {
      if (whole(path) === 'C:\\') throw failure('EPERM', 'mkdir');
      requireAllowed(path, 'mkdir');
      return actual.mkdir(local(path, 'mkdir'), options);
    },
    async open(path, flags) {
      if (flags === 'wx') requireAllowed(path, 'open');
      if (flags === 'r+') requireFree(path, 'EBUSY', 'open');
      return actual.open(local(path, 'open'), flags);
    },
    async rename(from, to) {
      requireFree(to, 'EPERM', 'rename');
      return actual.rename(local(from, 'rename'), local(to, 'rename'));
    },
    async rm(path, options) {
      requireFree(path, 'EBUSY', 'unlink');
      return actual.rm(local(path, 'unlink'), options);
    },
    async realpath(path) {
      await actual.stat(local(path, 'realpath'));
      return whole(path);
    },
  };
  return { ...files, state, folder };
}
