// Brings a checkout to where it can run: dependencies installed, and the build fresh.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';
import { win32 } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isBuilt } from './build-stamp.mjs';

export const root = fileURLToPath(new URL('..', import.meta.url));

/**
 * On Windows npm and npx are batch files, which need cmd.exe, and that splits arguments at spaces.
 * Node runs their scripts instead: those of the npm that started this, or else of the one beside Node.
 * @type {(command: string, system?: Pick<NodeJS.Process, 'platform' | 'execPath' | 'env'>) => string[]}
 */
export function programFor(command, { platform, execPath, env } = process) {
  if (platform !== 'win32' || !['npm', 'npx'].includes(command)) return [command];
  const folder = env.npm_execpath?.endsWith('npm-cli.js')
    ? win32.dirname(env.npm_execpath)
    : win32.join(win32.dirname(execPath), 'node_modules', 'npm', 'bin');
  return [execPath, win32.join(folder, `${command}-cli.js`)];
}

/**
 * Output goes to standard error, which leaves standard output to `--json`.
 * @type {(command: string, args: string[], options?: import('node:child_process').SpawnSyncOptions) => void}
 */
export function run(command, args, options = {}) {
  const [program, ...prefix] = programFor(command);
  const { status, error } = spawnSync(program, [...prefix, ...args], {
    cwd: root,
    stdio: ['inherit', 2, 2],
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
