import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { promisify } from 'node:util';
import { scratch } from './cli.ts';

/** Runs a user's program in an empty folder, and gives what it printed. */
export async function runProgram(path, ...args) {
  const cwd = scratch('folder');
  mkdirSync(cwd);
  return (await promisify(execFile)(process.execPath, [path, ...args], { cwd })).stdout;
}

/** Runs a module's source in a process that has nothing of ours loaded. Gives its last line, as JSON. */
export async function inStockNode(source) {
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', source]);
  return JSON.parse(stdout.trim().split('\n').at(-1));
}
