// Brings a checkout to where it can run: dependencies installed, and the build fresh.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { isBuilt } from './build-stamp.mjs';

export const root = fileURLToPath(new URL('..', import.meta.url));

/**
 * Output goes to standard error, which leaves standard output to `--json`.
 * @type {(command: string, args: string[], options?: import('node:child_process').SpawnSyncOptions) => void}
 */
export function run(command, args, options = {}) {
  const shell = process.platform === 'win32';
  const { status, error } = spawnSync(command, args, {
    cwd: root,
    stdio: ['inherit', 2, 2],
    shell,
    ...options,
  });
  if (error) console.error(`Cannot run ${command}: ${error.message}`);
  if (status !== 0) process.exit(status ?? 1);
}

/** @type {(command: string, args: string[]) => boolean} */
export function succeeds(command, args) {
  return spawnSync(command, args, { stdio: 'ignore' }).status === 0;
}

/** @type {(file: string) => number} */
const changedAt = (file) => statSync(`${root}/${file}`, { throwIfNoEntry: false })?.mtimeMs ?? 0;

export function installAndBuild() {
  if (changedAt('node_modules/.package-lock.json') < changedAt('package-lock.json')) {
    run('npm', ['ci', '--ignore-scripts', '--include=dev']);
  }
  if (!isBuilt()) run('npm', ['run', '--silent', 'build']);
}
